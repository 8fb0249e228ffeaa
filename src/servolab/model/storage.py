"""Plant, controller and rig files."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from servolab.errors import InputError
from servolab.files import PathLike, detect_encoding, read_bytes, write_whole
from servolab.model.controller import Controller, Pid, TransferController
from servolab.model.motor import Motor
from servolab.model.plant import Plant
from servolab.model.rig import Rig
from servolab.model.tables import from_table, to_table, unknown_key

FORMAT = 1
MAX_BYTES = 1_000_000

_PLANTS: dict[str, type[Motor | Plant]] = {"motor": Motor, "plant": Plant}
_CONTROLLERS: dict[str, type[Controller]] = {"pid": Pid, "transfer": TransferController}
# What word processors and web pages put in place of what was typed.
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u200b": None, "−": "-", "“": '"', "”": '"'})

T = TypeVar("T")


def load_plant(path: PathLike) -> Motor | Plant:
    """Read a ``[motor]`` or ``[plant]`` file."""
    return _one_of(_PLANTS, _read_document(path), str(path))


def load_controller(path: PathLike) -> Controller:
    """Read a ``[pid]`` or ``[transfer]`` file."""
    return controller_from_document(_read_document(path), str(path))


def load_plant_or_controller(path: PathLike) -> Motor | Plant | Controller:
    """Read a file of either kind."""
    kinds: dict[str, type[Motor | Plant | Controller]] = {**_PLANTS, **_CONTROLLERS}
    return _one_of(kinds, _read_document(path), str(path))


def load_rig(path: PathLike) -> Rig:
    """Read a rig file. The plant that it names is looked for beside it."""
    document = _read_document(path)
    if document.keys() & {*_PLANTS, *_CONTROLLERS} and "link" not in document:
        raise InputError(f"{path}: has no [link], so it is no rig file; check the order of the arguments")
    rig = from_table(Rig, {"name": Path(path).stem, **document}, str(path))
    return replace(rig, plant=rig.plant and Path(path).parent / rig.plant)


def save_plant(plant: Motor | Plant, path: PathLike) -> None:
    """Write a plant file. Only another plant file is overwritten."""
    _save(_PLANTS, plant, path)


def save_controller(controller: Controller, path: PathLike) -> None:
    """Write a controller file. Only another controller file is overwritten."""
    _save(_CONTROLLERS, controller, path)


def as_toml(value: Motor | Plant | Controller) -> str:
    """The text of its file."""
    text = tomli_w.dumps({"format": FORMAT, **_document({**_PLANTS, **_CONTROLLERS}, value)})
    # tomli_w gives each number of a list a line; a pair reads better on one.
    return re.sub(r"= \[\n((?:\s+[-+.\deE\[\]]+,?\n)+)\]", _on_one_line, text)


def controller_document(controller: Controller) -> dict[str, Any]:
    """A controller as plain data, laid out as in its file."""
    return _document(_CONTROLLERS, controller)


def controller_from_document(document: Mapping[str, Any], place: str) -> Controller:
    """The inverse of :func:`controller_document`. ``place`` starts any error message."""
    return _one_of(_CONTROLLERS, document, place)


def _read_document(path: PathLike) -> dict[str, Any]:
    content = read_bytes(path, MAX_BYTES)
    text = re.sub(r"\r+\n?", "\n", content.decode(detect_encoding(content), errors="replace")).rstrip("\x1a")
    try:
        try:
            document = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            document = tomllib.loads(text.translate(_TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}; write key = value, with decimal points and text in quotes"
        ) from None
    version = document.pop("format", FORMAT)
    if version not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"{path}: format {version!r} is unknown here; write format = {FORMAT} or upgrade servolab"
        )
    return document


def _one_of(kinds: Mapping[str, type[T]], document: Mapping[str, Any], place: str) -> T:
    present = [name for name in kinds if name in document]
    if len(present) != 1:
        wanted = " or ".join(f"[{name}]" for name in kinds)
        found = ", ".join(f"[{key}]" for key, value in document.items() if isinstance(value, dict))
        raise InputError(
            f"{place}: needs one table {wanted} but has {found or 'none'}; is it the right file?"
        )
    (name,) = present
    for key in sorted(document.keys() - {name}):
        raise InputError(f"{place}: {unknown_key(key, ['format', name])}")
    return from_table(kinds[name], document[name], f"{place}: [{name}]")


def _document(kinds: Mapping[str, type], value: object) -> dict[str, Any]:
    return {name: to_table(value) for name, kind in kinds.items() if isinstance(value, kind)}


def _save(kinds: Mapping[str, type], value: Motor | Plant | Controller, path: PathLike) -> None:
    if Path(path).is_file() and Path(path).stat().st_size and not _holds_one_of(kinds, path):
        raise InputError(f"{path}: holds something else and would be lost; choose another name")
    write_whole(path, as_toml(value))


def _holds_one_of(kinds: Mapping[str, type], path: PathLike) -> bool:
    try:
        document = _read_document(path)
    except InputError:
        return False
    return bool(document.keys() & kinds.keys()) and "link" not in document


def _on_one_line(match: re.Match[str]) -> str:
    return "= " + f"[{''.join(match[1].split())}]".replace(",]", "]").replace(",", ", ")
