"""Readings that jump: away and straight back, or for good."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from servolab.logs.table import Indices
from servolab.model.plant import Array

_TIMES_THE_USUAL = 8.0
_NEIGHBOURS = 10


def median_of_five(signal: Array) -> Array:
    """The running median, by six comparisons; quicker than sorting, and needs no scipy."""
    padded = np.concatenate([signal[[3, 2]], signal, signal[[-3, -4]]])
    a, b, own, c, d = (padded[shift : len(signal) + shift] for shift in range(5))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.clip(own, np.minimum(low, high), np.maximum(low, high))


def _outliers(signal: Array, floor: float) -> tuple[Indices, Array]:
    """Where the signal leaves its running median by far more than it usually moves, and by how much."""
    smooth = median_of_five(signal)
    departure = signal - smooth
    moves = np.abs(np.diff(signal))
    least = max(_TIMES_THE_USUAL * np.median(moves), floor * np.ptp(smooth))
    suspects = np.flatnonzero(np.abs(departure) > least)
    nearby = sliding_window_view(np.pad(moves, _NEIGHBOURS, mode="reflect"), 2 * _NEIGHBOURS)
    parts = np.array_split(suspects, len(suspects) // 100_000 + 1)
    local = np.concatenate([np.median(nearby[part], axis=1) for part in parts])
    far = suspects[np.abs(departure[suspects]) > _TIMES_THE_USUAL * local]
    return far, departure[far]


def speed_spikes(speed: Array, command: Array) -> Indices:
    rows, sizes = _outliers(speed, floor=0.15)
    if not len(rows):
        return rows
    # A quick motor does answer a short pulse of the command with a short pulse of its own.
    pulses = np.abs(command - median_of_five(command)) > 0.1 * np.ptp(command)
    answer = np.any([pulses[np.maximum(rows - lag, 0)] for lag in range(4)], axis=0)
    if pulses.mean() > 0.1:  # Then every row follows a pulse, and only size can tell.
        answer &= np.abs(sizes) < 1.5 * np.ptp(median_of_five(speed))
    # And a log may begin with the first samples of a steep rise.
    first, second = np.diff(speed[:3])
    answer |= (rows < 2) & (0.05 * first**2 < first * second < first**2 or {0, 1} <= set(rows[:2]))
    return rows[~answer & (np.abs(sizes) > 2.5 * _resolution(speed))]


def position_spikes(time: Array, position: Array) -> Indices:
    """A jump that the next one or two readings take back."""
    steps = np.diff(time)
    jumps, sizes = _outliers(np.diff(position) / steps, floor=0.15)
    sizes = sizes * steps[jumps]
    large = np.abs(sizes) > 2.5 * _resolution(position)
    jumps, sizes = jumps[large], sizes[large]
    undone = (np.diff(jumps) <= 2) & (np.abs(sizes[:-1] + sizes[1:]) < 0.25 * np.abs(sizes[:-1]))
    undone[1:] &= ~undone[:-1]
    return np.union1d(jumps[:-1][undone] + 1, jumps[1:][undone])


def position_jumps(time: Array, position: Array) -> tuple[Indices, Array]:
    """The rows and sizes of jumps that no speed in the log could make, as when a counter is zeroed."""
    steps = np.diff(time)
    speed = np.diff(position) / steps
    jumps, sizes = _outliers(speed, floor=0.15)
    fastest = np.abs(median_of_five(speed)).max()
    reach = 1.2 * fastest * np.maximum(steps[jumps], np.median(steps)) + 2.5 * _resolution(position)
    sizes = sizes * steps[jumps]
    impossible = (np.abs(sizes) > reach) & (fastest > 0)
    return jumps[impossible] + 1, sizes[impossible]


def command_spikes(command: Array) -> Indices:
    """Only lone values far outside all the others: a short pulse may well be meant."""
    smooth = median_of_five(command)
    reach = 3 * max(np.ptp(smooth), np.abs(smooth).max())
    return np.flatnonzero(np.abs(command - smooth) > reach) if reach else np.empty(0, dtype=np.intp)


def _resolution(signal: Array) -> float:
    """The step of a quantised signal, whose flicker is no spike."""
    moves = np.abs(np.diff(signal))
    moves = moves[moves > 0]
    smallest = moves.min() if len(moves) else 0.0
    return float(smallest) if np.count_nonzero(moves < 1.5 * smallest) >= 5 else 0.0
