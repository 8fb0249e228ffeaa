"""The options of ``design`` that only one method takes."""

from enum import StrEnum
from typing import Annotated

import typer

from servolab.errors import InputError


class MethodName(StrEnum):
    routh = "routh"
    roots = "roots"
    bezout = "bezout"
    extremal = "extremal"


class ShapeName(StrEnum):
    cone = "cone"
    polytope = "polytope"


class MeasureName(StrEnum):
    half_plane = "half-plane"
    cone = "cone"
    hyperbola = "hyperbola"


MethodOption = Annotated[MethodName, typer.Option(case_sensitive=False, help="The design method.")]
Poles = Annotated[
    str | None,
    typer.Option(metavar="P,P,...", help="routh: run Algorithm 2 as published, with these poles of a*."),
]
Alpha = Annotated[str | None, typer.Option(metavar="A", help="routh, with --poles: one alpha, or one a ray.")]
ShapeOption = Annotated[ShapeName | None, typer.Option(help="routh, with --poles: the QP's region.")]
MeasureOption = Annotated[MeasureName | None, typer.Option(help="roots: the boundary that is pushed left.")]
Hyperbola = Annotated[float | None, typer.Option(metavar="L", help="roots: the hyperbola's size in rad/s.")]
Filter = Annotated[
    float | None, typer.Option("--tf", "--filter", metavar="S", help="roots: derivative filter.")
]
Disturbance = Annotated[float | None, typer.Option(metavar="F", help="bezout: bound on the load; default 1.")]
Error = Annotated[float | None, typer.Option(metavar="E", help="bezout: largest error under that load.")]
Radius = Annotated[float | None, typer.Option(metavar="R", help="bezout: least |1 + L|; default 1/ms.")]
DisturbanceNum = Annotated[
    str | None, typer.Option(metavar="C,C,...", help="bezout: the polynomial through which the load enters.")
]
Peak = Annotated[float | None, typer.Option(metavar="E", help="extremal: peak error after a unit load step.")]
PeakTime = Annotated[float | None, typer.Option(metavar="S", help="extremal: the time of that peak.")]


def parse_poles(text: str) -> list[complex]:
    """``-4+0.5j,-4-0.5j,-0.5``. ``i`` does for ``j``, and ``-4±0.5j`` for the pair."""
    cleaned = text.strip("[]() ").replace("−", "-").replace("+-", "±").replace("i", "j").replace(";", ",")
    parts = ["".join(part.split()) for part in (cleaned.split(",") if "," in cleaned else cleaned.split())]
    try:
        return [
            complex(part.replace("±", sign)) for part in parts if part for sign in "+-"[: 1 + ("±" in part)]
        ]
    except ValueError:
        raise InputError(
            f"--poles: {text!r} is no list of poles; write --poles=-4+0.5j,-4-0.5j,-0.5"
        ) from None
