"""JSON logs: WPILib SysId's, and plain lists of numbers or of records."""

import json
import re
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.logs.structured.tree import tables_in
from servolab.logs.table import MIN_ROWS, Column, Table, shown
from servolab.logs.units import usual_spelling

_SYSID_RUNS = ("slow-forward", "slow-backward", "fast-forward", "fast-backward")
_SIDES = [f"{side} {what}" for what in ("voltage", "position", "velocity") for side in ("left", "right")]
_SYSID_COLUMNS = {
    4: ("time", "voltage", "position", "velocity"),
    9: ("time", *_SIDES, "heading", "turn rate"),
    10: ("time", "battery", "set point", *_SIDES, "heading"),  # frc-characterization, SysId's forerunner
}
_DEEPEST = 5
_ALIASES = {"time": ("timestamp",), "voltage": ("volts",), "velocity": ("speed",)}


def read_json(text: str) -> list[Table] | None:
    """The tables of a JSON document; None if the text is something else, such as one object a line."""
    sysid = bool(re.search(r'"(slow|fast)-(for|back)ward"\s*:', text[:4096]))
    if not sysid and not re.match(r"\s*[\[{]", text):
        return None
    try:
        document = json.JSONDecoder().raw_decode(text, text.find("{"))[0] if sysid else json.loads(text)
    except json.JSONDecodeError as error:
        if sysid:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"damaged SysId JSON at {place} ({error.msg}); save or copy it again") from error
        return None
    except (RecursionError, ValueError):
        return None
    if isinstance(document, dict) and any(run in document for run in _SYSID_RUNS):
        return _sysid_tables(document)
    tree = _with_arrays(document)
    return tables_in(tree if isinstance(tree, dict) else {"": tree})


def _with_arrays(node: Any, depth: int = 0) -> Any:
    """Lists of numbers or of rows become arrays, and a list of records a dict of arrays."""
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        keys = dict.fromkeys(key for record in node[:1000] for key in record)
        node = {key: [record.get(key) for record in node] for key in keys}
    if isinstance(node, dict):
        return {key: _with_arrays(item, depth + 1) for key, item in node.items() if depth < _DEEPEST}
    try:
        return np.array(node, dtype=float) if isinstance(node, list) else node
    except (TypeError, ValueError, OverflowError):
        return None


def _sysid_tables(document: dict[str, Any]) -> list[Table]:
    # SysId logs rotations, and multiplies by unitsPerRotation only when it analyses them.
    named = document.get("units") if document.get("unitsPerRotation", 1) == 1 else None
    angle = usual_spelling(shown(named.lower())) if isinstance(named, str) else "rev"
    units = {"time": "s", "voltage": "V", "position": angle, "velocity": f"{angle}/s"}
    filled = [
        run for run in _SYSID_RUNS if isinstance(document.get(run), list) and len(document[run]) >= MIN_ROWS
    ]
    empty = [run for run in _SYSID_RUNS if run not in filled]
    notes = [f"no data in {', '.join(empty)}"] * bool(empty)
    if not filled:
        raise InputError("none of its SysId tests holds data; run them and save it again")
    return [_sysid_table(run, document[run], units, notes) for run in filled]


def _sysid_table(run: str, rows: list[Any], units: dict[str, str | None], notes: list[str]) -> Table:
    values = _with_arrays(rows)
    if not isinstance(values, np.ndarray) or values.ndim != 2 or values.shape[1] not in _SYSID_COLUMNS:
        raise InputError(f"{run}: not rows of 4 numbers (9 for a drivetrain); save it again from SysId")
    names = _SYSID_COLUMNS[values.shape[1]]
    for place, name in enumerate(names):
        speed = values[:, names.index(name.replace("voltage", "velocity"))]
        if "voltage" in name and run.endswith("backward") and values[:, place].min() >= 0 > speed.mean():
            values[:, place] *= -1
            notes = [*notes, f"the {name} of a backward run was logged without its sign; took it as negative"]
    columns = (
        Column(name, values[:, place], name, units.get(name.split()[-1]), place + 1, _ALIASES.get(name, ()))
        for place, name in enumerate(names)
    )
    return Table(tuple(columns), run, notes=tuple(notes))
