"""From chosen columns to recordings: every repair, each with its note."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from servolab.errors import InputError
from servolab.logs.choosing import Choice
from servolab.logs.names import words
from servolab.logs.recording import Recording
from servolab.logs.repair.spikes import command_spikes, position_jumps, position_spikes, speed_spikes
from servolab.logs.repair.timebase import Stretch, stretches, usual_step, without_repeats
from servolab.logs.repair.unlogged_step import step_command
from servolab.logs.repair.wraps import is_erratic, unwrapped, wrap_span
from servolab.logs.selection import Selection
from servolab.logs.table import MIN_ROWS, Indices, Mask, counted
from servolab.model.motor import Loop
from servolab.model.plant import Array

_DIRECTIONS = {"dir", "direction", "sentido", "richtung", "kierunek", "sens"}
_FEWEST_TO_REPAIR = 12
_GAP, _LONG_GAP = 3, 20  # in usual steps


@dataclass(frozen=True, eq=False)
class _Signals:
    time: Array
    command: Array
    output: Array

    def __getitem__(self, rows: Mask | slice) -> "_Signals":
        return _Signals(self.time[rows], self.command[rows], self.output[rows])


def recordings(choice: Choice, selection: Selection, name: str) -> list[Recording]:
    """One for each stretch of unbroken time that has rows enough."""
    notes = [*choice.notes, *choice.table.notes]
    output = choice.output.values
    command = _command(choice, output, notes).copy()
    found = []
    for stretch in _stretches(choice, selection, notes):
        own = list(notes)
        if choice.time:
            stretch = _without_half_rows(stretch, command, output, own)
            stretch = without_repeats(stretch, choice.time, [command, output], own)
        signals = _complete(_Signals(stretch.time, command[stretch.rows], output[stretch.rows]), own)
        if len(signals.time) >= MIN_ROWS:
            signals = _repaired(signals, choice.measures, selection, own)
            found += [(piece, own) for piece in _between_gaps(signals, own)]
    if not found:
        raise InputError(f"fewer than {MIN_ROWS} rows hold a time, an input and an output; check the columns")
    return [
        Recording(
            piece.time,
            piece.command,
            piece.output,
            choice.measures,
            command_unit=selection.input_unit or (choice.input.unit if choice.input else None),
            output_unit=selection.output_unit or choice.output.unit,
            name=name if len(found) == 1 else f"{name}:{number}",
            notes=tuple(own),
        )
        for number, (piece, own) in enumerate(found, 1)
    ]


def _stretches(choice: Choice, selection: Selection, notes: list[str]) -> list[Stretch]:
    if choice.time:
        return stretches(choice.time, selection.time_unit, choice.table.dt, notes)
    rows = np.arange(choice.table.rows)
    return [Stretch(rows, rows.astype(float) * (choice.dt or 0.0))]


def _command(choice: Choice, output: Array, notes: list[str]) -> Array:
    """The command at every row, held through empty cells, as a drive holds it."""
    if choice.input is None:
        return np.zeros(len(output))
    command = choice.input.values
    known = ~np.isnan(command)
    if not known.all():
        if empty := np.count_nonzero(~known[np.argmax(known) :]):
            notes.append(f"held the input through {counted(empty, 'empty cell')}")
        command = command[np.maximum.accumulate(np.where(known, np.arange(len(command)), 0))]
    return _with_direction(choice, command, output, notes)


def _with_direction(choice: Choice, command: Array, output: Array, notes: list[str]) -> Array:
    """An H-bridge takes a size and a direction, and some logs keep them apart."""
    motion = np.diff(output, append=output[-1]) if choice.measures == "position" else output
    for column in choice.table.columns:
        if not _DIRECTIONS.intersection(words(column.label)) or np.any(command < 0):
            continue
        driven = (command > 0) & np.isfinite(motion)
        levels = np.unique(column.values[driven & np.isfinite(column.values)])
        if len(levels) == 2:
            means = [motion[driven & (column.values == level)].mean() for level in levels]
            if means[0] * means[1] < 0:
                backward = levels[np.argmin(means)]
                notes.append(f"took the input as negative where {column.name} is {backward:g}")
                return np.where(column.values == backward, -command, command)
    return command


def _without_half_rows(stretch: Stretch, command: Array, output: Array, notes: list[str]) -> Stretch:
    """Some loggers give each signal a row of its own under one stamp. Joins them, within ``command`` too."""
    rows, time = stretch.rows, stretch.time
    unread = np.isnan(output[rows])
    halves = unread & np.isin(time, time[~unread]) if unread.any() else unread
    if 4 * np.count_nonzero(halves) < len(rows):
        return stretch
    notes.append(f"joined {counted(np.count_nonzero(halves), 'row')} to others of the same time")
    command[rows] = command[rows[np.searchsorted(time, time, side="right") - 1]]
    return Stretch(rows[~halves], time[~halves])


def _complete(signals: _Signals, notes: list[str]) -> _Signals:
    """Without the rows that lack a value, except where the command changes: that moment matters."""
    unread, undriven = np.isnan(signals.output), np.isnan(signals.command)
    if not (unread.any() or undriven.any()):
        return signals
    if unread.all():
        return signals[:0]
    times = signals.time[~unread]
    inside = (signals.time > times[0]) & (signals.time < times[-1])
    moments = unread & inside & ~undriven & (np.diff(signals.command, prepend=np.nan) != 0)
    moments &= np.count_nonzero(moments) < 0.2 * len(times)
    if moments.any():
        notes.append(
            f"interpolated the output in {counted(np.count_nonzero(moments), 'row')} where the input changes"
        )
        signals = replace(signals, output=np.interp(signals.time, times, signals.output[~unread]))
    keep = (~unread | moments) & ~undriven
    if not keep.all():
        notes.append(f"dropped {counted(np.count_nonzero(~keep), 'row')} with an empty or unreadable cell")
    return signals[keep]


def _repaired(signals: _Signals, measures: Loop, selection: Selection, notes: list[str]) -> _Signals:
    time, command, output = signals.time, signals.command, signals.output
    if len(time) >= _FEWEST_TO_REPAIR:
        command = _bridged(time, command, command_spikes(command), "input", notes)
        if measures == "speed":
            output = _bridged(time, output, speed_spikes(output, command), "speed", notes)
        else:
            output = _sound_position(time, output, selection.wrap, notes)
    if selection.step is not None:
        speed = output if measures == "speed" else np.gradient(output, time)
        command = step_command(time, speed, selection.step, selection.step_at, notes)
    return _Signals(time, command, output)


def _sound_position(time: Array, position: Array, span: float | None, notes: list[str]) -> Array:
    # Spikes are set aside first, or they would pass for wraps, and judged again afterwards.
    spikes = position_spikes(time, position)
    times, sound = np.delete(time, spikes), np.delete(position, spikes)
    if found := wrap_span(times, sound) if span is None else span:
        sound, wraps = unwrapped(times, sound, found)
        notes.append(
            f"unwrapped the position, which wraps {counted(wraps, 'time')} at a span of {found:.10g}"
        )
        if is_erratic(times, sound, found):
            notes.append("the position wraps too fast to be followed surely; sample faster, or use a speed")
        position = position + found * np.round((np.interp(time, times, sound) - position) / found)
        spikes = position_spikes(time, position)
    position = _bridged(time, position, spikes, "position", notes)
    rows, sizes = position_jumps(time, position)
    if span == 0 or not len(rows):
        return position
    notes.append(f"took {counted(len(rows), 'jump')} out of the position, the first at {time[rows[0]]:g} s")
    return position - np.cumsum(np.bincount(rows, sizes, minlength=len(position)))


def _bridged(time: Array, signal: Array, spikes: Indices, what: str, notes: list[str]) -> Array:
    if not len(spikes):
        return signal
    notes.append(
        f"replaced {counted(len(spikes), 'spike')} in the {what}, the first at {time[spikes[0]]:g} s"
    )
    mended = signal.copy()
    mended[spikes] = np.interp(time[spikes], np.delete(time, spikes), np.delete(signal, spikes))
    return mended


def _between_gaps(signals: _Signals, notes: list[str]) -> list[_Signals]:
    """Split at a long gap in which the command changed, since nobody knows when it did."""
    steps, usual = np.diff(signals.time), usual_step(signals.time)
    gaps = np.flatnonzero(steps > _GAP * usual)
    if not len(gaps):
        if uneven := np.count_nonzero(np.abs(steps - usual) > 0.25 * usual):
            spread = f"{steps.min():.3g} to {steps.max():.3g} s"
            notes.append(f"{counted(int(uneven), 'uneven time step')}, {spread}; kept as logged")
        return [signals]
    longest = gaps[np.argmax(steps[gaps])]
    where = f"{steps[longest]:.3g} s from {signals.time[longest]:g} s"
    notes.append(f"{counted(len(gaps), 'gap')} in time, the longest {where}")
    changes = np.abs(signals.command[gaps + 1] - signals.command[gaps]) > 0.05 * np.ptp(signals.command)
    pauses = steps[gaps] > usual * len(steps)
    cuts = gaps[(steps[gaps] > _LONG_GAP * usual) & (changes | pauses)] + 1
    bounds = [0, *cuts, len(signals.time)]
    if not len(cuts) or np.diff(bounds).min() < _FEWEST_TO_REPAIR:
        return [signals]
    notes.append(f"the input is unknown during {counted(len(cuts), 'gap')}: taken as {len(cuts) + 1} runs")
    return [signals[start:stop] for start, stop in pairwise(bounds)]
