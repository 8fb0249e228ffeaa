"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from servolab.errors import InputError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="Plant file: [motor] or [plant].")]
ControllerFile = Annotated[Path, typer.Argument(metavar="CONTROLLER", help="Controller file.")]
RigFile = Annotated[Path, typer.Argument(metavar="RIG", help="Rig file; `servolab rigs` gives samples.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")]


def numbers(option: str, text: str | None) -> list[float]:
    """The numbers of an option such as ``--times 1,2.5``; none if it was left out."""
    try:
        return [
            float(part) for part in (text or "").strip("[]()").replace("−", "-").replace(",", " ").split()
        ]
    except ValueError:
        raise InputError(f"{option}: {text!r} is no list of numbers; write them like 1,2.5,-3") from None
