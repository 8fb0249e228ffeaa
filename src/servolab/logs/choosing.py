"""Which columns are the time, the input and the output: as the user says, else as the names suggest."""

from dataclasses import dataclass, replace

import numpy as np

from servolab.errors import InputError
from servolab.logs import advice
from servolab.logs.appearance import is_index, is_plainly_speed, likeliest_measure, rises, rises_steadily
from servolab.logs.names import Role, best_named, called, names_counts, strength
from servolab.logs.selection import Selection
from servolab.logs.table import MIN_ROWS, Column, Table, counted, listed, shown
from servolab.logs.text.headings import stated_dt
from servolab.logs.units import fold
from servolab.model.motor import Loop

_NAMED = 5  # surer than any guess
_OTHER_MEASURE: dict[Loop, Loop] = {"speed": "position", "position": "speed"}


@dataclass(frozen=True, eq=False)
class Choice:
    """The columns of one run. Time is a column or else ``dt``; ``input`` is None for an unlogged step."""

    table: Table
    time: Column | None
    dt: float | None
    input: Column | None
    output: Column
    measures: Loop
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Offer:
    """The candidates for one role in one table, and how sure they are."""

    table: Table
    columns: list[Column]
    sureness: int

    def only(self, role: str) -> Column:
        first, *others = self.columns
        if any(not np.array_equal(first.values, other.values, equal_nan=True) for other in others):
            raise advice.ambiguous(role, self.columns)
        return first


def choose(tables: list[Table], selection: Selection) -> list[Choice]:
    """One choice for each table that holds the same experiment."""
    tables = named_run(tables, selection) or tables
    if max(table.rows for table in tables) < MIN_ROWS:
        raise InputError(f"has only {counted(tables[0].rows, 'row')} of numbers; record a longer log")
    tables = [table for table in tables if table.rows >= MIN_ROWS]
    outputs = _output_offers(tables, selection)
    inputs = _input_offers(tables, selection, outputs)
    missing = ["input"] * (not inputs and selection.step is None) + ["output"] * (not outputs)
    if missing:
        command, output = (_surest(offers)[0].columns[0] if offers else None for offers in (inputs, outputs))
        raise advice.unnamed(missing, tables, command, output)
    by_table = {offer.table: offer for offer in inputs}
    together = [offer for offer in outputs if offer.table in by_table or selection.step is not None]
    if not together:
        return [_choice(_merged(inputs, "input"), _merged(outputs, "output"), tables, selection)]
    sureness = {
        offer: offer.sureness + (by_table[offer.table].sureness if inputs else 0) for offer in together
    }
    best = [offer for offer in together if sureness[offer] == max(sureness.values())]
    if len({fold(offer.columns[0].label) for offer in best}) > 1:
        runs = listed([offer.table.name for offer in best])
        raise InputError(f"holds different experiments in {runs}; add --run NAME, or name the columns")
    choices, refusals = [], {}
    for offer in best:
        try:
            choices.append(_choice(by_table.get(offer.table), offer, tables, selection))
        except InputError as error:
            refusals[offer.table.name] = error
    if not choices:
        raise next(iter(refusals.values()))
    unused = [offer.table.name for offer in together if offer not in best]
    notes = [f"took {len(choices)} runs: {listed([each.table.name for each in choices])}"] * (
        len(choices) > 1
    )
    notes += [f"did not use {listed(unused)}; --run NAME picks one"] * bool(unused)
    notes += [f"did not use {name}: {error}" for name, error in refusals.items()]
    return [replace(choice, notes=(*notes, *choice.notes)) for choice in choices]


def named_run(tables: list[Table], selection: Selection) -> list[Table]:
    return [table for table in tables if selection.run and fold(table.name) == fold(str(selection.run))]


