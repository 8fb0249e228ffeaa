"""The options that say what is where in a log, shared by ``inspect`` and ``identify``."""

from typing import TYPE_CHECKING, Annotated

from servolab.cli.options import option

if TYPE_CHECKING:
    from servolab.logs.selection import Selection


def selection_options(
    time: Annotated[str | None, option("COL", "Time column: a name, or a number from 1.", "--time")] = None,
    dt: Annotated[float | None, option("S", "Seconds between rows, if the log has no time.", "--dt")] = None,
    time_unit: Annotated[str | None, option("s|ms|us", "Unit of the time column.", "--time-unit")] = None,
    input: Annotated[str | None, option("COL", "Column of the command to the motor.", "--input")] = None,
    step: Annotated[
        float | None, option("LEVEL", "The input, never logged, stepped to this.", "--step")
    ] = None,
    step_at: Annotated[float | None, option("S", "When that step came.", "--step-at")] = None,
    speed: Annotated[str | None, option("COL", "Column of the measured speed.", "--speed")] = None,
    position: Annotated[str | None, option("COL", "Column of the measured position.", "--position")] = None,
    start: Annotated[float | None, option("S", "Use the log from this second on.", "--from")] = None,
    end: Annotated[float | None, option("S", "Use the log up to this second.", "--to")] = None,
    run: Annotated[str | None, option("NAME", "One sheet, struct or run: name or number.", "--run")] = None,
    wrap: Annotated[float | None, option("SPAN", "The position wraps here; 0 for never.", "--wrap")] = None,
    input_unit: Annotated[str | None, option("UNIT", "Such as V, %, 8bit or ±1.", "--input-unit")] = None,
    output_unit: Annotated[str | None, option("UNIT", "Such as rpm, rad or counts.", "--output-unit")] = None,
) -> "Selection":
    given = dict(locals())  # each option has the name of its field
    from servolab.logs.selection import Selection

    return Selection(**given)
