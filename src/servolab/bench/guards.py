"""The guards: each sees every tick, and raises :class:`Trip` to stop the motor. They do no I/O."""

import math
from collections.abc import Callable

from servolab.bench.faults import Oscillation, Runaway, Stall
from servolab.errors import LinkError, Refusal
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.rig import Limits

_LOOK_EVERY = 0.0045  # seconds; faults take tenths of one to show, and so look alike from 200 Hz up


class Trip(Refusal):
    """A guard's verdict. Its message starts with the guard's name."""


class Guards:
    """The guards on the signals. ``controller`` is in the rig's units; None in open loop."""

    def __init__(self, limits: Limits, hardware: Hardware, controller: Controller | None) -> None:
        self._limits = limits
        self._travel = limits.travel or math.inf
        by_tacho = hardware.speed_sensor == "tacho" and not (controller and controller.loop == "position")
        self._detectors: list[Stall | Runaway | Oscillation] = [Stall(limits, hardware, controller, by_tacho)]
        if by_tacho and limits.travel:  # the travel guard needs a live encoder
            self._detectors.append(Stall(limits, hardware, controller, by_tacho=False))
        if controller:  # the slower pace sees a weak controller's runaway through a coarse encoder
            self._detectors += [Runaway(limits, hardware, controller, by_tacho, pace) for pace in (1, 3)]
            self._detectors.append(Oscillation(limits, controller))
        self._next_look = 0.0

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
        if time >= self._next_look:
            self._next_look = time + _LOOK_EVERY
            for detector in self._detectors:
                if reason := detector.seen(time, reference, position, speed, command):
                    raise Trip(reason)


class DeadlineGuard:
    """The guard on missed deadlines and readings. Times are the host's seconds since the first deadline."""

    def __init__(self, limits: Limits, dt: float, silent_for: Callable[[float], LinkError]) -> None:
        self._limits, self._silent_for = limits, silent_for
        self._blind = limits.blind_time + dt
        self._ticks_a_second = round(1 / dt)
        self._heard = -dt
        self._unanswered = self._first_tick = self._rows = 0

    def check(self, tick: int, time: float) -> None:
        """Judge the start of a tick, before a command that may have grown old is sent."""
        if (blind := time - self._heard) > self._blind:
            if self._unanswered > 1:
                raise self._silent_for(blind)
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
