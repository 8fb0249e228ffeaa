"""Which figures the data can tell: the plain motor first, then whatever more it clearly shows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from servolab.identify.first_guess import first_guess
from servolab.identify.regression import Fit
from servolab.identify.samples import Samples

_ONE_LEVEL = 0.03  # commands this close, as a share of their size, are one level
_LEAST_ASYMMETRY = 0.01
_LAG_GAIN = 0.8  # the misfit must fall to this share to earn a second lag
_SATURATION_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen fit.

    Attributes
    ----------
    lone_level : the command's size, if the motor ran at one only, so that gain and dead zone are confounded.
    rivals : richer fits that were not chosen, but that the intervals must allow for.
    """

    fit: Fit
    lone_level: float | None = None
    rivals: tuple[Fit, ...] = ()


def choose(runs: tuple[Samples, ...], dead_zone: float | None) -> Choice:
    """Fit the runs. A ``dead_zone`` that is given is held."""
    fit = plain_fit(runs, dead_zone)
    level = lone_level(fit) if dead_zone is None else None
    if level is not None:
        fit = _without_friction(fit, level)
    elif dead_zone is None:
        fit = _with_directions(_with_saturation(fit))
    lagging = _lagging(fit)
    if lagging.motor.second_lag < lagging.margin(second_lag=1) or lagging.cost > fit.cost:
        return Choice(fit, level, (lagging,) if lagging.cost < fit.cost else ())
    if lagging.misfit < _LAG_GAIN * fit.misfit:
        return Choice(lagging, level)
    return Choice(fit, level, (lagging,))


def plain_fit(runs: tuple[Samples, ...], dead_zone: float | None = None) -> Fit:
    """Gain, time constant, delay and dead zone, and the sensor's offset where that can be told from them."""
    fit = first_guess(runs)
    if dead_zone is not None:
        fit = fit.changed(dead_zone=dead_zone).holding("dead_zone")
    if all(run.differenced for run in runs):
        return _without_offset(fit).refined()
    fit = fit.refined()
    if _shows_zero(fit):
        return fit
    # Running one way all the time, an offset looks just like friction, unless friction would have to push.
    plain = _without_offset(fit).refined()
    return plain if plain.misfit < 1.2 * fit.misfit + fit.noise_floor else fit.holding("offset")


def lone_level(fit: Fit) -> float | None:
    """The size of the command, if it has just one while the motor turns and never opposes the motion."""
    pushes = (fit.commands * fit.motion)[fit.motion != 0]
    # Noise before the first step may be fitted as a short coast.
    pushes = pushes[np.argmax(pushes > 0) :] if len(pushes) else pushes
    if not len(pushes):
        return None
    low, middle, high = np.percentile(pushes, [1, 50, 99])
    tremble = np.median(np.abs(np.diff(pushes, prepend=middle)))
    steady = high - low <= _ONE_LEVEL * middle + min(6 * tremble, 0.3 * middle)
    return float(middle) if steady and middle > 0 else None


def _shows_zero(fit: Fit) -> bool:
    """Whether the sensor is seen at rest without a command, or on both sides of rest."""
    idle = np.abs(fit.commands) <= max(fit.motor.dead_zone, 0.01 * fit.top_command)
    return bool(np.count_nonzero(idle) >= 3 or fit.commands.min() < 0 < fit.commands.max())


def _without_offset(fit: Fit) -> Fit:
    """Nearly the same response, with the offset put down to friction."""
    motor = fit.motor
    dead_zone = motor.dead_zone
    if "dead_zone" in fit.free and not _shows_zero(fit):
        dead_zone -= motor.offset / motor.gain * np.sign(fit.commands.mean())
    moved = fit.changed(offset=0.0, dead_zone=float(np.clip(dead_zone, 0, 0.95 * fit.top_command)))
    return replace(moved, starts=tuple(start + motor.offset for start in fit.starts)).holding("offset")


def _without_friction(fit: Fit, level: float) -> Fit:
    gain = fit.motor.gain * max(1 - fit.motor.dead_zone / level, 1e-3)
    return fit.changed(gain=gain, dead_zone=0.0).holding("dead_zone").refined()


def _with_saturation(fit: Fit) -> Fit:
    """A limit on the drive, if that explains most of what the plain motor does not."""
    if fit.misfit < 0.003 * fit.top_speed:
        return fit
    trials = (fit.changed(saturation=share * fit.top_command).freeing("saturation") for share in (0.6, 0.9))
    best = min((trial.refined(15) for trial in trials), key=lambda trial: trial.cost)
    clear = best.misfit < _SATURATION_GAIN * fit.misfit and best.margin(gain=1) < 0.25
    if clear and best.motor.saturation + best.margin(saturation=1) < 0.97 * fit.top_command:
        return best.refined()
    return fit


def _with_directions(fit: Fit) -> Fit:
    """A gain and a dead zone for each direction, if they differ by more than noise."""
    driven = fit.motion[fit.commands * fit.motion > 0]
    if min(np.count_nonzero(driven > 0), np.count_nonzero(driven < 0)) < max(0.03 * len(driven), 5):
        return fit
    both = fit.changed(reverse_gain=fit.motor.gain, reverse_dead_zone=fit.motor.dead_zone)
    both = both.freeing("reverse_gain", "reverse_dead_zone").refined()
    if max(both.margin(gain=1), both.margin(reverse_gain=1)) > 0.25:
        return fit
    gain_gap = math.log(both.motor.gains[0] / both.motor.gains[1])
    friction_gap = both.motor.dead_zones[0] - both.motor.dead_zones[1]
    # Either may differ, or just the speed that the two give together at a usual command.
    per_command = -1 / float(np.abs(fit.commands[fit.motion != 0]).mean())
    for of_gain, of_friction in ((1, 0), (0, per_command), (1, per_command)):
        margin = both.margin(
            gain=of_gain, reverse_gain=-of_gain, dead_zone=of_friction, reverse_dead_zone=-of_friction
        )
        if abs(of_gain * gain_gap + of_friction * friction_gap) > max(margin, _LEAST_ASYMMETRY):
            return both
    return fit


def _lagging(fit: Fit) -> Fit:
    """The best fit with a second lag, which starts as most of what the plain fit took for delay."""
    motor = fit.motor
    lag = min(max(0.7 * motor.delay, 0.03 * motor.time_constant), 0.6 * motor.time_constant)
    trial = fit.changed(second_lag=lag, delay=max(motor.delay - lag, 0.0)).freeing("second_lag").refined(20)
    found = trial.motor
    if found.second_lag <= found.time_constant:
        return trial
    return trial.changed(time_constant=found.second_lag, second_lag=found.time_constant).refined(10)
