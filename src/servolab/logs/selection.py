"""What the user says about a log."""

from dataclasses import dataclass

from servolab.errors import InputError
from servolab.logs.units import seconds_in
from servolab.model.checks import require_finite, require_positive


@dataclass(frozen=True)
class Selection:
    """Which parts of a log to use. Whatever is left as None is guessed, and the guess is noted.

    Attributes
    ----------
    time, input, speed, position : a column's name in any letter case, or else its 1-based number.
    dt : seconds between rows, instead of ``time``.
    time_unit : "s", "ms", "us" or "ns".
    step : the level of a step that was never logged, instead of ``input``.
    start, end : seconds on the log's own time axis; clock stamps count from the first row.
    step_at : when that step came, in the same seconds.
    run : the name or 1-based number of one sheet, struct or run of a file that holds several.
    wrap : the span at which the position wraps around; 0 if it never does.
    input_unit, output_unit : names for the units, over the log's own. The numbers stay as they are.
    """

    time: str | int | None = None
    dt: float | None = None
    time_unit: str | None = None
    input: str | int | None = None
    step: float | None = None
    speed: str | int | None = None
    position: str | int | None = None
    start: float | None = None
    end: float | None = None
    step_at: float | None = None
    run: str | int | None = None
    wrap: float | None = None
    input_unit: str | None = None
    output_unit: str | None = None

    def __post_init__(self) -> None:
        for one, other in (("time", "dt"), ("input", "step"), ("speed", "position")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise InputError(f"--{one} and --{other} exclude each other; give one of them")
        require_positive(**{"--dt": self.dt, "--wrap": self.wrap or None})
        require_finite(
            **{"--step": self.step, "--step-at": self.step_at, "--from": self.start, "--to": self.end}
        )
        for option, value, most in (("--dt", self.dt, 1e6), ("--wrap", self.wrap, 1e20)):
            if value and not 1e-9 <= value <= most:
                raise InputError(f"{option} {value:g} is out of range; give a value from 1e-09 to {most:g}")
        if self.time_unit is not None and seconds_in(self.time_unit) is None:
            raise InputError(f"--time-unit {self.time_unit!r} is unknown; use s, ms, us or ns")
        if self.step == 0:
            raise InputError("--step 0 would move nothing; give the level that the input stepped to")
        if self.step_at is not None and self.step is None:
            raise InputError("--step-at says when an unlogged step came; add --step LEVEL")
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise InputError(f"--from {self.start:g} is not before --to {self.end:g}; swap them")


AUTOMATIC = Selection()
"""Guess everything."""
