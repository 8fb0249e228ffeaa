"""Choosing an export by its file name, and writing it without destroying anything else."""

import warnings
from collections.abc import Callable, Collection
from pathlib import Path

from servolab.bench.preflight import Override
from servolab.errors import InputError
from servolab.export.c_code import c_code
from servolab.export.matlab import mat_file
from servolab.export.standalone import write_standalone
from servolab.files import PathLike, write_output
from servolab.model.checks import require_positive
from servolab.model.controller import Controller
from servolab.model.motor import Motor
from servolab.model.plant import Plant
from servolab.model.rig import Rig
from servolab.model.trace import Trace
from servolab.model.units import RIG_COMMAND_UNIT


def export_controller(
    controller: Controller,
    path: PathLike,
    *,
    dt: float | None = None,
    limit: float | None = None,
    single: bool = False,
    plant: Plant | Motor | None = None,
    trace: Trace | None = None,
    rig: Rig | None = None,
    overrides: Collection[Override] = (),
    notify: Callable[[str], None] = warnings.warn,
) -> list[Path]:
    """Write ``name.c`` with ``name.h``, ``name.mat`` or the sketch ``name/name.ino``. Returns the files.

    Parameters
    ----------
    dt : seconds between updates; by default what the controller was designed for.
    limit : C and sketch: the largest command; by default the motor's or the rig's, or else 1.
    single : C only: compute in ``float``.
    plant, trace : go into a MAT file beside the controller.
    rig : sketch only: gives the wiring, sensors and limits.
    overrides : sketch only: checks to skip, as for ``run_controller``.
    notify : hears each warning.
    """
    require_positive(dt=dt)
    target = Path(path)
    dt = dt or (controller.sampling.dt if controller.sampling else None)
    if target.suffix.lower() == ".ino":
        if rig is None:
            raise InputError(f"{path}: a sketch needs the wiring and limits of a rig file; give `rig`")
        sketch = write_standalone(controller, rig, target, dt or rig.dt, limit, overrides)
        for warning in sketch.warnings:
            notify(warning)
        return sketch.files
    if rig is not None:
        raise InputError(f"{path}: `rig` is for an Arduino sketch; end the name in .ino")
    contents: dict[Path, str | bytes]
    if target.suffix.lower() == ".mat":
        contents = {target: mat_file(controller, dt, plant, trace)}
    elif target.suffix.lower() in (".c", ".h"):
        if dt is None:
            raise InputError("the controller was designed without a sample time; give --dt")
        if limit is None:
            limit = _usual_limit(controller, plant)
        header, source = c_code(controller, dt, target.stem, limit=limit, single=single)
        contents = {target.with_suffix(".h"): header, target.with_suffix(".c"): source}
    else:
        raise InputError(
            f"{path}: unknown kind of export; end the name in .c or .mat, or in .ino for a sketch"
        )
    write_output(contents, mark="Exported by servolab")
    return list(contents)


def _usual_limit(controller: Controller, plant: Plant | Motor | None) -> float:
    if isinstance(plant, Motor):
        return plant.command_limit
    if controller.command_unit not in (None, RIG_COMMAND_UNIT):
        raise InputError(f"the command is in {controller.command_unit}; give its largest value with --limit")
    return 1.0
