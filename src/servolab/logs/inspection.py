"""What a log holds and how it would be read, also where identification would need an option."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.files import PathLike
from servolab.logs.choosing import choose, choose_time
from servolab.logs.formats import read_tables
from servolab.logs.names import best_named
from servolab.logs.reading import recordings_of
from servolab.logs.recording import Recording, notes_of
from servolab.logs.repair.timebase import stretches, usual_step, without_repeats
from servolab.logs.selection import AUTOMATIC, Selection
from servolab.logs.table import Column, Table


@dataclass(frozen=True, eq=False)
class Inspection:
    """
    Attributes
    ----------
    tables : everything that was found.
    recordings : what identification would get; none if it ``needs`` something.
    rows : the data rows of the tables that it would use, else of the likeliest.
    dt : the usual seconds between rows, if known.
    """

    tables: tuple[Table, ...]
    recordings: tuple[Recording, ...]
    needs: str | None
    rows: int
    dt: float | None
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        return {
            "rows": self.rows,
            "dt": self.dt,
            "columns": list(dict.fromkeys(column.name for table in self.tables for column in table.columns)),
            "tables": [
                {"name": table.name, "rows": table.rows, "columns": list(map(describe, table.columns))}
                for table in self.tables
            ],
            "runs": list(map(_describe_run, self.recordings)),
            "needs": self.needs,
            "notes": list(self.notes),
        }


def describe(column: Column) -> dict[str, Any]:
    present = column.present
    low, high = (float(present.min()), float(present.max())) if len(present) else (None, None)
    missing = len(column.values) - len(present)
    names = {"number": column.number, "name": column.name, "label": column.label, "unit": column.unit}
    return {**names, "min": low, "max": high, "missing": missing}


def _describe_run(recording: Recording) -> dict[str, Any]:
    return {
        "name": recording.name,
        "rows": len(recording.time),
        "from": float(recording.time[0]),
        "to": float(recording.time[-1]),
        "measures": recording.measures,
        "input_unit": recording.command_unit,
        "output_unit": recording.output_unit,
    }


def inspect_log(path: PathLike, selection: Selection = AUTOMATIC) -> Inspection:
    """Fails only if the file holds no numbers at all."""
    tables = read_tables(path)
    try:
        choices = choose(tables, selection)
        recordings = recordings_of(choices, selection, Path(path).name)
    except InputError as error:
        main = max(tables, key=lambda table: (_roles_named(table), table.rows))
        notes = [note for table in tables for note in table.notes]
        dt = _usual_dt(main, tables, selection, notes)
        return Inspection(tuple(tables), (), str(error), main.rows, dt, tuple(dict.fromkeys(notes)))
    rows = sum(choice.table.rows for choice in choices)
    dt = _rounded(float(np.median([usual_step(each.time) for each in recordings])))
    return Inspection(tuple(tables), tuple(recordings), None, rows, dt, notes_of(recordings))


def _roles_named(table: Table) -> int:
    return sum(bool(best_named(table.columns, role)) for role in ("input", "speed", "position", "output"))


def _usual_dt(table: Table, tables: list[Table], selection: Selection, notes: list[str]) -> float | None:
    try:
        time, dt, remarks = choose_time(table, tables, selection, [])
        notes += remarks
        if time is None:
            return dt
        longest = max(stretches(time, selection.time_unit, table.dt, notes), key=lambda each: len(each.rows))
        signals = [column.values for column in table.columns if column is not time]
        return _rounded(usual_step(without_repeats(longest, time, signals, notes).time))
    except InputError as error:
        notes.append(str(error))
        return None


def _rounded(dt: float) -> float:
    """Without the noise that subtracting large stamps leaves."""
    return float(f"{dt:.6g}")
