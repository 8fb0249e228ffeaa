"""Which figures the data can tell: the plain motor first, then whatever more it clearly shows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from servolab.identify.levels import coasts, driven_both_ways, idle, lone_level, only_command
from servolab.identify.plain import best_of, plain_fit, shows_offset
from servolab.identify.regression import Fit
from servolab.identify.samples import Samples
from servolab.identify.static_curve import static_curve

_LEAST_ASYMMETRY = 0.01
_LAG_GAIN = 0.8  # the misfit must fall to this share to earn a second lag
_HINT_GAIN = 0.95  # and to this for the lag to be tried in the sensor too
_SATURATION_GAIN = 0.5
_BEND_GAIN = 0.8


@dataclass(frozen=True, eq=False)
class Choice:
    """The chosen fit.

    Attributes
    ----------
    lone_level : the command's size, if the motor ran at one only, so that gain and dead zone are confounded.
    with_lag, with_offset : richer fits that were not chosen, but that the intervals must allow for.
    """

    fit: Fit
    lone_level: float | None = None
    with_lag: Fit | None = None
    with_offset: Fit | None = None

    @property
    def offset_hides_friction(self) -> bool:
        """Whether the sensor has an offset that was never seen at rest, and so holds the dead zone too."""
        return bool(self.fit.motor.offset) and "offset" not in self.fit.free


def choose(runs: tuple[Samples, ...], dead_zone: float | None) -> Choice:
    """Fit the runs. A ``dead_zone`` that is given is held."""
    fit = plain_fit(runs, dead_zone)
    level = (only_command(runs) or lone_level(fit)) if dead_zone is None else None
    if level is not None:
        fit = _with_least_friction(fit, level)
    elif dead_zone is None:
        fit = _with_directions(_with_saturation(fit))
    if bent := _around_bend(fit):
        return Choice(_tidied(bent), level)
    lagging = _lagging(fit)
    if coasts(fit) and lagging.misfit < _HINT_GAIN * fit.misfit:
        lagging = min(lagging, _lagging(fit.changed(lag_in_sensor=True)), key=lambda trial: trial.cost)
    resolved = lagging.motor.second_lag > max(lagging.margin(second_lag=1), 1.5 * runs[0].dt)
    if resolved and lagging.misfit < _LAG_GAIN * fit.misfit:
        fit = lagging
    return Choice(
        _tidied(fit),
        level,
        lagging if lagging.cost < fit.cost else None,
        fit.freeing("offset").refined(10) if shows_offset(fit) and "offset" not in fit.free else None,
    )


def _tidied(fit: Fit) -> Fit:
    """The solver stops a hair short of zero."""
    hairs = {"delay": 1e-3 * fit.runs[0].dt, "dead_zone": 1e-5 * fit.top_command}
    return fit.changed(**{name: 0.0 for name, hair in hairs.items() if getattr(fit.motor, name) < hair})


def _with_least_friction(fit: Fit, level: float) -> Fit:
    """Of all the motors that fit a lone level, the one with no more dead zone than the log shows."""
    sizes = np.abs(fit.commands[(fit.motion == 0) & ~idle(fit.commands)])
    stuck = sizes[sizes < 0.9 * level]
    least = float(stuck.max()) if len(stuck) > 0.02 * len(fit.commands) else 0.0
    gain = fit.motor.gain * max((level - fit.motor.dead_zone) / (level - least), 1e-3)
    return fit.changed(gain=gain, dead_zone=least).holding("dead_zone").refined()


def _with_saturation(fit: Fit) -> Fit:
    """A limit on the drive, if that explains most of what the plain motor does not."""
    if fit.misfit < 0.003 * fit.top_speed:
        return fit
    limits = np.array([0.5, 0.7, 0.9]) * fit.top_command
    best = best_of(fit.changed(saturation=limit).freeing("saturation") for limit in limits.tolist())
    clear = best.misfit < _SATURATION_GAIN * fit.misfit and best.margin(gain=1) < 0.25
    # A curve that bends all along is better told as such.
    clear = clear and best.misfit < 2 * static_curve(fit).misfit + fit.noise_floor
    if clear and best.motor.saturation + best.margin(saturation=1) < 0.97 * fit.top_command:
        return best
    return fit


def _with_directions(fit: Fit) -> Fit:
    """A gain and a dead zone for each direction, if they differ by more than noise."""
    if not driven_both_ways(fit):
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


def _around_bend(fit: Fit) -> Fit | None:
    """Under a clear bend, plain least squares trades the timing for a better static fit. This undoes that."""
    curve = static_curve(fit)
    if curve.misfit > _BEND_GAIN * fit.misfit or abs(curve.shifts["time_constant"]) < 0.05:
        return None
    timing = ("time_constant", "delay")
    # Gain and dead zone are left to the static curve: a drive's dead band is no friction in a coast.
    driven = tuple(run.without(idle(run.command())) for run in fit.runs)
    for _ in range(6):
        most = {"time_constant": 0.5, "delay": fit.motor.time_constant / 4}
        moved = {
            name: fit.shifted(name, np.clip(curve.shifts[name], -most[name], most[name])) for name in timing
        }
        static = replace(fit, runs=driven).changed(**moved).holding(*timing).refined(8)
        fit = replace(static, runs=fit.runs, free=fit.free)
        curve = static_curve(fit)
    return fit if abs(curve.shifts["time_constant"]) < 0.05 else None


def _lagging(fit: Fit) -> Fit:
    """The best fit with a second lag, which starts as most of what the plain fit took for delay."""
    motor = fit.motor
    lag = min(max(0.7 * motor.delay, 0.03 * motor.time_constant), 0.6 * motor.time_constant)
    trial = fit.changed(second_lag=lag, delay=max(motor.delay - lag, 0.0)).freeing("second_lag").refined(20)
    found = trial.motor
    if found.second_lag <= found.time_constant:
        return trial
    return trial.changed(time_constant=found.second_lag, second_lag=found.time_constant).refined(10)
