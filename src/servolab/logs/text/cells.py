"""One cell of text as a number: decimal commas, grouped thousands, units and times of day."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from servolab.logs.units import is_unit, seconds_in

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "ovf", "inf", "-inf", "∞", "-∞"}
_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None})
_NUMBER = re.compile(
    r"([-+]?)\s*((?:[1-9]\d{0,2}(?P<mark>[ '.,])\d{3}(?:(?P=mark)\d{3})*|\d+)(?:[.,]\d+|\.)?|[.,]\d+)"
    r"([eEdD][-+]?\d+)?\s*([^\d\s.,:;|+-][^\s\d,;|]*)?"
)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

DATE = r"\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}"
TIME_OF_DAY = r"\d{1,2}:\d\d:\d\d(?:[.,:]\d+)?"
_CLOCK = re.compile(
    r"(?:[^:]*[ T_])?\[?(?:(\d+):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*(?:([AaPp])\.?[Mm]\.?)?"
    r"\s*(?:Z|UTC|[-+]\d\d:?\d\d)?\]?"
)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


@lru_cache(maxsize=4096)  # the sample of a file is looked at many times over
def _match(cell: str) -> re.Match[str] | None:
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TIDY)
    text = cell.strip().lstrip("='").strip('"')
    if text.startswith("(") and text.endswith(")"):  # A spreadsheet's negative number.
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = _NUMBER.fullmatch(text)
    return match if match and (not match[5] or is_unit(match[5])) else None


def is_value(cell: str) -> bool:
    return bool(_match(cell) or _CLOCK.fullmatch(cell.strip()))


def clock_seconds(cell: str) -> float:
    """Seconds since midnight. The date is passed over, so the order of day and month cannot matter."""
    match = _CLOCK.fullmatch(cell.strip())
    if not match:
        return math.nan
    hours = int(match[1] or 0)
    if match[5]:
        hours = hours % 12 + (12 if match[5] in "Pp" else 0)
    return hours * 3600 + int(match[2]) * 60 + float(f"{match[3]}.{match[4] or 0}")


def _decimal_mark(digits: str) -> str | None:
    """The decimal mark of the notation that these digits are in, if they show it."""
    marks = [letter for letter in digits if letter in ".,"]
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    grouping = marks.count(marks[-1]) > 1
    return {".": ",", ",": "."}[marks[-1]] if grouping else marks[-1]


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these cells show; None if none does."""
    numbers = [match[2] for match in map(_match, cells) if match]
    votes = Counter(filter(None, map(_decimal_mark, numbers)))
    return votes.most_common(1)[0][0] if votes else None


def mark_beside_thousands(cells: list[str]) -> str | None:
    """998 beside 1.002 is a count that passes a thousand, so the decimal mark is the other one."""
    numbers = [match[2] for match in map(_match, cells) if match]
    grouped = next(filter(_EITHER_WAY.fullmatch, numbers), None)
    hundreds = any(len(number) == 3 and number.isdigit() for number in numbers)
    return {".": ",", ",": "."}[grouped[-4]] if grouped and hundreds else None


@dataclass(frozen=True)
class Notation:
    """How a column is written.

    Attributes
    ----------
    decimal : decides 1,234 and 1.234; every other number speaks for itself.
    unit : written after each number; for text, the unit that every cell holds.
    plain : ``float`` reads it, once a decimal comma is a point.
    doubt : a cell that could be read either way, where nothing in the file settles it.
    """

    kind: Literal["number", "clock", "text"] = "number"
    decimal: str = "."
    unit: str | None = None
    plain: bool = True
    doubt: str | None = None

    def read(self, cell: str) -> float:
        """The cell's value, or NaN."""
        if self.kind != "number":
            return clock_seconds(cell) if self.kind == "clock" else math.nan
        if self.decimal == "." or "." not in cell:
            try:
                return float(cell if self.decimal == "." else cell.replace(",", "."))
            except ValueError:
                pass
        match = _match(cell)
        if not match:
            return math.nan
        decimal = _decimal_mark(match[2]) or self.decimal
        digits = re.sub(rf"[^\d{decimal}]", "", match[2]).replace(",", ".")
        return float(f"{match[1]}{digits}e{(match[4] or 'e0')[1:]}") * self.scale(match[5])

    def scale(self, unit: str | None) -> float:
        """One of ``unit`` in the column's own: some instruments write 980 mV and then 1.02 V."""
        if not unit or not self.unit or unit == self.unit:
            return 1.0
        if (seconds := seconds_in(unit)) and (own := seconds_in(self.unit)):
            return seconds / own
        return 1e-3 if unit == f"m{self.unit}" else 1e3 if f"m{unit}" == self.unit else math.nan


def notation_of(cells: list[str], file_decimal: str | None, comma_separated: bool = False) -> Notation:
    """The notation of a column, from a sample of its cells and the decimal mark seen in the whole file."""
    filled = [cell.strip() for cell in cells if not is_missing(cell)]
    matches = [match for match in map(_match, filled) if match]
    if 2 * len(matches) < len(filled):
        clocks = sum(bool(_CLOCK.fullmatch(cell)) for cell in filled)
        unit = filled[0] if len(set(filled)) == 1 and is_unit(filled[0]) else None
        return Notation("clock" if 2 * clocks >= len(filled) else "text", unit=unit, plain=False)
    open_to_doubt = [match[2] for match in matches if _EITHER_WAY.fullmatch(match[2])]
    decimal, doubt = decimal_mark(filled), None
    if not decimal and open_to_doubt:
        mark = open_to_doubt[0][-4]
        usual = "." if comma_separated else mark
        decimal = mark_beside_thousands(filled) or file_decimal or usual
        doubt = open_to_doubt[0] if decimal != file_decimal and "," in (decimal, mark) else None
    decimal = decimal or file_decimal or "."
    units = Counter(match[5] for match in matches).most_common(1)
    bare = re.compile(rf"[-+]?\d*{re.escape(decimal)}?\d*([eE][-+]?\d+)?")
    plain = sum(bool(bare.fullmatch(cell)) for cell in filled) >= 0.99 * len(filled)
    return Notation("number", decimal, units[0][0] if units else None, plain, doubt)
