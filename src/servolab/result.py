"""What every result can do in a script or a notebook. ``chain/display.py`` does it, loaded on first use."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """Prints as one line, shows in a notebook as its verdict and a table, and draws itself."""

    def plot(self) -> "Figure":
        """Draw it in a new pyplot figure, which is returned. A script shows it with ``pyplot.show()``."""
        from servolab.chain import display

        return display.plot(self)

    def __repr__(self) -> str:
        from servolab.chain import display

        return f"<{type(self).__name__}: {display.view(self).brief}>"

    def _repr_html_(self) -> str:
        from servolab.chain import display

        return display.html(self)


class Signals(Result):
    """A result that holds signals over time."""

    def to_pandas(self) -> Any:
        """A ``pandas.DataFrame`` with a row for each sample, and ``time`` in seconds as its first column."""
        from servolab.chain import display

        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas; install it with `pip install pandas`") from error
        return pandas.DataFrame(display.view(self).columns())
