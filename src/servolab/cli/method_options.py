"""The options of ``design`` and ``tune`` that only one method takes."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from servolab.cli.options import numbers, option
from servolab.errors import InputError

if TYPE_CHECKING:
    from servolab.design.methods import MethodOptions


MethodOption = Annotated[
    Literal["routh", "roots", "bezout", "extremal"],
    typer.Option(case_sensitive=False, help="The design method."),
]


def method_options(
    poles: Annotated[
        str | None,
        option("P,P,...", "routh: run the published algorithm, aiming at these closed-loop poles."),
    ] = None,
    alpha: Annotated[
        str | None, option("A", "routh, with --poles: the region's size, or one for each ray.")
    ] = None,
    shape: Annotated[
        Literal["cone", "polytope"] | None, typer.Option(help="routh, with --poles: the region's shape.")
    ] = None,
    measure: Annotated[
        Literal["half-plane", "cone", "hyperbola"] | None,
        typer.Option(help="roots: the region into which the poles are pushed."),
    ] = None,
    hyperbola: Annotated[float | None, option("L", "roots: the hyperbola's size in rad/s.")] = None,
    tf: Annotated[float | None, option("S", "roots: time constant of the derivative's filter.")] = None,
    disturbance: Annotated[float | None, option("F", "bezout: the largest load. Default: 1.")] = None,
    error: Annotated[float | None, option("E", "bezout: largest error under that load.")] = None,
    radius: Annotated[
        float | None, option("R", "bezout: least distance of the Nyquist curve from -1. Default: 1/Ms.")
    ] = None,
    disturbance_num: Annotated[
        str | None, option("C,C,...", "bezout: numerator of the path from load to output.")
    ] = None,
    peak: Annotated[float | None, option("E", "extremal: peak error after a unit load step.")] = None,
    peak_time: Annotated[float | None, option("S", "extremal: the time of that peak.")] = None,
) -> "MethodOptions":
    from servolab.design.methods import MethodOptions

    return MethodOptions(
        poles=None if poles is None else parse_poles(poles),
        alpha=None if alpha is None else numbers("--alpha", alpha),
        shape=shape,
        measure=measure,
        hyperbola=hyperbola,
        tf=tf,
        disturbance=disturbance,
        error=error,
        radius=radius,
        disturbance_num=numbers("--disturbance-num", disturbance_num) or None,
        peak=peak,
        peak_time=peak_time,
    )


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
