"""Faults that show only over time: stall, dead sensor, runaway, oscillation. None needs a model.

Each detector is shown the run as it goes, and answers with the reason to stop, or None.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.rig import Limits

_DITHER_COUNTS = 2.5  # a resting encoder may flicker within this
_TACHO_NOISE = 0.1  # volts of offset and noise on a resting tachogenerator
_SATURATED = 0.98  # of the command limit
_MOVES = 16  # sightings of motion that tell how the shaft came to rest
_LAST_MOVES = 4
_FAST = 15.0  # rad/s; a load step may stop a slower shaft within a tick or two
_CREEPING = 2.0  # rad/s
_SLOWED = 0.75  # slowing evenly to rest leaves at most 0.6 of the speed for the last moves
_EASED = 0.9  # of the command that kept the shaft turning
_SPANS = 5  # that make up the runaway time
_DYING = 0.9  # what is left of an oscillation that dies away, after half of its swings
_RESONANCE = 8  # an error up to this many times the reference's motion may be its doing
_SLOWEST_SWING = 2.0  # seconds; loads that come and go are slower


class _Move(NamedTuple):
    time: float
    position: float
    speed: float
    command: float


class _Rest(NamedTuple):
    """How the shaft came to rest.

    Attributes
    ----------
    commands, speed : those of its last moves.
    gentle : slowly, or against the command, as friction or a load would stop it.
    abrupt : without slowing first, as a sensor dies or a shaft jams.
    """

    commands: list[float]
    speed: float
    gentle: bool
    abrupt: bool


class Stall:
    """A sensor that shows no motion although the command calls for it: a stall, or a dead sensor.

    Holding a load is neither. There the shaft stopped gently, and the command has changed little since.
    """

    def __init__(
        self, limits: Limits, hardware: Hardware, controller: Controller | None, by_tacho: bool
    ) -> None:
        self._time, self._by_tacho = limits.stall_time, by_tacho
        self._dither = _DITHER_COUNTS * hardware.radians_per_count
        self._noise = _TACHO_NOISE * abs(hardware.tacho_gain) if by_tacho else 0.0
        self._loop = controller.loop if controller else None
        self._arrived = 2 * max(controller.rest_band, self._dither) if controller else 0.0
        self._sign = _gain_sign(controller) if controller else 0.0
        self._friction = abs(controller.friction) if controller else 0.0
        self._full = _SATURATED * limits.command
        # At rest a sound loop may swing its command from one edge of the dead zone to the other.
        self._firm = min(max(limits.stall_command, 2.5 * self._friction), self._full)
        self._moves: deque[_Move] = deque(maxlen=_MOVES)
        self._position = 0.0
        self._rest: _Rest | None = None
        self._last_look = self._waited = 0.0

    def seen(
        self, time: float, reference: float, position: float, speed: float, command: float
    ) -> str | None:
        passed, self._last_look = time - self._last_look, time
        moves = abs(speed) > self._noise if self._by_tacho else abs(position - self._position) > self._dither
        if moves:
            self._moves.append(_Move(time, position, speed, command))
            self._position, self._rest, self._waited = position, None, 0.0
            return None
        rest = self._rest = self._rest or self._how_it_stopped()
        patience = self._patience(reference, position, command, rest)
        if patience is None:  # forget slowly: a command that swings is small twice a period
            self._waited = max(self._waited - passed / 2, 0.0)
            return None
        self._waited += passed
        return self._reason(command, rest, self._waited) if self._waited > patience else None

    def _how_it_stopped(self) -> _Rest:
        moves = list(self._moves)
        # The very last move may have been cut short by a fault.
        speed, earlier = self._speed_over(moves[-_LAST_MOVES:-1]), self._speed_over(moves[: 1 - _LAST_MOVES])
        slowed = abs(speed) <= max(_SLOWED * abs(earlier), _CREEPING)
        resisted = bool(moves) and self._sign * moves[-1].command * speed < 0
        gentle = bool(moves) and (slowed or resisted) and abs(speed) < _FAST
        abrupt = not gentle and not slowed and len(moves) == _MOVES
        return _Rest([move.command for move in moves[-_LAST_MOVES:]], speed, gentle, abrupt)

    def _speed_over(self, moves: list[_Move]) -> float:
        if len(moves) < 2:
            return 0.0
        if self._by_tacho:
            return sum(move.speed for move in moves) / len(moves)
        return (moves[-1].position - moves[0].position) / (moves[-1].time - moves[0].time or math.inf)

    def _patience(self, reference: float, position: float, command: float, rest: _Rest) -> float | None:
        """Seconds within which this command must move the shaft; None if it need not."""
        effort = abs(command)
        arrived = self._loop == "position" and abs(reference - position) <= self._arrived
        if effort < self._full and (arrived or (self._loop == "speed" and abs(reference) <= self._noise)):
            return None
        still_driven = rest.abrupt and effort >= max(self._friction, self._firm / 3)
        if still_driven and effort < _EASED * min(map(abs, rest.commands)):
            still_driven = self._loop is not None  # a quick motor may stop short on a recording's lower stair
        elif still_driven and abs(rest.speed) >= _FAST:
            return self._time / 4
        holding = rest.gentle and any(abs(command - earlier) < self._firm for earlier in rest.commands)
        if effort >= self._full or (effort >= self._firm and not holding):
            return self._time
        never_moved = not rest.commands and effort >= max(self._firm / 2, 1.5 * self._friction)
        return 2 * self._time if still_driven or never_moved else None

    def _reason(self, command: float, rest: _Rest, seconds: float) -> str:
        sensor = "tachogenerator" if self._by_tacho else "encoder"
        if rest.abrupt:
            return (
                f"dead sensor or stall: the {sensor} went from {rest.speed:.3g} rad/s to zero at once, "
                f"and stays there under a command of {command:.2f}; check its cable, and the shaft"
            )
        return (
            f"stall or dead sensor: the {sensor} shows no motion after {seconds:.1f} s at a command of up to "
            f"{command:.2f}; check the shaft, the motor's supply and the sensor's cable, or raise "
            "stall_command under [limits]"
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

    def __init__(
        self, limits: Limits, hardware: Hardware, controller: Controller, by_tacho: bool, pace: float
    ) -> None:
        self._limits = limits
        self._sign = _gain_sign(controller)
        self._length = pace * limits.runaway_time / _SPANS
        self._by_tacho = by_tacho
        counting = 2 * hardware.radians_per_count / self._length
        self._noise = _TACHO_NOISE * abs(hardware.tacho_gain) / 4 if self._by_tacho else counting
        self._spans: deque[_Span] = deque(maxlen=_SPANS)
        self._start = self._position = self._speeds = self._commands = 0.0
        self._count = 0

    def seen(
        self, time: float, reference: float, position: float, speed: float, command: float
    ) -> str | None:
        self._speeds += speed
        self._commands += command
        self._count += 1
        if (length := time - self._start) < self._length:
            return None
        mean = self._speeds / self._count if self._by_tacho else (position - self._position) / length
        span = _Span(time - length / 2, mean, self._sign * self._commands / self._count)
        self._start, self._position, self._speeds, self._commands, self._count = time, position, 0.0, 0.0, 0
        if span.push * span.speed < 0 and abs(span.speed) > self._noise:
            self._spans.append(span)
        else:
            self._spans.clear()
        if len(self._spans) == _SPANS and (self._overpowered() or self._feeding_itself()):
            return (
                f"runaway: the shaft reached {speed:.3g} rad/s against a command of {command:.2f}, so the "
                "sign is wrong or the load too large; check encoder_sign and tacho_gain under [hardware] "
                "with `servolab doctor`, and the sign of the gains"
            )
        return None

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


class Oscillation:
    """A command that swings from limit to limit, over and over, around an error that does not die away.

    That is how an unstable loop shows once it saturates. Swings that the reference calls for do not count.
    """

    def __init__(self, limits: Limits, controller: Controller) -> None:
        self._full = _SATURATED * limits.command
        self._on_position = controller.loop == "position"
        self._swings = limits.swings
        self._errors: list[float] = []  # the largest of each swing
        self._side = self._start = self._reference = self._moved = self._error = 0.0

    def seen(
        self, time: float, reference: float, position: float, speed: float, command: float
    ) -> str | None:
        self._moved += abs(reference - self._reference)
        self._reference = reference
        self._error = max(self._error, abs(reference - (position if self._on_position else speed)))
        if abs(command) < self._full or command * self._side > 0:
            return None
        by_itself = self._moved <= self._error / _RESONANCE and time - self._start <= _SLOWEST_SWING
        errors = self._errors = [*self._errors[1 - self._swings :], self._error] if by_itself else []
        self._side, self._start, self._moved, self._error = command, time, 0.0, 0.0
        half = self._swings // 2
        if len(errors) < self._swings or sum(errors[-half:]) < _DYING * sum(errors[:half]):
            return None
        return (
            f"oscillation: the command swung from limit to limit {self._swings} times and the error did not "
            "die away, so the loop is unstable or its gain too high for the sensor; see `servolab check`, "
            "or raise swings under [limits]"
        )


def _gain_sign(controller: Controller) -> float:
    """The sign of the slowest gain. In a stable loop around a motor it is that of the motor's gain."""
    law = controller.polynomials()
    return math.copysign(1.0, np.trim_zeros(law.feedback)[-1] * np.trim_zeros(law.den)[-1])
