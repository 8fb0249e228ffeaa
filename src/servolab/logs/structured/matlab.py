"""MAT files: the signals among a workspace's variables."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.logs.structured.matlab_files import Opaque, load_variables
from servolab.logs.table import MIN_ROWS, Column, Table, listed, shown
from servolab.logs.text.headings import stated_dt
from servolab.logs.units import split_unit

_MOST_CHANNELS = 64


def read_matlab(content: bytes) -> list[Table]:
    """A table for the bare vectors of each length, and one for each matrix and each struct."""
    variables = load_variables(content)
    bare = {name: value for name, value in variables.items() if _is_signal(value) and value.ndim == 1}
    tables = _tables("", [column for name, value in bare.items() for column in _columns(name, value)])
    tables = [_with_stated_dt(table, variables) for table in tables]
    for name, value in variables.items():
        for run, own in _runs(name, value) if name not in bare else ():
            scope = variables | own if isinstance(own, dict) else variables
            tables += [_with_stated_dt(table, scope) for table in _tables(run, list(_columns(run, own)))]
    objects = [name for name, value in variables.items() if isinstance(value, Opaque)]
    advice = "save signals as arrays or as 'Structure With Time'"
    skipped = f"skipped MATLAB objects (timeseries, table, Dataset): {listed(objects)}; {advice}"
    if not tables:
        raise InputError(skipped if objects else f"holds no vector of {MIN_ROWS} numbers or more; {advice}")
    return [replace(table, notes=(*table.notes, skipped)) for table in tables] if objects else tables


def _is_signal(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or value.ndim not in (1, 2):
        return False
    return max(value.shape) >= MIN_ROWS and (value.ndim == 1 or 0 < min(value.shape) <= _MOST_CHANNELS)


def _runs(name: str, value: Any) -> list[tuple[str, Any]]:
    """Each element of a struct array or a cell array is a run, unless they are plain vectors."""
    if isinstance(value, list) and any(getattr(item, "ndim", 2) == 2 for item in value):
        return [(f"{name}.{number}", item) for number, item in enumerate(value, 1)]
    return [(name, value)]


def _columns(path: str, value: Any) -> Iterator[Column]:
    if isinstance(value, dict) and "signals" in value:
        yield from _scope_columns(path, value)
    elif isinstance(value, dict):
        for field, content in value.items():
            if field.lower() in ("data", "values") and _is_signal(content) and content.ndim == 1:
                # A time series that was saved as a struct, or a dSPACE channel.
                name = value.get("Name")
                heading = name if isinstance(name, str) and name else path.rpartition(".")[2]
                yield _column(f"{path}.{field}", content, heading, path)
            else:
                yield from _columns(f"{path}.{field}", content)
    elif isinstance(value, list):
        for number, content in enumerate(value, 1):
            yield from _columns(f"{path}.{number}", content)
    elif _is_signal(value) and value.ndim == 1:
        yield _column(path, value, path.rpartition(".")[2])
    elif _is_signal(value):
        for number, channel in enumerate(_channels(value), 1):
            yield replace(_column(f"{path}.{number}", channel, ""), number=number)


def _channels(values: Any) -> list[Any]:
    """Time runs along the longer side: "To File" writes rows, "To Workspace" columns."""
    return [values] if values.ndim == 1 else list(values.T if len(values) >= values.shape[1] else values)


def _scope_columns(path: str, scope: dict[str, Any]) -> Iterator[Column]:
    if _is_signal(scope.get("time")) and scope["time"].ndim == 1:
        yield replace(_column(f"{path}.time", scope["time"], "time"), unit="s")
    signals = scope["signals"] if isinstance(scope["signals"], list) else [scope["signals"]]
    channels = [
        (signal["label"] if isinstance(signal.get("label"), str) else "", channel)
        for signal in signals
        if isinstance(signal, dict) and _is_signal(signal.get("values"))
        for channel in _channels(signal["values"])
    ]
    variable = path.rpartition(".")[2]
    for number, (label, channel) in enumerate(channels, 1):
        if len(channels) == 1:
            column = _column(path, channel, label or variable, f"{path}.1", f"{variable}.1", variable)
        else:
            column = _column(f"{path}.{number}", channel, label, f"{variable}.{number}", f"{path}.{label}")
        yield replace(column, number=number)


def _column(name: str, values: Any, heading: str, *aliases: str) -> Column:
    # Simulink Coder puts rt_ before the name of everything that it logs.
    label, unit = split_unit(shown(heading.removeprefix("rt_")))
    if unit and re.fullmatch(r"[a-z]{7,}", unit):  # "Angle (encoder)" names a source.
        unit = None
    names = (name, heading, *aliases)
    others = dict.fromkeys(short for each in names for short in (each, each.removeprefix("rt_")) if short)
    return Column(name, np.asarray(values, dtype=float), label, unit, aliases=tuple(others))


def _tables(name: str, columns: list[Column]) -> list[Table]:
    """Columns of one length belong together, and share one copy of a time vector that is repeated."""
    groups: dict[int, list[Column]] = {}
    for column in columns:
        group = groups.setdefault(len(column.values), [])
        times = (other for other in group if other.label == column.label == "time")
        if not any(np.array_equal(other.values, column.values) for other in times):
            group.append(column)
    return [
        Table(_numbered(group), name if name and len(groups) == 1 else f"{name or 'vectors'}[{rows}]")
        for rows, group in groups.items()
    ]


def _numbered(columns: list[Column]) -> tuple[Column, ...]:
    """A matrix and a scope keep their own numbers; any other mixture is numbered in order."""
    numbers = [column.number for column in columns if column.number]
    if numbers and len(set(numbers)) == len(numbers):
        return tuple(columns)
    return tuple(replace(column, number=number) for number, column in enumerate(columns, 1))


def _with_stated_dt(table: Table, variables: dict[str, Any]) -> Table:
    """With the period in a variable such as ``Ts`` or ``fs``, the innermost first."""
    scalars = (
        f"{name} = {value}" for name, value in reversed(variables.items()) if isinstance(value, int | float)
    )
    return replace(table, dt=stated_dt(scalars))
