"""Running a controller on a rig."""

import math
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from servolab.bench import preflight, references
from servolab.bench.loop import Job
from servolab.bench.preflight import Override
from servolab.bench.references import Reference
from servolab.bench.session import Notify, RunResult, run_job, setup_on
from servolab.bench.watcher import Watcher
from servolab.files import PathLike
from servolab.model.control_law import Measurement, Setpoint
from servolab.model.controller import Controller
from servolab.model.law import RunningController
from servolab.model.rig import Rig
from servolab.model.simulation import Disturbance
from servolab.model.step_info import SETTLING_BAND, StepInfo, step_info
from servolab.model.units import RIG_COMMAND_UNIT, RIG_UNITS

_SMALL_STEPS = {"position": 1.0, "speed": 10.0}


def run_controller(
    rig: Rig,
    controller: Controller,
    reference: float | Callable[[float], float] | None,
    duration: float | None,
    path: PathLike,
    *,
    rate: float | None = None,
    port: str | None = None,
    changes: Collection[Disturbance] = (),
    overrides: Collection[Override] = (),
    watcher: Watcher | None = None,
    notify: Notify | None = None,
    origin: str | None = None,
) -> RunResult:
    """Check, arm, close the loop, and log it to ``path``. A file that is there is moved aside.

    Parameters
    ----------
    reference : a step in rad or rad/s, or a function of seconds such as those of ``bench.references``.
        None for the step that the controller was designed for, or else a small one.
    duration : seconds; None for the reference's own.
    rate : Hz; by default the one that the controller was designed for, or else the rig's.
    port : in place of the rig file's.
    changes : of load, friction and brake on a simulated rig, beside those in its file.
    overrides : checks to skip before arming.
    notify : hears each warning when it arises; the result holds them too.
    origin : the command line, for the log.

    A tripped guard, a lost link and a full disk end the run, and the result tells. A failed check raises
    Refusal, and a signal raises ``Interrupted`` once the motor is stopped and the log complete.
    """
    if reference is None:
        reference = _usual_step(rig, controller, overrides)
    if not isinstance(reference, Reference):
        reference = Reference(reference) if callable(reference) else references.step(reference)
    duration = reference.duration if duration is None else duration
    if rate is None:
        rate = 1 / controller.sampling.dt if controller.sampling else rig.rate
    preflight.require_runnable(rate, duration)
    simulation = replace(rig.simulation, changes=(*rig.simulation.changes, *changes))
    rig = replace(rig, rate=rate, simulation=simulation)
    converted = preflight.in_rig_units(rig, controller, overrides)
    peak = reference.peak(duration) if reference.peak else 0.0
    if converted.loop == "position" and "travel" not in overrides:
        preflight.check_travel(rig, peak)
    if "stability" not in overrides:
        preflight.check_stability(rig, converted)
    setup = setup_on(
        rig,
        controller=converted,
        signal=reference.words,
        step=reference.step,
        overrides=tuple(sorted(set(overrides))),
        origin=origin,
    )
    policy = ClosedLoop(converted, reference, rig)
    job = Job(setup, rig.limits, policy, duration, Path(path), watcher)
    warnings = [*reference.notes, *_warnings(rig, controller, peak, overrides)]
    return run_job(rig, job, port, warnings, notify, simulated_only=bool(changes))


def _usual_step(rig: Rig, controller: Controller, overrides: Collection[Override]) -> float:
    asked = preflight.in_rig_units(rig, controller, overrides).specification
    return asked.step if asked and asked.step else _SMALL_STEPS[preflight.loop_on(rig, controller)]


def _warnings(rig: Rig, controller: Controller, peak: float, overrides: Collection[Override]) -> list[str]:
    warnings = []
    rig_unit = RIG_UNITS[preflight.loop_on(rig, controller)]
    units = {
        "measurement": (controller.measurement_unit, rig_unit),
        "command": (controller.command_unit, RIG_COMMAND_UNIT),
    }
    if unnamed := [f"its {what} in {own}" for what, (given, own) in units.items() if given is None]:
        warnings.append(f"the controller names no unit, so the rig's is taken: {' and '.join(unnamed)}")
    for what, (given, own) in units.items():
        if given not in (None, own) and "units" not in overrides:
            warnings.append(f"the controller's {what} is converted from {given} to the rig's {own}")
    designed, actual = controller.sampling, rig.hardware.sampling(rig.dt, controller.loop)
    if designed and not math.isclose(designed.dt, actual.dt, rel_tol=1e-3):
        warnings.append(f"the controller was designed for {1 / designed.dt:g} Hz and runs at {rig.rate:g} Hz")
    elif designed and actual.equivalent_delay > 1.001 * designed.equivalent_delay:
        warnings.append(
            f"the controller was designed for {designed.equivalent_delay * 1000:.3g} ms of sampling lag and "
            f"this rig has {actual.equivalent_delay * 1000:.3g} ms; design with --rig to allow for it"
        )
    if controller.loop == "speed" and peak > rig.limits.speed:
        warnings.append(f"the reference reaches {peak:g} rad/s, past the speed limit of {rig.limits.speed:g}")
    return warnings


class ClosedLoop:
    """The loop's policy: the controller, following the reference or a watcher's set-point."""

    def __init__(self, controller: Controller, reference: Reference, rig: Rig) -> None:
        self._update = RunningController(controller, rig.dt, rig.limits.command).update
        self._on_position = controller.loop == "position"
        self._reach = (rig.limits.travel or math.inf) if self._on_position else rig.limits.speed
        self._reference, self._dt, self._tick = reference.at, rig.dt, -1
        self._response = _StepResponse(reference.step) if reference.step else None

    def decide(self, reading: Measurement) -> tuple[Setpoint, float]:
        time, position, speed = reading
        missed, self._tick = round(time / self._dt) - self._tick - 1, round(time / self._dt)
        reference = float(self._reference(time))
        measurement = position if self._on_position else speed
        if response := self._response:
            response.add(time, measurement)
        return Setpoint(reference), float(self._update(reference, measurement, missed))

    def steer(self, set_point: float) -> None:
        if math.isfinite(set_point) and abs(set_point) <= self._reach:
            self._response, self._reference = None, lambda _: set_point

    def figures(self) -> StepInfo | None:
        return self._response.figures() if self._response else None


class _StepResponse:
    """Keeps only the samples that decide a step's figures, so that a long run needs no more memory."""

    def __init__(self, target: float) -> None:
        self._target = target
        self._peak = self._last_outside = (0.0, 0.0)
        self._next_inside: tuple[float, float] | None = None

    def add(self, time: float, measurement: float) -> None:
        share = measurement / self._target
        if share > self._peak[1]:
            self._peak = time, share
        if not abs(share - 1) <= SETTLING_BAND:
            self._last_outside, self._next_inside = (time, share), None
        elif self._next_inside is None:
            self._next_inside = time, share

    def figures(self) -> StepInfo:
        samples = {(0.0, 0.0), self._peak, self._last_outside, self._next_inside or self._last_outside}
        time, share = np.array(sorted(samples)).T
        return step_info(time, share, 1.0)
