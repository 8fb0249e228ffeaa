"""The motor's response to a whole logged command at once.

This is the model of :class:`servolab.sim.servo.SimulatedServo`, arranged for a fit that needs it a thousand
times. Under a held command the speed is one exponential, or two if it passes through rest. So only the
changes of command are walked through, and every sample is then computed from its exponential.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from servolab.identify.samples import Samples
from servolab.logs.table import Indices
from servolab.model.plant import Array

_LAG_ERROR = 2e-4  # of the top speed, from following a lagging drive in steps


@dataclass(frozen=True)
class Estimate:
    """One motor, named as in :class:`servolab.model.motor.Motor`, with what else shapes a log.

    Attributes
    ----------
    saturation : the command beyond which the drive gives no more.
    offset : what the speed sensor reads at rest.
    lag_in_sensor : the second lag follows the shaft rather than the drive. That shows only around a stop.
    """

    gain: float
    time_constant: float
    delay: float = 0.0
    dead_zone: float = 0.0
    second_lag: float = 0.0
    reverse_gain: float | None = None
    reverse_dead_zone: float | None = None
    saturation: float = math.inf
    offset: float = 0.0
    lag_in_sensor: bool = False

    @property
    def gains(self) -> tuple[float, float]:
        """Forward and reverse."""
        return self.gain, self.gain if self.reverse_gain is None else self.reverse_gain

    @property
    def dead_zones(self) -> tuple[float, float]:
        """Forward and reverse."""
        return self.dead_zone, self.dead_zone if self.reverse_dead_zone is None else self.reverse_dead_zone

    @property
    def memory(self) -> float:
        """Seconds for which a past command has yet to reach the shaft."""
        return self.delay + 6 * self.second_lag

    def changed(self, **figures: float | None) -> "Estimate":
        return replace(self, **figures)  # type: ignore[arg-type]

    def steady_speed(self, command: Array) -> Array:
        """The static curve, as the sensor reads it."""
        net = _past_friction(np.clip(command, -self.saturation, self.saturation), self)
        return np.where(net > 0, *self.gains) * net + self.offset


def respond(motor: Estimate, run: Samples, start: float) -> Array:
    """The speed that the sensor would read at each sample, from a speed of ``start`` at the first stamp."""
    # Speed over gain is in units of command, and positive under a positive one whatever the sensor's sign.
    pace = start / motor.gains[start * motor.gain < 0]
    times, drives = _drive(motor, run, pace)
    times, speeds, targets = _exponentials(motor, times, drives, pace)
    tau = motor.time_constant
    piece = np.searchsorted(times, run.stamps, "right") - 1
    elapsed = run.stamps - times[piece]
    change = (speeds - targets)[piece] * np.expm1(elapsed / -tau)
    speed = speeds[piece] + change
    if motor.second_lag > 0 and motor.lag_in_sensor:
        speed -= _behind(motor, times, speeds - targets, piece, elapsed)
    if not run.averaged:
        return speed + motor.offset
    travelled = np.append(0.0, np.cumsum(targets[:-1] * np.diff(times) - tau * np.diff(speeds)))
    angle = travelled[piece] + targets[piece] * elapsed - tau * change
    angle -= motor.lag_in_sensor * motor.second_lag * speed
    return np.diff(angle) / np.diff(run.stamps) + motor.offset


def _behind(motor: Estimate, times: Array, gaps: Array, piece: Indices, elapsed: Array) -> Array:
    """The speed less what a lagging sensor reads. ``gaps`` is each piece's first speed less its target."""
    lag, tau = motor.second_lag, motor.time_constant
    apart = abs(1 / lag - 1 / tau) or 1e-9 / tau

    def gained(span: Array) -> Array:
        return np.exp(-span / max(lag, tau)) * np.expm1(-span * apart) / (tau * apart)

    lengths, firsts = np.diff(times), [0.0]
    for kept, new in np.column_stack([np.exp(-lengths / lag), gaps[:-1] * gained(lengths)]).tolist():
        firsts.append(firsts[-1] * kept + new)
    return np.array(firsts)[piece] * np.exp(-elapsed / lag) + gaps[piece] * gained(elapsed)


def _past_friction(drive: Array, motor: Estimate) -> Array:
    forward, reverse = motor.dead_zones
    return drive - drive.clip(-reverse, forward)


