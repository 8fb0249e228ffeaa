"""From a file to recordings."""

from pathlib import Path

import numpy as np

from servolab.errors import InputError
from servolab.files import PathLike
from servolab.logs.matlab import read_matlab
from servolab.logs.names import best_named, called
from servolab.logs.recording import Recording
from servolab.logs.selection import AUTOMATIC, Selection
from servolab.logs.table import Column, Table


def read_log(path: PathLike, selection: Selection = AUTOMATIC) -> list[Recording]:
    """The runs in a MAT file or a clean CSV file."""
    file = Path(path)
    if file.suffix == ".mat":
        tables = read_matlab(file)
    else:
        header, *lines = file.read_text().splitlines()
        mark = ";" if ";" in header else ","
        cells = zip(header.split(mark), np.genfromtxt(lines, delimiter=mark).T, strict=True)
        tables = [Table(tuple(Column.headed(name, values, n) for n, (name, values) in enumerate(cells, 1)))]
    found = []
    for table in tables:
        columns, named = table.columns, selection.speed or selection.position
        time = called(columns, selection.time) if selection.time else best_named(columns, "time")
        command = called(columns, selection.input) if selection.input else best_named(columns, "input")
        output = (
            called(columns, named) if named else best_named(columns, "speed") or best_named(columns, "output")
        )
        if command and output and (time or selection.dt):
            seconds = np.arange(table.rows) * selection.dt if selection.dt else time[0].values
            u, y = command[0], output[0]
            measures = "position" if selection.position else "speed"
            found.append(Recording(seconds, u.values, y.values, measures, u.unit, y.unit, file.name))  # type: ignore[arg-type]
    if not found:
        raise InputError(f"{path}: cannot tell the columns; add --time or --dt, --input and --speed")
    return found
