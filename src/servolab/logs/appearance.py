"""What a column's values, rather than its name, say about it."""

import numpy as np

from servolab.logs.table import MIN_ROWS, Column
from servolab.model.motor import Loop
from servolab.model.plant import Array

_ENOUGH = 100_000


def is_index(column: Column) -> bool:
    """Whether it only counts the rows."""
    values = column.values[:_ENOUGH]
    return bool(len(values) > 1 and values[0] % 1 == 0 and np.mean(np.diff(values) == 1) > 0.95)


def rises(column: Column) -> bool:
    """Whether it could be time, faults and all: it keeps to one direction."""
    steps = np.diff(column.present[:_ENOUGH])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(max(up, down) > 3 * min(up, down) and max(up, down) >= min(MIN_ROWS - 1, len(steps) / 100))


def rises_steadily(column: Column) -> bool:
    """Whether it looks like time even without a name."""
    steps = np.diff(column.present[:_ENOUGH])
    if len(steps) < MIN_ROWS - 1:
        return False
    usual = np.median(steps)
    return bool(
        usual > 0 and np.mean(steps > 0) > 0.85 and np.mean(np.abs(steps - usual) <= 0.8 * usual) > 0.75
    )


def follows(command: Array, output: Array) -> dict[Loop, float]:
    """The share of the output, taken as a speed and as a position, that a lagged command explains: 0 to 1."""
    both = np.isfinite(command) & np.isfinite(output)
    group = int(both.sum()) // 1500 + 1
    count = int(both.sum()) // group
    if count < 2 * MIN_ROWS:
        return {"speed": 0.0, "position": 0.0}
    drive, signal = (
        _tamed(each[both][: count * group]).reshape(count, -1).mean(1) for each in (command, output)
    )
    decays = np.exp(-np.arange(count) / np.geomspace(0.3, count / 4, 10)[:, None])
    # From rest and from the first command's steady state, each with a few delays.
    lagged = [np.convolve(drive - before, decay) for decay in decays for before in (0.0, drive[0])]
    answers = np.array([np.pad(each, (delay, 0))[1:count] for each in lagged for delay in range(4)])
    # A sensor's offset says nothing, but a position's steady drift does.
    return {
        "speed": _explained(answers, signal[1:] - signal[1:].mean()),
        "position": _explained(answers, _tamed(np.diff(signal))),
    }


def _tamed(signal: Array) -> Array:
    """With wild values cut down, and scaled to about one."""
    low, high = np.percentile(signal[:: len(signal) // _ENOUGH + 1], [1, 99])
    reach = max(abs(low), abs(high))
    return np.clip(signal, -2 * reach, 2 * reach) / (reach or 1.0)


def _explained(answers: Array, signal: Array) -> float:
    """The share of a signal's energy in its best fit by a constant and one of the answers."""
    answers = answers - answers.mean(axis=1, keepdims=True)
    varying = (answers @ signal) ** 2 / np.maximum((answers**2).sum(axis=1), 1e-12)
    energy = signal @ signal
    return float((varying.max() + len(signal) * signal.mean() ** 2) / energy) if energy > 1e-20 else 0.0


def likeliest_measure(command: Array, output: Array) -> Loop:
    """Speed, unless the command explains the output's rate of change better."""
    match = follows(command, output)
    return "position" if match["position"] > max(match["speed"], 0.5) and match["speed"] < 0.98 else "speed"


def is_plainly_speed(command: Array, output: Array) -> bool:
    match = follows(command, output)
    return match["speed"] > 0.9 and match["position"] < 0.5
