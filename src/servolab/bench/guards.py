"""The guards: each sees every tick, and raises :class:`Trip` to stop the motor. They do no I/O."""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from servolab.errors import LinkError, Refusal
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.rig import Limits

_DITHER_COUNTS = 2.5  # a resting encoder may flicker within this
_TACHO_NOISE = 0.1  # volts of offset and noise on a resting tachogenerator
_SATURATED = 0.98  # of the command limit
_SUDDEN_SPEED = 5.0  # rad/s; friction does not stop a shaft from this speed within one reading
_SPANS = 5  # that make up the runaway time


class Trip(Refusal):
    """A guard's verdict. Its message starts with the guard's name."""


class Guards:
    """The guards on the signals. ``controller`` is in the rig's units; None in open loop."""

    def __init__(self, limits: Limits, hardware: Hardware, controller: Controller | None) -> None:
        self._limits = limits
        self._travel = limits.travel or math.inf
        by_tacho = hardware.speed_sensor == "tacho" and not (controller and controller.loop == "position")
        self._stalls = [Stall(limits, hardware, controller, by_tacho)]
        if by_tacho and limits.travel:  # the travel guard needs a live encoder
            self._stalls.append(Stall(limits, hardware, controller, by_tacho=False))
        self._runaway = Runaway(limits, hardware, controller, by_tacho) if controller else None

    def check(self, time: float, reference: float, position: float, speed: float, command: float) -> None:
        """Judge a tick, at the device's ``time``, before its command is sent."""
        limits = self._limits
        if not math.isfinite(reference + position + speed + command):
            raise Trip(
                f"non-finite value: reference {reference:g}, position {position:g}, speed {speed:g}, "
                f"command {command:g}; check the reference and the gains"
            )
        if abs(command) > limits.command:
            raise Trip(f"command: {command:.4g} is past the limit of {limits.command:g}; lower it")
        if abs(speed) > limits.speed:
            raise Trip(
                f"speed: {speed:.4g} rad/s is past the limit of {limits.speed:g}; "
                "ask for less, or raise speed under [limits]"
            )
        if abs(position) > self._travel:
            raise Trip(
                f"travel: {position:.4g} rad is past the limit of {self._travel:g}; "
                "ask for less, or raise travel under [limits]"
            )
        for stall in self._stalls:
            stall.check(time, reference, position, speed, command)
        if self._runaway:
            self._runaway.check(time, position, speed, command)


class Stall:
    """A sensor that shows no motion although the command calls for it: a stall, or a dead sensor.

    Holding a load is neither. There the command was reached while the shaft moved, and has not grown since.
    """

    def __init__(
        self, limits: Limits, hardware: Hardware, controller: Controller | None, by_tacho: bool
    ) -> None:
        self._limits, self._by_tacho = limits, by_tacho
        self._dither = _DITHER_COUNTS * hardware.radians_per_count
        self._noise = _TACHO_NOISE * abs(hardware.tacho_gain)
        self._loop = controller.loop if controller else None
        self._arrived = 2 * max(controller.rest_band, self._dither) if controller else 0.0
        self._friction = abs(controller.friction) if controller else 0.0
        self._full = _SATURATED * limits.command
        # At rest a sound loop may swing its command from one edge of the dead zone to the other.
        self._effort = min(max(limits.stall_command, 2.5 * self._friction), self._full)
        self._position = self._last_speed = self._last_command = 0.0
        self._since: float | None = None

    def check(self, time: float, reference: float, position: float, speed: float, command: float) -> None:
        if abs(speed) > self._noise if self._by_tacho else abs(position - self._position) > self._dither:
            self._position, self._last_speed, self._last_command, self._since = position, speed, command, None
            return
        sudden = abs(self._last_speed) > _SUDDEN_SPEED + self._by_tacho * self._noise
        if not self._calls_for_motion(reference, position, command, sudden):
            self._since = None
        elif self._since is None:
            self._since = time
        elif time - self._since > self._limits.stall_time / (5 if sudden else 1):
            raise Trip(self._reason(command, sudden))

    def _calls_for_motion(self, reference: float, position: float, command: float, sudden: bool) -> bool:
        effort = abs(command)
        if effort >= self._full:
            return True
        if self._loop == "position" and abs(reference - position) <= self._arrived:
            return False
        if self._loop == "speed" and abs(reference) <= self._by_tacho * self._noise:
            return False
        if sudden:
            return effort > max(self._effort / 3, self._friction)
        return effort >= self._effort and abs(command - self._last_command) >= self._effort

    def _reason(self, command: float, sudden: bool) -> str:
        sensor = "tachogenerator" if self._by_tacho else "encoder"
        if sudden:
            return (
                f"dead sensor or jam: the {sensor} went from {self._last_speed:.3g} rad/s to zero at once, "
                f"under a command of {command:.2f}; check its cable, and the shaft"
            )
        return (
            f"stall or dead sensor: the {sensor} shows no motion after {self._limits.stall_time:g} s at a "
            f"command of {command:.2f}; check the shaft, the motor's supply and the sensor's cable, "
            "or raise stall_command under [limits]"
        )


