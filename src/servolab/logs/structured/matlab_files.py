"""The variables of a MAT file of any version, as dicts, lists, strings and squeezed arrays."""

import io
import math
import warnings
from typing import Any

import numpy as np

from servolab.errors import InputError
from servolab.logs.table import require_within_limit, shown

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 8


class Opaque:
    """A MATLAB object, which only MATLAB can open."""


def is_matlab(content: bytes, suffix: str) -> bool:
    """Version 4, which PicoScope writes, has no mark; ``save -ascii`` writes text under the same suffix."""
    version_4 = suffix.lower() == ".mat" and content[:20].count(0) > 10
    return version_4 or _is_hdf5(content) or (content[:6] == b"MATLAB" and b"MAT-file" in content[:24])


def _is_hdf5(content: bytes) -> bool:
    return _HDF5_MARK in (content[:8], content[512:520])


def load_variables(content: bytes) -> dict[str, Any]:
    try:
        return (_load_hdf5 if _is_hdf5(content) else _load_classic)(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # Both libraries fail in many ways on a damaged file.
        raise InputError(f"damaged MAT file ({shown(str(error))}); save or copy it again") from error


def _load_classic(stream: io.BytesIO) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings(action="ignore"):
        try:
            shapes = [shape for _, shape, _ in whosmat(stream)]
        except TypeError:  # scipy cannot list a file that holds objects.
            shapes = []
        for shape in shapes:
            _require_small(shape)
        variables = loadmat(stream, simplify_cells=True)
    found = {_name(name, value): _plain(value) for name, value in variables.items()}
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _name(name: str, value: Any) -> str:
    """scipy files an object under "None", with the name inside."""
    if name == "None" and "s0" in (value.dtype.names or ()):
        return shown(np.ravel(value["s0"])[0].decode(errors="replace"))
    return shown(name)


def _plain(value: Any) -> Any:
    if type(value).__name__ in ("MatlabOpaque", "MatlabObject"):
        return Opaque()
    if hasattr(value, "_fieldnames"):
        return {name: _plain(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [_plain(item) for item in (value if isinstance(value, list) else value.flat)]
    if isinstance(value, np.ndarray):
        _require_small(value.shape)
    return value


def _require_small(shape: tuple[int, ...]) -> None:
    rows = max(shape, default=0)
    require_within_limit(rows, math.prod(shape) // max(rows, 1))


def _load_hdf5(stream: io.BytesIO) -> dict[str, Any]:
    import h5py

    with h5py.File(stream, "r") as file:
        return _from_hdf5(file, 0)


def _from_hdf5(node: Any, depth: int) -> Any:
    kind = node.attrs.get("MATLAB_class", b"")
    if depth > _DEEPEST or node.attrs.get("MATLAB_empty"):
        return None
    if "MATLAB_object_decode" in node.attrs:
        return Opaque()
    if hasattr(node, "keys"):
        return _from_group(node, depth)
    _require_small(node.shape)
    values = node[()]
    if node.dtype == object:
        return [
            _from_hdf5(node.file[link], depth + 1) for link in np.ravel(values) if hasattr(link, "typecode")
        ]
    if kind in (b"char", "char"):
        return "".join(map(chr, np.ravel(values)))
    # HDF5 holds MATLAB's arrays transposed.
    return np.squeeze(values).T if np.size(values) != 1 else np.ravel(values)[0].item()


def _from_group(group: Any, depth: int) -> Any:
    members = {name: group[name] for name in group if not name.startswith("#")}
    fields = {shown(name): _from_hdf5(member, depth + 1) for name, member in members.items()}
    # A struct array is stored field by field, as lists of references that have no class of their own.
    by_field = all(isinstance(field, list) for field in fields.values())
    if depth and fields and by_field and not any("MATLAB_class" in each.attrs for each in members.values()):
        return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    return fields
