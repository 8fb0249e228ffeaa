"""What ``record`` and ``run`` share: options, and the account of how it went."""

from collections.abc import Callable
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from servolab.cli.options import option
from servolab.cli.output import aligned, note, show
from servolab.errors import InputError

if TYPE_CHECKING:
    from servolab.bench.session import RunResult


class CheckName(StrEnum):  # typer takes no list of literals
    units = "units"
    link = "link"
    stability = "stability"
    travel = "travel"


Port = Annotated[str | None, option("PORT", "Use this port, not the rig file's.", "--port")]
Live = Annotated[bool, typer.Option("--live", help="Watch it in a browser, and steer or stop it there.")]
Log = Annotated[Path | None, option("LOG", "The CSV log; an earlier one is moved aside.", "--output", "-o")]
Overrides = Annotated[
    list[CheckName] | None,
    typer.Option("--override", case_sensitive=False, help="Skip a check before arming; may be repeated."),
]


def require_figure_name(plot: Path | None, log: Path) -> None:
    """Refuse now what would otherwise fail only after the motor has run."""
    if plot:
        from servolab.views.figure import FORMATS

        if plot.suffix.lower().lstrip(".") not in FORMATS or plot.resolve() == log.resolve():
            raise InputError(f"{plot}: give the figure a name of its own that ends in .png, .svg or .pdf")


def attend(start: Callable[[], "RunResult"], plot: Path | None, as_json: bool) -> NoReturn:
    """Start a run and tell how it went. The exit status after a signal is the shell's: 128 + its number."""
    from servolab.bench.session import Interrupted

    try:
        result = start()
        status = {"tripped": 1, "failed": 1, "link lost": 2}.get(result.ending.kind, 0)
    except Interrupted as interruption:
        result, status = interruption.result, 128 + interruption.number
    if result.tripped:
        note(f"error: {result.tripped}")
    if plot and result.timing.samples:
        from servolab.logs.runs import read_run
        from servolab.views.figure import save_figure
        from servolab.views.run import run_figure

        save_figure(run_figure(read_run(result.path)), plot)
    with suppress(OSError):  # after SIGHUP there is no terminal to print to
        show(result.summary(), _account(result), as_json=as_json)
    raise typer.Exit(status)


def _account(result: "RunResult") -> str:
    from servolab.views.run_text import ending_sentence, result_rows

    rows = result_rows(result)
    if faults := [f"{count} {name}" for name, count in vars(result.faults).items() if count]:
        rows.append(("link faults", ", ".join(faults)))
    rows.append(("log", str(result.path)))
    return f"{ending_sentence(result.ending, result.setup.rig)}\n{aligned(rows)}"