class _Span(NamedTuple):
    """Means over a short time. ``push`` is the command, signed as the controller expects the motion."""

    time: float
    speed: float
    push: float


class Runaway:
    """A shaft that gains speed against the command, judged by the sign of the controller's own gains.

    A load does that too, but the harder the command then pushes, the less speed the shaft gains. With a
    wrong sign it gains more, or goes on although the command is at its limit.
    """

    def __init__(self, limits: Limits, hardware: Hardware, controller: Controller, by_tacho: bool) -> None:
        self._limits = limits
        self._sign = _gain_sign(controller)
        self._length = limits.runaway_time / _SPANS
        self._by_tacho = by_tacho
        counting = 2 * hardware.radians_per_count / self._length
        self._noise = _TACHO_NOISE * abs(hardware.tacho_gain) / 4 if self._by_tacho else counting
        self._spans: deque[_Span] = deque(maxlen=_SPANS)
        self._start = self._position = self._speeds = self._commands = 0.0
        self._count = 0

    def check(self, time: float, position: float, speed: float, command: float) -> None:
        self._speeds += speed
        self._commands += command
        self._count += 1
        if (length := time - self._start) < self._length:
            return
        mean = self._speeds / self._count if self._by_tacho else (position - self._position) / length
        span = _Span(time - length / 2, mean, self._sign * self._commands / self._count)
        self._start, self._position, self._speeds, self._commands, self._count = time, position, 0.0, 0.0, 0
        if span.push * span.speed < 0 and abs(span.speed) > self._noise:
            self._spans.append(span)
        else:
            self._spans.clear()
        if len(self._spans) == _SPANS and (self._overpowered() or self._feeding_itself()):
            raise Trip(
                f"runaway: the shaft reached {speed:.3g} rad/s against a command of {command:.2f}, so the "
                "sign is wrong or the load too large; check encoder_sign and tacho_gain under [hardware] "
                "with `servolab doctor`, and the sign of the gains"
            )

    def _overpowered(self) -> bool:
        spans = self._spans
        saturated = all(abs(span.push) >= _SATURATED * self._limits.command for span in spans)
        return saturated and spans[-1].speed / spans[0].speed >= 1

    def _feeding_itself(self) -> bool:
        pairs = list(itertools.pairwise(self._spans))
        if not all(b.push / a.push >= 1 for a, b in pairs):
            return False
        gains = [(abs(b.speed) - abs(a.speed)) / (b.time - a.time) for a, b in pairs]
        return gains[0] > 0 and all(b - a > self._noise / self._length for a, b in itertools.pairwise(gains))


class Punctuality:
    """The guard on missed deadlines and readings. Times are the host's seconds since the first deadline."""

    def __init__(self, limits: Limits, dt: float) -> None:
        self._limits = limits
        self._blind = limits.blind_time + dt
        self._ticks_a_second = round(1 / dt)
        self._heard = -dt
        self._unanswered = self._first_tick = self._rows = 0

    def check(self, tick: int, time: float) -> None:
        """Judge the start of a tick, before a command that may have grown old is sent."""
        if (blind := time - self._heard) > self._blind:
            if self._unanswered > 1:
                raise LinkError(
                    f"no reading for {blind * 1000:.0f} ms; check the cable and the device's power"
                )
            raise Trip(
                f"missed deadlines: the loop was held up for {blind * 1000:.0f} ms; "
                "close other programs, or allow real-time priority"
            )
        if (ticks := tick - self._first_tick) >= self._ticks_a_second:
            missed = ticks - self._rows
            self._first_tick, self._rows = tick, 0
            if missed > self._limits.missed_share * ticks:
                raise Trip(f"missed deadlines: {missed} of the last {ticks} ticks; lower the rate")

    def answered(self, time: float) -> None:
        self._heard, self._unanswered = time, 0
        self._rows += 1

    def unanswered(self) -> None:
        self._unanswered += 1


def _gain_sign(controller: Controller) -> float:
    """The sign of the slowest gain. In a stable loop around a motor it is that of the motor's gain."""
    law = controller.polynomials()
    return math.copysign(1.0, np.trim_zeros(law.feedback)[-1] * np.trim_zeros(law.den)[-1])
