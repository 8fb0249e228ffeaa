"""JSON logs: WPILib SysId's, and plain lists of numbers or of records."""

import json
import re
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.logs.table import MIN_ROWS, Column, Table, require_within_limit, shown
from servolab.logs.units import usual_spelling
from servolab.model.plant import Array

_SYSID_RUNS = ("slow-forward", "slow-backward", "fast-forward", "fast-backward")
_SIDES = (
    "left voltage",
    "right voltage",
    "left position",
    "right position",
    "left velocity",
    "right velocity",
)
_SYSID_COLUMNS = {
    4: ("time", "voltage", "position", "velocity"),
    9: ("time", *_SIDES, "heading", "turn rate"),
    10: ("time", "battery", "set point", *_SIDES, "heading"),  # frc-characterization, SysId's forerunner
}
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
    is_sysid = isinstance(document, dict) and any(run in document for run in _SYSID_RUNS)
    tables = _sysid_tables(document) if is_sysid else _plain_tables("", document)
    if not tables:
        raise InputError("this JSON holds no list of numbers or of rows; is it the right file?")
    return tables


def _numbers(items: Any) -> Array | None:
    try:
        values = np.array(items, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    require_within_limit(values.shape[0] if values.ndim else 0)
    return values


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
    return [_sysid_table(run, document[run], units, notes) for run in filled]


def _sysid_table(run: str, rows: list[Any], units: dict[str, str | None], notes: list[str]) -> Table:
    values = _numbers(rows)
    if values is None or values.ndim != 2 or values.shape[1] not in _SYSID_COLUMNS:
        raise InputError(f"{run}: not rows of 4 numbers (9 for a drivetrain); save it again from SysId")
    if values.shape[1] == 4 and run.endswith("backward") and values[:, 1].min() >= 0 > values[:, 3].mean():
        values[:, 1] *= -1
        notes = [*notes, "the voltage of a backward run was logged without its sign; took it as negative"]
    columns = (
        Column(name, values[:, place], name, units.get(name.split()[-1]), place + 1, _ALIASES.get(name, ()))
        for place, name in enumerate(_SYSID_COLUMNS[values.shape[1]])
    )
    return Table(tuple(columns), run, notes=tuple(notes))


def _plain_tables(name: str, node: Any, depth: int = 0) -> list[Table]:
    if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
        keys = dict.fromkeys(key for record in node[:1000] for key in record)
        node = {key: [record.get(key) for record in node] for key in keys}
    if isinstance(node, list):
        rows = _numbers(node)
        if rows is None or rows.ndim not in (1, 2) or len(rows) < MIN_ROWS or not rows.size:
            return []
        channels = enumerate(rows.reshape(len(rows), -1).T, 1)
        return [Table(tuple(Column.headed("", values, number) for number, values in channels), name)]
    if not isinstance(node, dict) or depth > 3:
        return []
    groups: dict[int, list[Column]] = {}
    nested = []
    for key, item in node.items():
        values = _numbers(item) if isinstance(item, list) else None
        if values is not None and values.ndim == 1 and len(values) >= MIN_ROWS:
            group = groups.setdefault(len(values), [])
            group.append(Column.headed(shown(key), values, len(group) + 1))
        else:
            nested += _plain_tables(shown(key), item, depth + 1)
    return [Table(tuple(group), name) for group in groups.values()] + nested
