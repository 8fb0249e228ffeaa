"""A plant file remembers the logs behind it, so that its fit can be shown again."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from servolab.files import PathLike
from servolab.identify.fitting import fit_motor
from servolab.identify.result import Identification
from servolab.logs.reading import read_log
from servolab.logs.selection import AUTOMATIC, Selection
from servolab.model.motor import FitRecord, Motor
from servolab.model.storage import save_plant
from servolab.model.tables import from_table, to_table


def save_fitted(
    motor: Motor,
    path: PathLike,
    logs: Sequence[PathLike],
    selection: Selection = AUTOMATIC,
    *,
    dead_zone: float | None = None,
    origin: str | None = None,
) -> None:
    """Save a fitted motor with where its logs lie, seen from the file, and how they were read."""
    assert motor.fit
    names = tuple(_relative(log, Path(path).parent) for log in logs)
    options = to_table({**to_table(selection), "dead_zone": dead_zone})
    save_plant(
        replace(motor, origin=origin, fit=replace(motor.fit, logs=names, options=options or None)), path
    )


def refit(record: FitRecord, path: PathLike) -> Identification:
    """Repeat the fit that the plant file at ``path`` records."""
    options = dict(record.options or {})
    dead_zone = options.pop("dead_zone", None)
    selection = from_table(Selection, options, f"{path}: fit.options")
    recordings = [each for log in record.logs for each in read_log(Path(path).parent / log, selection)]
    return fit_motor(recordings, dead_zone=dead_zone if isinstance(dead_zone, int | float) else None)


def _relative(log: PathLike, folder: Path) -> str:
    try:
        name = Path(os.path.relpath(Path(log).resolve(), folder.resolve()))
    except ValueError:  # on another drive
        name = Path(log).resolve()
    return name.as_posix().encode(errors="replace").decode()
