"""What the lines above the data say: names, units and the time between rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from servolab.errors import InputError
from servolab.logs.names import count_known_words, heading_strength
from servolab.logs.table import shown
from servolab.logs.text.cells import Notation, is_value
from servolab.logs.text.layout import SPACES, Layout, split
from servolab.logs.units import fold, is_unit, seconds_in, usual_spelling

_COMMENT = re.compile(r"\s*(?:#+|%+|//|;(?=\s*\w+[,\t]))\s*(?=[^\s,;])")
_VALUE = (
    r"[\s\"']*(?:[(\[](\w+)[)\]])?[\s:=,;\"']+(?:ch\d:)?"  # a unit in brackets, and what parts key and value
    r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)[ ,;\t]*([^\W\d_]+)?"  # the value, and a unit after it
)
_PERIOD = re.compile(
    r"(?<![\w-])(?:sampl(?:e|ing)[ _]?(?:interval|period|time)|(?:x[ _]?)?increment"
    r"|tinc|tinterval|delta[ _]?[tx]|dt|ts)" + _VALUE
)
_RATE = re.compile(r"(?<![\w-])(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs)" + _VALUE)
_HERTZ = {"hz": 1.0, "sa": 1.0, "sps": 1.0, "khz": 1e3, "ksa": 1e3, "ks": 1e3, "mhz": 1e6, "msa": 1e6}


@dataclass(frozen=True)
class Headings:
    """
    Attributes
    ----------
    start : the number of the line at which the data may begin.
    names, units : by place; as many as the file gives.
    title : the other lines above the data.
    """

    start: int
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    title: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def name(self, place: int) -> str:
        return shown(self.names[place]) if place < len(self.names) else ""

    def unit(self, place: int) -> str | None:
        unit = usual_spelling(shown(self.units[place])) if place < len(self.units) else None
        return None if unit == "Value" else unit


def find_headings(head: dict[int, str], layout: Layout) -> Headings:
    """The header is the line above the data that names its columns best."""
    rows, steady = _first_rows(head, layout)
    above = {number: _cells(line, layout) for number, line in head.items() if number < steady}
    fitting = {number: cells for number, cells in above.items() if _could_name(cells, layout)}
    if not fitting:
        return _without_header(head, rows, layout)
    following = dict(pairwise(above))
    units = {n: following[n] for n in fitting if n in following and _are_units(above[following[n]], layout)}
    headers = [number for number in fitting if number not in units.values()]
    chosen = max(headers, key=lambda number: (_merit(fitting[number], layout), number))
    last = units.get(chosen, chosen)
    start = next((number for number in rows if number > last), last + 1)
    title = tuple(line for n, line in head.items() if n < start and n not in (chosen, last))
    titled = (cells for cells in above.values() if fold(cells[0]) == "y_unit_label")  # in LabVIEW's LVM
    units_row = above[last] if last != chosen else ["", *next(titled, [""])[1:]]
    return Headings(start, tuple(fitting[chosen]), tuple(units_row), title)


def _first_rows(head: dict[int, str], layout: Layout) -> tuple[list[int], int]:
    """The first lines that are rows, and the one from which they come steadily."""
    rows: list[int] = []
    streak = 0
    for number, line in head.items():
        cells = split(line, layout.separator)
        counting = [cell.strip() for cell in cells if cell.strip()] == list(map(str, range(len(layout.core))))
        # pandas heads unnamed columns with ",0,1,2".
        pandas = not rows and cells[0] == "" and cells[1:] == list(map(str, range(len(cells) - 1)))
        is_row = layout.is_row(cells) and not (pandas and not counting)
        streak = streak + 1 if is_row else 0
        rows += [number] * is_row
        if streak == 5:
            break
    return rows, rows[-streak] if streak else rows[-1] if rows else max(head, default=0) + 1


def _cells(line: str, layout: Layout) -> list[str]:
    """A header's cells. People part them less strictly than their programs part the numbers."""
    comment = _COMMENT.match(line)
    line = line[comment.end() :] if comment else line
    own = split(line, layout.separator)
    named = [cell.strip() for cell in own if cell.strip()]
    if layout.separator == "\t" and len(named) == len(layout.core) and (own[0] or layout.core[0]):
        # Tabs are doubled to line things up, and not alike in header and rows.
        by_place = dict(zip(layout.core, named, strict=True))
        return [by_place.get(place, "") for place in range(layout.core[-1] + 1)]
    if layout.separator != SPACES and len(own) > 1:
        return [cell.strip() for cell in own]
    words = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+", line)
    others = (re.split(r"\s{2,}|\t", line.strip()), words, *(split(line, mark) for mark in ",;"))
    exact = (cells for cells in (own, *others) if len(cells) == layout.core[-1] + 1)
    loose = layout.separator != SPACES and count_known_words(line) < 2
    return [cell.strip() for cell in (own if loose else next(exact, own))]


