"""The options that say what is where in a log, shared by ``inspect`` and ``identify``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from servolab.cli.options import option

if TYPE_CHECKING:
    from servolab.logs.selection import Selection

RunningGains = Annotated[
    Path | None,
    option("FILE", "The controller that ran; rebuilds a command that was not logged.", "--controller"),
]


def selection_options(
    time: Annotated[str | None, option("COL", "Time column: a name, or a number from 1.", "--time")] = None,
    dt: Annotated[float | None, option("S", "Seconds between rows, if the log has no time.", "--dt")] = None,
    time_unit: Annotated[
        str | None, option("UNIT", "Of the time column: s, ms, us or ns.", "--time-unit")
    ] = None,
    tick: Annotated[float | None, option("S", "Seconds in one unit of the time column.", "--tick")] = None,
    input: Annotated[str | None, option("COL", "Column of the command to the motor.", "--input")] = None,
    step: Annotated[
        list[float] | None,
        option("LEVEL", "Level of a step whose command was not logged; once for each file.", "--step"),
    ] = None,
    step_at: Annotated[float | None, option("S", "When that step came.", "--step-at")] = None,
    speed: Annotated[str | None, option("COL", "Column of the measured speed.", "--speed")] = None,
    position: Annotated[str | None, option("COL", "Column of the measured position.", "--position")] = None,
    start: Annotated[float | None, option("S", "Use the log from this second on.", "--from")] = None,
    end: Annotated[float | None, option("S", "Use the log up to this second.", "--to")] = None,
    run: Annotated[str | None, option("NAME", "One sheet, struct or run: name or number.", "--run")] = None,
    wrap: Annotated[float | None, option("SPAN", "Where the position wraps; 0 for never.", "--wrap")] = None,
    input_unit: Annotated[
        str | None, option("UNIT", "The command's: V, %, 8bit or ±1.", "--input-unit")
    ] = None,
    output_unit: Annotated[
        str | None, option("UNIT", "The sensor's, such as rpm or counts.", "--output-unit")
    ] = None,
    reference: Annotated[
        str | None, option("COL", "Column of a closed loop's set-point.", "--reference")
    ] = None,
    open_loop: Annotated[
        bool, typer.Option("--open-loop", help="Insist that the input is the drive's command.")
    ] = False,
) -> "Selection":
    given = dict(locals())  # each option has the name of its field
    from servolab.logs.selection import Selection

    given["step"] = (step[0] if len(step) == 1 else tuple(step)) if step else None
    return Selection(**given)
