"""MAT files of any version as trees. scipy and h5py read plain variables, and mat-io reads objects."""

import io
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.logs.structured.binary import optional, read_as
from servolab.logs.structured.tree import Signal, tables_in, text_at
from servolab.logs.table import Table, require_within_limit
from servolab.logs.units import in_seconds, seconds_in

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 16  # objects may refer to each other in a circle
_SIMULINK_TYPES = {"boolean": "bool", "logical": "bool"}  # numpy knows the others by their names


def is_matlab(head: bytes, suffix: str) -> bool:
    """Version 4, which PicoScope writes, has no mark; ``save -ascii`` writes text under the same suffix."""
    version_4 = suffix.lower() == ".mat" and head[:20].count(0) > 10
    return version_4 or _is_hdf5(head) or (head[:6] == b"MATLAB" and b"MAT-file" in head[:24])


def _is_hdf5(head: bytes) -> bool:
    return _HDF5_MARK in (head[:8], head[512:520])


def read_matlab(path: Path, content: bytes) -> list[Table]:
    with read_as("MAT file"):
        tree = (_load_hdf5 if _is_hdf5(content) else _load_classic)(io.BytesIO(content))
    variables = {name: node for name, node in tree.items() if not name.startswith(("#", "__"))}
    if not tree.keys() & {"#subsystem#", "__function_workspace__"}:  # where MATLAB keeps its objects
        return tables_in(variables)
    try:
        with read_as("MAT file"):
            names = list(variables) if _is_hdf5(content) else None
            loaded = optional("matio", "matlab").load_from_mat(path, variable_names=names)
            variables = {name: _plain(value, tree.get("#sigstream#")) for name, value in loaded.items()}
    except InputError as error:
        return tables_in(variables, (f"skipped its MATLAB objects, such as timeseries: {error}",))
    return tables_in(variables)


def _require_small(shape: tuple[int, ...]) -> None:
    rows = max(shape, default=0)
    require_within_limit(rows, math.prod(shape) // max(rows, 1))


def _load_classic(stream: io.BytesIO) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        listing = whosmat(stream)
    except TypeError:  # scipy cannot list a file that holds objects.
        listing = []
    for _, shape, _ in listing:
        _require_small(shape)
    variables = loadmat(stream)
    return {name: None if name.startswith("__") else _plain(value) for name, value in variables.items()}


def _plain(value: Any, streams: Any = None, depth: int = 0) -> Any:
    """A value of scipy's or mat-io's as dicts, lists, text and squeezed arrays, or else None."""
    if depth > _DEEPEST or (type(value).__module__.startswith("scipy") and not hasattr(value, "classname")):
        return None
    if hasattr(value, "properties"):
        if not value.classname.startswith(("Simulink.Simulation", "timeseries", "tsdata", "tscollection")):
            return None
        return _unwrapped(
            {key: _plain(item, streams, depth + 1) for key, item in value.properties.items()}, streams
        )
    if hasattr(value, "columns"):  # a table or a timetable
        table = value.reset_index(drop=value.index.dtype.kind not in "mM")
        return {str(name): _plain(table[name].to_numpy(), streams, depth + 1) for name in table}
    if not isinstance(value, np.ndarray) or not value.size:
        return None
    if value.dtype.kind in "UT":
        return str(value.flat[0])
    if value.dtype.kind in "mM":
        return Signal(np.squeeze(in_seconds(value)), label="time", unit="s")
    if value.dtype.names:
        records = (
            {key: _plain(each[key], streams, depth + 1) for key in value.dtype.names} for each in value.flat
        )
        items = [_unwrapped(record, streams) for record in records]
    elif value.dtype == object:
        items = [_plain(item, streams, depth + 1) for item in value.flat]
    else:
        return value.item() if value.size == 1 else np.squeeze(value)
    return items[0] if len(items) == 1 else items


def _unwrapped(fields: dict[str, Any], streams: Any) -> Any:
    """The signals within the layers of a timeseries, a Dataset or a simulation's output."""
    if "Data_" in fields:
        clock = fields["TimeInfo"]
        time = clock.get("Time_")
        if time is None and clock.get("Increment_"):
            time = clock["Start_"] + clock["Increment_"] * np.arange(clock["Length"])
        time = None if time is None else time * (seconds_in(text_at(clock, "Units")) or 1.0)
        name = text_at(fields, "Name").replace("unnamed", "")
        return Signal(fields["Data_"], time, name, text_at(fields, "DataInfo", "Units"))
    if fields.get("DataR2") is not None:  # Simulink streams bare bytes to a file as it runs.
        kind = text_at(fields, "SignalAttributes", "ClassName")
        record = streams[f"{fields['DataR2']:.0f}"]
        values = record["#data#"].view(_SIMULINK_TYPES.get(kind, kind)).reshape(record["#length#"], -1)
        if fields["CompressedTime"] is not None:
            time = fields["CompressedTime"][0] + fields["CompressedTime"][1] * np.arange(len(values))
        elif fields["TimeR2"] is not None:
            time = streams[f"{fields['TimeR2']:.0f}"]["#data#"].view(float)
        else:
            time = fields["Time"]
        return Signal(np.squeeze(values), time, unit=text_at(fields, "DataUnits", "Value"))
    if isinstance(signal := fields.get("Values"), Signal):
        block = fields.get("BlockPath")
        block = block if isinstance(block, str) else text_at(block, "path")
        name = text_at(fields, "Name") or text_at(fields, "PropagatedName") or signal.label
        return replace(signal, label=name or re.split("(?<!/)/(?!/)", block)[-1].replace("//", "/"))
    for layer in ("any", "Storage", "Storage_", "Elements", "Members_", *["Data"] * ("Metadata" in fields)):
        if (inner := fields.get(layer)) is not None:
            # A Dataset's elements are the channels of one run, where other lists hold runs.
            return {str(n): item for n, item in enumerate(inner, 1)} if isinstance(inner, list) else inner
    return fields


def _load_hdf5(stream: io.BytesIO) -> dict[str, Any]:
    import h5py

    with h5py.File(stream, "r") as file:
        skipped = ("#refs#", "#subsystem#")
        return {name: None if name in skipped else _from_hdf5(node, 0) for name, node in file.items()}


def _from_hdf5(node: Any, depth: int) -> Any:
    if depth > _DEEPEST or node.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in node.attrs:
        return None
    if hasattr(node, "keys"):
        fields = {name: _from_hdf5(member, depth + 1) for name, member in node.items()}
        # A struct array is stored field by field, as lists of references that have no class of their own.
        if fields and all(
            isinstance(fields[key], list) and "MATLAB_class" not in node[key].attrs for key in node
        ):
            return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        return fields
    _require_small((node.size // 8,) if node.name.endswith("#data#") else node.shape)
    values = np.asarray(node[()])
    if node.dtype == object:
        return [_from_hdf5(node.file[link], depth + 1) for link in values.flat if hasattr(link, "typecode")]
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return "".join(map(chr, values.flat))
    return values.item() if values.size == 1 else np.squeeze(values).T  # HDF5 holds them transposed.