def _could_name(cells: list[str], layout: Layout) -> bool:
    if len(cells) <= layout.core[-1] or (layout.separator == SPACES and len(cells) != layout.width):
        return False
    own = [cells[place] for place in layout.core]
    if fold(own[0]) == "x-axis":  # Keysight heads each channel with its number.
        return True
    named = [cell for cell in own if re.search(r"[^\W\d_]", cell)]
    return 2 * len(named) > len(own) - (own[0] == "") and not any(map(is_value, own))


def _are_units(cells: list[str], layout: Layout) -> bool:
    own = [cells[place] for place in layout.core if place < len(cells) and cells[place]]
    units = [cell for cell in own if is_unit(cell) or cell == "Value" or re.fullmatch(r"[(\[].*[)\]]", cell)]
    return (
        not layout.is_row(cells)
        and bool(units)
        and 2 * len(units) >= len(own)
        and len(cells) > layout.core[-1]
    )


def _merit(cells: list[str], layout: Layout) -> tuple[int, bool, bool]:
    """How many columns it names, whether one is plainly the time, and whether it names several roles."""
    own = [cells[place] for place in layout.core]
    has_time = any(heading_strength(cell, "time") == 4 for cell in own)
    return len(set(own) - {""}), has_time, sum(bool(count_known_words(cell)) for cell in own) > 1


def _without_header(head: dict[int, str], rows: list[int], layout: Layout) -> Headings:
    start = rows[0] if rows else 1
    title = {number: line for number, line in head.items() if number < start}
    headings = Headings(start, title=tuple(title.values()))
    # A serial monitor shows some stale rows before the board restarts and prints its header.
    for number, line in head.items():
        if number > start and count_known_words(line) > 1 and _could_name(_cells(line, layout), layout):
            return replace(headings, names=tuple(_cells(line, layout)))
    if not title:
        return headings
    number, line = title.popitem()
    names = tuple(_cells(line, layout))
    if not count_known_words(line) or any(map(is_value, names)) or len(names) == 1:
        return headings
    data = [split(head[row], layout.separator) for row in rows]
    return _with_too_few_names(Headings(start, names, title=tuple(title.values())), number, data, layout)


def _with_too_few_names(headings: Headings, line: int, data: list[list[str]], layout: Layout) -> Headings:
    names = headings.names
    # R leaves its row names unnamed. They count up, as time may, so see where the header's time would fall.
    first, second = (
        np.diff([[Notation().read(cell) for cell in [*cells, ""][:2]] for cells in data], axis=0)
        .reshape(-1, 2)
        .T
    )
    leading_time = heading_strength(names[0], "time") and not (
        np.all(second > 0) and np.allclose(second, second[:1], 0.3)
    )
    if len(names) == layout.width - 1 and np.all(first == 1) and not leading_time:
        return replace(headings, names=("", *names))
    if layout.separator == SPACES or len(names) >= layout.width:
        note = f"line {line} does not part into {layout.width} names; choose the columns by number"
        return replace(headings, names=(), notes=(note,))
    if layout.separator == "," and all(re.fullmatch(r"-?\d+", cell) for cells in data for cell in cells):
        raise InputError(
            f"line {line} names {len(names)} columns but line {headings.start} has {layout.width} cells, so "
            "commas may be both separator and decimal mark; save it with semicolons, or name every column"
        )
    return replace(headings, notes=(f"line {line} names only {len(names)} columns; took them from the left",))


def stated_dt(lines: Iterable[str], decimal_comma: bool = False) -> float | None:
    """The seconds between rows, from a line such as ``Sample Interval,4e-3`` or ``# fs = 2 kHz``."""
    for line in map(fold, lines):
        for pattern in (_PERIOD, _RATE):
            if not (match := pattern.search(line)):
                continue
            digits = match[2] if decimal_comma or match[2].startswith("0,") else match[2].partition(",")[0]
            value, unit = float(digits.replace(",", ".")), match[1] or match[3] or ""
            if not 0 < value < np.inf:
                continue
            if pattern is _RATE:
                return 1 / (value * _HERTZ.get(unit, 1.0))
            if seconds_in(unit) or value < 1:  # "dt = 10" could be in anything.
                return value * (seconds_in(unit) or 1.0)
    return None
