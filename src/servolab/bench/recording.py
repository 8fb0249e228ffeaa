"""Recording a rig in open loop, for identification."""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from servolab.bench import preflight
from servolab.bench.excitations import Excitation, plan_excitation
from servolab.bench.loop import Job
from servolab.bench.preflight import Override
from servolab.bench.session import Notify, RunResult, run_job, setup_on
from servolab.bench.watcher import Watcher
from servolab.errors import InputError
from servolab.files import PathLike
from servolab.model.control_law import Measurement, Setpoint
from servolab.model.rig import Limits, Rig

_NEAR = 0.8  # of a limit: where the recording turns away from it
_BACK_OFF = 0.6  # what remains of the command when the speed comes near its limit
_LOOK_AHEAD = 0.04  # seconds that a change of command takes to show in the speed


def record(
    rig: Rig,
    path: PathLike,
    excitation: Excitation | None = None,
    *,
    rate: float | None = None,
    port: str | None = None,
    overrides: Collection[Override] = (),
    watcher: Watcher | None = None,
    notify: Notify | None = None,
    origin: str | None = None,
) -> RunResult:
    """Drive the motor in open loop and log it to ``path``; otherwise as ``run_controller``.

    The default is a staircase of 24 s in both directions, scaled to the rig's command limit. Any
    excitation is lowered when the speed nears its limit, and mirrored when the travel does.
    """
    excitation = excitation or plan_excitation(limit=rig.limits.command)
    rate = rig.rate if rate is None else rate
    preflight.require_runnable(rate, excitation.duration)
    if excitation.peak > rig.limits.command:
        raise InputError(
            f"{rig.name}: level {excitation.peak:g} is past the command limit of {rig.limits.command:g}; "
            "give smaller levels"
        )
    rig = replace(rig, rate=rate)
    setup = setup_on(rig, signal=excitation.words, overrides=tuple(sorted(set(overrides))), origin=origin)
    job = Job(setup, rig.limits, _OpenLoop(excitation, rig.limits), excitation.duration, Path(path), watcher)
    return run_job(rig, job, port, (), notify)


class _OpenLoop:
    """The loop's policy: the excitation, kept within the limits without a model of the motor."""

    def __init__(self, excitation: Excitation, limits: Limits) -> None:
        self._level = excitation.at
        self._top_speed = _NEAR * limits.speed
        self._fence = _Fence(_NEAR * limits.travel) if limits.travel else None
        self._scale = 1.0
        self._time = self._speed = self._gain = self._lowered = 0.0

    def decide(self, measurement: Measurement) -> tuple[Setpoint, float]:
        time, position, speed = measurement
        if time - self._time >= _LOOK_AHEAD:
            self._time, self._speed, self._gain = time, abs(speed), abs(speed) - self._speed
        nearing = self._gain > 0 and abs(speed) + self._gain > self._top_speed
        if nearing and time - self._lowered > 2 * _LOOK_AHEAD:
            self._scale, self._lowered = self._scale * _BACK_OFF, time
        command = self._scale * self._level(time)
        return Setpoint(0.0), self._fence.kept_in(position, command) if self._fence else command

    def steer(self, set_point: float) -> None:
        """An open loop has no set-point."""

    def figures(self) -> None:
        """Nor a step response."""


class _Fence:
    """Turns the shaft back in time to stay within ``±reach`` rad.

    Against friction and the strongest command that drove it, a shaft stops in less than the distance over
    which it gathered its speed.
    """

    def __init__(self, reach: float) -> None:
        self._reach = reach
        self._mirror = 1.0
        self._position = self._turned_at = self._heading = self._strongest = self._brake = 0.0

    def kept_in(self, position: float, command: float) -> float:
        travelled, self._position = position - self._position, position
        if travelled * self._heading <= 0:
            self._turned_at, self._heading = position - travelled, travelled
            self._strongest = self._brake = 0.0
        if self._brake:
            return self._brake
        mirrored = self._mirror * command
        if abs(mirrored) > abs(self._strongest) and mirrored * self._strongest >= 0:
            self._strongest = mirrored
        stops_by = 2 * position - self._turned_at
        if travelled and math.copysign(1.0, travelled) * stops_by > self._reach:
            self._brake = -self._strongest
            if mirrored * self._strongest > 0:
                self._mirror = -self._mirror
        return self._brake or mirrored
