"""From a file, or from arrays, to recordings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from servolab.errors import InputError
from servolab.files import PathLike
from servolab.logs.choosing import Choice, choose, named_run
from servolab.logs.formats import about, read_tables
from servolab.logs.recording import Recording, excerpt
from servolab.logs.repair.cleaning import recordings
from servolab.logs.selection import AUTOMATIC, Selection
from servolab.logs.table import MIN_ROWS, Column, Table, listed, require_within_limit, shown


def read_log(path: PathLike, selection: Selection = AUTOMATIC) -> list[Recording]:
    """The runs in a text, MAT, xlsx or JSON log. Each one's ``notes`` tell what was guessed or repaired."""
    tables = read_tables(path)
    with about(path):
        return recordings_of(choose(tables, selection), selection, Path(path).name)


def read_arrays(
    time: ArrayLike | None,
    command: ArrayLike | None,
    *,
    speed: ArrayLike | None = None,
    position: ArrayLike | None = None,
    selection: Selection = AUTOMATIC,
    name: str = "arrays",
) -> Recording:
    """One run from arrays, with the checks and repairs that a file gets.

    ``time`` is in seconds, or in ``selection.time_unit``, or numpy's datetime64 or timedelta64.
    It may be None with ``selection.dt``, and ``command`` may be None with ``selection.step``.
    """
    with about(name):
        if (speed is None) == (position is None):
            raise InputError("give either speed or position")
        if (time is None) == (selection.dt is None):
            raise InputError("give either time or Selection(dt=...)")
        if (command is None) == (selection.step is None):
            raise InputError("give either command or Selection(step=...)")
        given = {"time": time, "input": command, "speed": speed, "position": position}
        columns = [_array_column(role, values) for role, values in given.items() if values is not None]
        if len({len(column.values) for column in columns}) > 1:
            lengths = ", ".join(f"{column.name} {len(column.values):,}" for column in columns)
            raise InputError(f"the lengths differ ({lengths}); give one value of each for every row")
        roles = {role: None if values is None else role for role, values in given.items()}
        selection = replace(selection, **roles)  # type: ignore[arg-type]
        found = recordings_of(choose([Table(tuple(columns))], selection), selection, name)
        if len(found) > 1:
            raise InputError(
                f"time starts again or pauses, which makes {len(found)} runs; pass each on its own"
            )
        return found[0]


def _array_column(role: str, values: ArrayLike) -> Column:
    try:
        array = np.atleast_1d(np.squeeze(np.asanyarray(values)))
        if array.dtype.kind in "mM":
            array = (array - array[0] if array.dtype.kind == "M" else array) / np.timedelta64(1, "s")
        if array.ndim != 1 or array.dtype.kind == "c":
            raise ValueError(f"{array.dtype} of shape {array.shape}")
        require_within_limit(len(array))
        numbers = np.ma.filled(array.astype(float), np.nan)
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{role} is not a vector of real numbers ({shown(str(error))})") from error
    return Column(role, numbers, role, "s" if role == "time" else None)


def recordings_of(choices: list[Choice], selection: Selection, name: str) -> list[Recording]:
    """The chosen runs, cleaned, and cut to what ``selection`` asks for."""
    found = []
    for choice in choices:
        found += recordings(choice, selection, f"{name}:{choice.table.name}" if len(choices) > 1 else name)
    tables = [choice.table for choice in choices]
    if selection.run is not None and not named_run(tables, selection):
        found = [_numbered_run(found, selection.run, tables)]
    return _within(found, selection.start, selection.end)


def _numbered_run(found: list[Recording], run: str | int, tables: list[Table]) -> Recording:
    numbers = [str(number) for number in range(1, len(found) + 1)]
    if str(run) not in numbers:
        names = [table.name for table in tables if table.name]
        raise InputError(f"has no run '{shown(str(run))}'; give --run one of {listed(names + numbers)}")
    recording = found[int(run) - 1]
    return replace(recording, notes=(*recording.notes, f"used only run {run} of {len(found)}"))


def _within(found: list[Recording], start: float | None, end: float | None) -> list[Recording]:
    if start is None and end is None:
        return found
    cut = [_cut(each, -np.inf if start is None else start, np.inf if end is None else end) for each in found]
    kept = [each for each in cut if len(each.time) >= MIN_ROWS]
    if not kept:
        span = f"{min(each.time[0] for each in found):g} to {max(each.time[-1] for each in found):g} s"
        raise InputError(f"--from and --to leave fewer than {MIN_ROWS} rows; its time runs from {span}")
    outside = [each.name for each in cut if each not in kept]
    notes = (f"outside --from and --to: {listed(outside)}",) * bool(outside)
    return [replace(each, notes=each.notes + notes) for each in kept]


def _cut(recording: Recording, start: float, end: float) -> Recording:
    time = recording.time
    rounding = 1e-9 * (time[-1] - time[0])
    first, last = np.searchsorted(time, [start - rounding, end + rounding])
    return excerpt(recording, first, last)
