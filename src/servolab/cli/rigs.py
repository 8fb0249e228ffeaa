"""``servolab rigs``."""

from pathlib import Path
from typing import Annotated

import typer

from servolab.cli.options import Json, option
from servolab.cli.output import aligned, conclude, warn


def rigs(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="NAME", help="Samples to copy; by default all.")
    ] = None,
    out: Annotated[Path, option("DIR", "Where to put them.", "--out", "-o")] = Path("hw_configs"),
    list_only: Annotated[bool, typer.Option("--list", help="Name the samples and copy nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Copy the commented sample rig files into a folder. A file that you changed is kept.

    \b
    Example:
      servolab rigs
      servolab doctor hw_configs/virtual_serial.toml
    """
    from servolab.link.samples import copy_sample, describe_sample, sample_rig, sample_rigs

    found = []
    for sample in [sample_rig(name) for name in names] if names else sample_rigs():
        copy = None if list_only else copy_sample(sample, out)
        if copy is None and not list_only:
            warn(f"{out / sample.name} differs from the sample, and was kept as it is")
        found.append(
            {"name": sample.stem, "description": describe_sample(sample), "path": copy and str(copy)}
        )
    text = aligned(([rig["path"] or str(rig["name"]), str(rig["description"])] for rig in found), indent="")
    conclude({"rigs": found}, text, as_json=as_json)
