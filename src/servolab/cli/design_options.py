"""The options that state a design problem, shared by ``design`` and ``tune``."""

from enum import StrEnum
from typing import Annotated

import typer


class KindName(StrEnum):
    pi = "pi"
    pd = "pd"
    pid = "pid"


class LoopName(StrEnum):
    speed = "speed"
    position = "position"


KindOption = Annotated[
    KindName | None,
    typer.Option("--type", case_sensitive=False, help="PI suits speed; PD or PID suits position."),
]
LoopOption = Annotated[
    LoopName | None, typer.Option("--loop", case_sensitive=False, help="What is measured on a [motor].")
]
Ms = Annotated[float, typer.Option("--ms", metavar="MS", help="Largest peak of the sensitivity |S|.")]
Settling = Annotated[
    float | None,
    typer.Option(
        "--settling",
        metavar="S",
        help="Longest 2 % settling time. With it: the gentlest controller. Without: the least load IAE.",
    ),
]
Overshoot = Annotated[float | None, typer.Option("--overshoot", metavar="PERCENT", help="Largest overshoot.")]
MaxGain = Annotated[
    float | None, typer.Option("--max-gain", metavar="G", help="Largest peak of the noise gain |C S|.")
]
Step = Annotated[
    float | None,
    typer.Option(
        "--step", metavar="R", help="Reference step that must meet the limits with friction and saturation."
    ),
]
