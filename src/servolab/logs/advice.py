"""Messages for a log that leaves a doubt: the candidates, and the option to add."""

import itertools
import shlex

import numpy as np

from servolab.errors import InputError
from servolab.logs.appearance import follows, is_index, likeliest_measure, rises_steadily
from servolab.logs.names import best_named, strength
from servolab.logs.table import Column, Table, listed

_OPTIONS = {
    "time": "--time COL",
    "input": "--input COL",
    "output": "--speed COL or --position COL",
}
_WHAT = {"time": "the time", "input": "the input", "output": "the speed or position"}
_MOST_TRIED = 8


def names_of(columns: list[Column]) -> str:
    """By name, and by number too where names repeat."""
    names = [column.name for column in columns]
    repeated = len(set(names)) < len(names)
    return listed([f"{each.name} (column {each.number})" if repeated else each.name for each in columns])


def every_name(tables: list[Table]) -> str:
    return listed(list(dict.fromkeys(column.name for table in tables for column in table.columns)))


def ambiguous(role: str, candidates: list[Column]) -> InputError:
    return InputError(f"{_WHAT[role]} could be any of {names_of(candidates)}; add {_OPTIONS[role]}")


def unnamed(
    roles: list[str], tables: list[Table], command: Column | None, output: Column | None
) -> InputError:
    """No name gives these roles; ``command`` or ``output`` is the column that is known."""
    what = " and which ".join(_WHAT[role] for role in roles)
    options = ", and ".join(_OPTIONS[role] for role in roles).replace(
        "--input COL", "--input COL or --step LEVEL"
    )
    known = command or output
    table = next((each for each in tables if known in each.columns), max(tables, key=lambda each: each.rows))
    if all(column is known or strength(column, "time") for each in tables for column in each.columns):
        way_out = f"log it too, or add {options}"
        return InputError(f"has no column left for {_WHAT[roles[0]]}, only {every_name(tables)}; {way_out}")
    likely = _likeliest_options(table, command, output, roles)
    hint = f" (by their shapes, try: {likely})" if likely else ""
    return InputError(f"cannot tell which of {every_name(tables)} is {what}; add {options}{hint}")


def _likeliest_options(table: Table, command: Column | None, output: Column | None, roles: list[str]) -> str:
    signals = [
        column
        for column in table.columns
        if not (strength(column, "time") or is_index(column) or rises_steadily(column) or column.clock)
    ][:_MOST_TRIED]
    pairs = [
        (max(follows(one.values, other.values).values()), one, other)
        for one, other in itertools.product(
            [command] if command else signals, [output] if output else signals
        )
        if one is not other and not np.array_equal(one.values, other.values)
    ]
    if not pairs or (command is None and "input" not in roles):
        return ""
    # A position follows its own speed too, but only a command holds still between its steps.
    match, command, output = max(pairs, key=lambda pair: pair[0] + np.mean(np.diff(pair[1].values) == 0) / 4)
    measures = likeliest_measure(command.values, output.values)
    options = {
        "input": f"--input {shlex.quote(command.name)}",
        "output": f"--{measures} {shlex.quote(output.name)}",
    }
    return " ".join(options[role] for role in roles) if match > 0.7 else ""


def no_time(table: Table, tables: list[Table], command: Column | None) -> InputError:
    if command and np.all(np.diff(command.values) > 0):
        return InputError(
            f"has no time column, and {command.name} rises in every row: a static table, not a time series, "
            "so it cannot give a time constant; log a step against time (if this is a ramp, add --dt S)"
        )
    missing = f"has no time column for its {table.rows:,} rows"
    for other in tables:
        if (times := best_named(other.columns, "time")) and 0 < abs(other.rows / table.rows - 1) < 0.05:
            own = f"{times[0].name} has {other.rows:,}"
            return InputError(f"{missing}, as {own}; add --dt S, or save both at one length")
    options = f"--dt S, the seconds between rows, or --time COL with one of {names_of(list(table.columns))}"
    return InputError(f"{missing}; add {options}{_dt_of_copy(table, tables)}")


def _dt_of_copy(table: Table, tables: list[Table]) -> str:
    """A Simulink scope often holds every n-th value of the same signal, with its time."""
    for other in tables:
        times = best_named(other.columns, "time")
        stride = round(table.rows / other.rows)
        if other is table or not times or not stride:
            continue
        for own, copy in itertools.product(table.columns, other.columns):
            if np.ptp(copy.values) > 0 and np.array_equal(own.values[::stride], copy.values):
                dt = np.median(np.diff(times[0].values)) / stride
                return f" ({copy.name} is a timed copy of {own.name}, which suggests --dt {dt:.6g})"
    return ""
