"""xlsx workbooks, as the text that their sheets would be saved as."""

import datetime
import io
import warnings
from typing import Any

from servolab.errors import InputError
from servolab.logs.table import require_within_limit, shown


def sheet_texts(content: bytes) -> dict[str, str]:
    """Each sheet by name, with tabs between its cells."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):
            workbook = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return {shown(sheet.title): _text(sheet) for sheet in workbook.worksheets}
    except InputError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own.
        raise InputError(
            f"not a sound xlsx workbook ({shown(str(error))}); save it as xlsx or CSV"
        ) from error


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append("\t".join(map(_cell, row)).rstrip("\t"))
        width = max(width, rows[-1].count("\t"))
        require_within_limit(len(rows), width)
    return "".join(row + "\t" * (width - row.count("\t")) + "\n" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        value = datetime.datetime.min + abs(value)
    if isinstance(value, datetime.datetime | datetime.time):
        return value.strftime("%H:%M:%S.%f")
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being taken for a thousand and more.
        return f"{value!r}0" if repr(value)[-4:-3] == "." and "e" not in repr(value) else repr(value)
    return "" if value is None else " ".join(str(int(value) if isinstance(value, bool) else value).split())
