"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
PlantFile = Annotated[Path, typer.Argument(metavar="PLANT", help="Plant file: [motor] or [plant].")]
ControllerFile = Annotated[Path, typer.Argument(metavar="CONTROLLER", help="Controller file.")]
RigFile = Annotated[Path, typer.Argument(metavar="RIG", help="Rig file; `servolab rigs` gives samples.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Save a figure: .png, .svg or .pdf.")]
