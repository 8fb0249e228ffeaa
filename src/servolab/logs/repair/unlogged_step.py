"""The command of a step that nobody logged."""

import numpy as np

from servolab.errors import InputError
from servolab.logs.repair.timebase import usual_step
from servolab.model.plant import Array

_LONGEST_DELAY = 0.1


def step_command(time: Array, speed: Array, level: float, at: float | None, notes: list[str]) -> Array:
    """Zero, then ``level`` from ``at``, else from the trigger, the first row or where the motor starts."""
    if at is not None and at >= time[-1]:
        raise InputError(f"--step-at {at:g} is after the log's end at {time[-1]:g} s; give an earlier time")
    step = usual_step(time)
    if at is None:
        at = 0.0 if time[0] < 0 < time[-1] else float(time[0])
        onset, lag = _onset(time, speed)
        late = onset - at > max(5 * step, min(max(_LONGEST_DELAY, lag / 10), 2 * lag))
        early = at > time[0] and at - onset > 2 * step + lag / 10
        why = "the first row" if at == time[0] else "the trigger"
        if late or early:
            at = float(time[max(int(np.searchsorted(time, onset - lag / 50, side="right")) - 1, 0)])
            why = "just before the motor starts, so the delay is not measured"
        notes.append(
            f"took the input as a step from 0 to {level:g} at {at:g} s ({why}); --step-at S moves it"
        )
    return np.where(time >= at - 1e-6 * step, level, 0.0)


def _onset(time: Array, speed: Array) -> tuple[float, float]:
    """The start and the time constant of a lag that passes 20 % and 63 % when this speed does."""
    group = max(len(time) // 500, 1)
    count = len(time) // group
    time, speed = (each[: count * group].reshape(count, group).mean(axis=1) for each in (time, speed))
    change = speed - speed[0]
    change *= np.sign(change[np.argmax(np.abs(change))])
    final = np.median(change[change >= 0.8 * change.max()])
    if not final:
        return float(time[0]), 0.0
    high = int(np.argmax(change >= 0.632 * final))
    low = int(np.flatnonzero(change[:high] < 0.2 * final)[-1])
    early = np.interp(0.2 * final, change[low : low + 2], time[low : low + 2])
    late = np.interp(0.632 * final, change[high - 1 : high + 1], time[high - 1 : high + 1])
    lag = float(late - early) / (1 + np.log(0.8))
    return float(early + lag * np.log(0.8)), lag