def _named_offers(tables: list[Table], name: str | int, option: str) -> list[_Offer]:
    found = [called(table.columns, name) if isinstance(name, str) else [] for table in tables]
    exact = [[column for column in columns if fold(column.name) == fold(str(name))] for columns in found]
    if not any(found):
        number = str(name).strip()
        found = [[column for column in table.columns if str(column.number) == number] for table in tables]
    if not any(found):
        columns = advice.every_name(tables)
        raise InputError(
            f"has no column '{shown(str(name))}' with numbers in it; give {option} one of {columns}"
        )
    offers = zip(tables, exact if any(exact) else found, strict=True)
    return [_Offer(table, columns, _NAMED) for table, columns in offers if columns]


def _guessed_offer(table: Table, role: Role, taken: list[Column]) -> _Offer:
    free = (column for column in table.columns if column not in taken and len(column.present))
    columns = best_named(tuple(column for column in free if not is_index(column)), role)
    return _Offer(table, columns, strength(columns[0], role) if columns else 0)


def _output_offers(tables: list[Table], selection: Selection) -> list[_Offer]:
    for name, option in ((selection.speed, "--speed"), (selection.position, "--position")):
        if name is not None:
            return _named_offers(tables, name, option)
    taken = _taken(tables, selection)
    offers = []
    for table in tables:
        roles: tuple[Role, ...] = (table.measures, "speed", "output", "position")
        offers.append(
            max((_guessed_offer(table, role, taken) for role in roles), key=lambda each: each.sureness)
        )
    return [offer for offer in offers if offer.columns] or _last_left(tables, taken, selection)


def _last_left(tables: list[Table], taken: list[Column], selection: Selection) -> list[_Offer]:
    """In a log without a header, the one column that is neither the time nor the input."""
    if len(tables) > 1 or (selection.input is None and selection.step is None):
        return []
    left = [column for column in tables[0].columns if column not in taken and not is_index(column)]
    if selection.time is None and selection.dt is None and len(left) > 1 and rises_steadily(left[0]):
        del left[0]
    return [_Offer(tables[0], left, 1)] if len(left) == 1 and left[0].name.isdigit() else []


def _input_offers(tables: list[Table], selection: Selection, outputs: list[_Offer]) -> list[_Offer]:
    if selection.step is not None:
        return []
    if selection.input is not None:
        return _named_offers(tables, selection.input, "--input")
    taken = _taken(tables, selection) + [column for offer in outputs for column in offer.columns]
    return [offer for table in tables if (offer := _guessed_offer(table, "input", taken)).columns]


def _taken(tables: list[Table], selection: Selection) -> list[Column]:
    names = {"--time": selection.time, "--input": selection.input}
    offers = (_named_offers(tables, name, option) for option, name in names.items() if name is not None)
    return [column for own in offers for offer in own for column in offer.columns]


def _surest(offers: list[_Offer]) -> list[_Offer]:
    return [offer for offer in offers if offer.sureness == max(each.sureness for each in offers)]


def _merged(offers: list[_Offer], role: str) -> _Offer:
    best, *others = _surest(offers)
    if others:
        raise advice.ambiguous(role, [column for offer in (best, *others) for column in offer.columns])
    return best


def _choice(inputs: _Offer | None, outputs: _Offer, tables: list[Table], selection: Selection) -> Choice:
    table, output = outputs.table, outputs.only("output")
    command = inputs.only("input") if inputs else None
    if command is output:
        raise InputError(
            f"{output.name} cannot be both input and output; choose from {advice.every_name(tables)}"
        )
    time, dt, notes = choose_time(table, tables, selection, [output, command])
    if time is None and dt is None:
        raise advice.no_time(table, tables, command)
    if time is output or (time and time is command):
        raise InputError(f"{time.name} cannot be both the time and a signal; check the options")
    if inputs and command and inputs.table is not table:
        command, held = _on_rows_of(table, time, command, inputs.table)
        notes += held
    measures, doubt = _measures(table, command, output, selection)
    guessed = [
        f"{role} = {(column.label or column.name) if len(tables) > 1 else column.name}"
        for role, column, named in (
            ("time", time, selection.time),
            ("input", command, selection.input),
            (measures, output, selection.speed or selection.position),
        )
        if column and named is None
    ]
    guess = [f"guessed the columns: {', '.join(guessed)}"] * bool(guessed)
    return Choice(table, time, dt, command, output, measures, (*guess, *doubt, *notes))


