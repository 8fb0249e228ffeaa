"""The options that say what is where in a log, shared by ``inspect`` and ``identify``."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from servolab.logs.selection import Selection


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def selection_options(
    time: Annotated[str | None, _option("--time", "COL", "Time column: a name, or a number from 1.")] = None,
    dt: Annotated[float | None, _option("--dt", "S", "Seconds between rows, if the log has no time.")] = None,
    time_unit: Annotated[str | None, _option("--time-unit", "s|ms|us", "Unit of the time column.")] = None,
    input: Annotated[str | None, _option("--input", "COL", "Column of the command to the motor.")] = None,
    step: Annotated[
        float | None, _option("--step", "LEVEL", "The input, never logged, stepped to this.")
    ] = None,
    step_at: Annotated[float | None, _option("--step-at", "S", "When that step came.")] = None,
    speed: Annotated[str | None, _option("--speed", "COL", "Column of the measured speed.")] = None,
    position: Annotated[str | None, _option("--position", "COL", "Column of the measured position.")] = None,
    start: Annotated[float | None, _option("--from", "S", "Use the log from this second on.")] = None,
    end: Annotated[float | None, _option("--to", "S", "Use the log up to this second.")] = None,
    run: Annotated[str | None, _option("--run", "NAME", "One sheet, struct or run: name or number.")] = None,
    wrap: Annotated[float | None, _option("--wrap", "SPAN", "The position wraps here; 0 for never.")] = None,
    input_unit: Annotated[str | None, _option("--input-unit", "UNIT", "Such as V, %, 8bit or ±1.")] = None,
    output_unit: Annotated[
        str | None, _option("--output-unit", "UNIT", "Such as rpm, rad or counts.")
    ] = None,
) -> "Selection":
    given = dict(locals())  # each option has the name of its field
    from servolab.logs.selection import Selection

    return Selection(**given)