def _drive(motor: Estimate, run: Samples, pace: float) -> tuple[Array, Array]:
    """When the torque changes, from the first stamp on, and to what."""
    forward, reverse = motor.dead_zones
    # Before the log, the command is taken to have held the starting speed. Near rest its share for
    # friction fades out, since a jump there would stall the optimiser.
    before = pace + min(max(10 * pace, -reverse), forward)
    begin, end = run.stamps[0], run.stamps[-1]
    times = np.append(min(begin, run.switches[0]), run.switches + motor.delay)
    drives = np.append(before, run.levels.clip(-motor.saturation, motor.saturation))
    if motor.second_lag > 0 and not motor.lag_in_sensor:
        times, drives = _lagged(motor, times, drives, max(end, times[-1]))
    first, last = np.searchsorted(times, [begin, end], "right")
    return np.append(begin, times[first:last]), drives[first - 1 : last]


def _lagged(motor: Estimate, times: Array, drives: Array, end: float) -> tuple[Array, Array]:
    """The drive after the second lag, as steps at its exact mean, finer where it changes faster."""
    lag = motor.second_lag
    lengths = np.diff(times, append=end)
    gap, remaining = 0.0, []
    jumps = np.diff(drives, prepend=drives[0])
    for jump, kept in zip(jumps.tolist(), np.exp(-lengths / lag).tolist(), strict=True):
        gap -= jump
        remaining.append(gap)
        gap *= kept
    gaps = np.array(remaining)
    # Steps that are even in exp(−t / 2·lag) share the error equally.
    allowed = 2 * _LAG_ERROR * motor.time_constant * (np.abs(drives).max() or 1.0)
    fineness = np.sqrt(lag * np.abs(gaps) / allowed) + 1e-9
    counts = np.maximum(np.ceil(-np.expm1(-lengths / (2 * lag)) * fineness), 1).astype(np.intp)
    held = np.repeat(np.arange(len(times)), counts)
    root = 1 - (np.arange(len(held)) - (np.cumsum(counts) - counts)[held]) / fineness[held]
    starts = np.maximum.accumulate(times[held] - 2 * lag * np.log(root))
    widths = np.maximum(np.diff(starts, append=end) / lag, 1e-12)
    return starts, drives[held] - gaps[held] * root**2 * np.expm1(-widths) / widths


def _exponentials(motor: Estimate, times: Array, drives: Array, pace: float) -> tuple[Array, Array, Array]:
    """The motion as pieces: when each starts, its speed then, and the speed that it heads for."""
    forward, reverse = motor.dead_zones
    lengths = np.append(times[1:], math.inf) - times
    paces = _paces(drives[:-1], np.exp(lengths[:-1] / -motor.time_constant), pace, forward, reverse)
    from_rest = _past_friction(drives, motor)
    targets = np.where(paces == 0, from_rest, drives - np.where(paces > 0, forward, -reverse))
    slowing = np.flatnonzero(paces * targets < 0)
    to_rest = motor.time_constant * np.log1p(-paces[slowing] / targets[slowing])
    arrives = to_rest < lengths[slowing]
    stops = slowing[arrives]
    if len(stops):
        # Each piece that stops is followed by a copy of itself that starts from rest.
        pieces = np.sort(np.concatenate([np.arange(len(times)), stops]))
        rests = stops + np.arange(1, len(stops) + 1)
        times, paces, targets = times[pieces], paces[pieces], targets[pieces]
        times[rests] += to_rest[arrives]
        paces[rests], targets[rests] = 0.0, from_rest[stops]
    gains = np.where(np.where(paces == 0, targets, paces) > 0, *motor.gains)
    return times, gains * paces, gains * targets


def _paces(drives: Array, decays: Array, pace: float, forward: float, reverse: float) -> Array:
    """Speed over gain at each change of drive. The one loop that cannot be vectorised, so it is kept bare."""
    paces = [pace]
    for drive, decay in zip(drives.tolist(), decays.tolist(), strict=True):
        if pace:
            target = drive - forward if pace > 0.0 else drive + reverse
            reached = target + (pace - target) * decay
            if reached * pace >= 0.0:
                pace = reached
                paces.append(pace)
                continue
            decay *= 1.0 - pace / target  # what is left of this hold after the stop
        target = drive - forward if drive > forward else drive + reverse if drive < -reverse else 0.0
        pace = target * (1.0 - decay)
        paces.append(pace)
    return np.array(paces)
