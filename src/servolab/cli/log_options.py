"""The options that say what is where in a log. Each fills the field of Selection that has its name."""

from typing import Annotated, Any

import typer


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


Time = Annotated[str | None, _option("--time", "COL", "Time column: a name, or a number from 1.")]
Dt = Annotated[float | None, _option("--dt", "S", "Seconds between rows, if the log has no time.")]
TimeUnit = Annotated[str | None, _option("--time-unit", "s|ms|us", "Unit of the time column.")]
Input = Annotated[str | None, _option("--input", "COL", "Column of the command to the motor.")]
Step = Annotated[float | None, _option("--step", "LEVEL", "The input was a step to LEVEL, never logged.")]
StepAt = Annotated[float | None, _option("--step-at", "S", "When that step came.")]
Speed = Annotated[str | None, _option("--speed", "COL", "Column of the measured speed.")]
Position = Annotated[str | None, _option("--position", "COL", "Column of the measured position.")]
Start = Annotated[float | None, _option("--from", "S", "Use the log from this second on.")]
End = Annotated[float | None, _option("--to", "S", "Use the log up to this second.")]
Run = Annotated[str | None, _option("--run", "NAME", "Use one sheet, struct or run: a name or a number.")]
Wrap = Annotated[float | None, _option("--wrap", "SPAN", "The position wraps at SPAN; 0 for never.")]
InputUnit = Annotated[str | None, _option("--input-unit", "UNIT", "Name the input's unit: V, %, 8bit, ±1.")]
OutputUnit = Annotated[
    str | None, _option("--output-unit", "UNIT", "Name the speed's or position's unit: rpm, rad, counts.")
]
