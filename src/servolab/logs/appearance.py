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
    """How closely the output, taken as a speed and as a position, follows a lagged command: 0 to 1."""
    both = np.isfinite(command) & np.isfinite(output)
    group = max(np.count_nonzero(both) // 1000, 1)
    count = np.count_nonzero(both) // group
    if count < MIN_ROWS:
        return {"speed": 0.0, "position": 0.0}
    drive, signal = (each[both][: count * group].reshape(count, group) for each in (command, output))
    drive, signal = drive.mean(axis=1), np.median(signal, axis=1)
    decays = np.exp(-np.arange(count) / np.geomspace(0.3, count / 4, 10)[:, None])
    # Each twice: from rest, and from the steady state of the first command.
    lagged = [np.convolve(drive - before, decay)[1:count] for decay in decays for before in (0.0, drive[0])]
    as_speed, as_position = signal[1:], np.diff(signal)
    return {
        "speed": max(_correlation(each, as_speed) for each in lagged),
        "position": max(_correlation(each, as_position) for each in lagged),
    }


def _correlation(one: Array, other: Array) -> float:
    one, other = (np.clip(each, *np.percentile(each, [1, 99])) for each in (one, other))
    one, other = one - one.mean(), other - other.mean()
    size = np.linalg.norm(one) * np.linalg.norm(other)
    return float(abs(one @ other) / size) if size else 0.0


def likeliest_measure(command: Array, output: Array) -> Loop:
    """Speed, unless the output's rate of change follows the command clearly better."""
    match = follows(command, output)
    return "position" if match["position"] > max(match["speed"], 0.7) else "speed"


def is_plainly_speed(command: Array, output: Array) -> bool:
    match = follows(command, output)
    return match["speed"] > 0.95 and match["position"] < 0.75