def _measures(
    table: Table, command: Column | None, output: Column, selection: Selection
) -> tuple[Loop, list[str]]:
    if selection.speed is not None or selection.position is not None:
        return "speed" if selection.speed is not None else "position", []
    drive = command.values if command else np.ones(table.rows)
    speed, position = strength(output, "speed"), strength(output, "position")
    if speed or (position and not (names_counts(output) and is_plainly_speed(drive, output.values))):
        measures: Loop = "position" if position > speed else "speed"
        other = _OTHER_MEASURE[measures]
        rivals = [column for column in best_named(table.columns, other) if strength(column, other) > 2]
        return measures, [
            f"there is a {other} too; --{other} {column.label!r} uses it" for column in rivals[:1]
        ]
    measures = likeliest_measure(drive, output.values)
    other = _OTHER_MEASURE[measures]
    return measures, [f"{output.name} moves like a {measures}; if it is a {other}, give it as --{other}"]


def choose_time(
    table: Table, tables: list[Table], selection: Selection, taken: list[Column | None]
) -> tuple[Column | None, float | None, list[str]]:
    """A table's time column, else the seconds between its rows, else neither; and notes."""
    if selection.dt is not None:
        ignored = [column.name for column in best_named(table.columns, "time")]
        return None, selection.dt, [f"--dt overrides the time in {name}" for name in ignored[:1]]
    # In a workspace, time is often a variable of its own beside a matrix or a struct.
    alike = [table, *(other for other in tables if other is not table and other.rows == table.rows)]
    if selection.time is not None:
        offers = {offer.table: offer for offer in _named_offers(tables, selection.time, "--time")}
        if not (fitting := [offers[each] for each in alike if each in offers]):
            rows = f"{next(iter(offers)).rows:,} rows but the signals have {table.rows:,}"
            raise InputError(f"{selection.time} has {rows}; give another --time, or --dt S")
        return fitting[0].only("time"), None, []
    if named := _named_times(alike, taken, rising=True):
        return named.only("time"), None, []
    for column in table.columns[:2]:
        if column not in taken and rises_steadily(column) and not is_index(column) and not _has_role(column):
            return column, None, []
    if dt := table.dt or _dt_in_column(table):
        return None, dt, [f"no time column: rows are {dt:g} s apart, as the file states"]
    named = _named_times(alike, taken, rising=False)
    return named.only("time") if named else None, None, []


def _named_times(tables: list[Table], taken: list[Column | None], rising: bool) -> _Offer | None:
    for table in tables:
        free = (column for column in table.columns if column not in taken and strength(column, "time"))
        if named := best_named(tuple(column for column in free if rises(column) == rising), "time"):
            # A board's own clock is better than the stamps of the computer that received its lines.
            return _Offer(table, [column for column in named if not column.clock] or named[:1], 0)
    return None


def _has_role(column: Column) -> bool:
    return any(strength(column, role) for role in ("input", "speed", "position", "output"))


def _dt_in_column(table: Table) -> float | None:
    """A column that only states the rate or the period, perhaps in its first row alone."""
    for column in table.columns:
        values = column.present
        dt = stated_dt([f"{column.label} = {values[0]} {column.unit or ''}"]) if len(values) else None
        if dt and values.min() == values.max():
            return dt
    return None


def _on_rows_of(table: Table, time: Column | None, command: Column, own: Table) -> tuple[Column, list[str]]:
    """A command from another table, at the rows of this one."""
    times = best_named(own.columns, "time")
    if own.rows == table.rows and (not times or not time or np.array_equal(times[0].values, time.values)):
        return command, []
    if not times or not time or times[0].unit != time.unit or np.any(np.diff(times[0].values) < 0):
        rows = f"{command.name} has {own.rows:,} rows and the output {table.rows:,}"
        raise InputError(f"{rows}, with no times to match them by; give --input a signal of the same length")
    latest = np.searchsorted(times[0].values, time.values, side="right") - 1
    held = np.where(latest >= 0, command.values[latest], np.nan)
    return replace(command, values=held), [f"{command.name} has its own times; held it at the output's"]
