"""A reference step on the nonlinear simulator, over the corners of a motor."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from servolab.design.friction import count_size, top_speed
from servolab.design.problem import Problem
from servolab.errors import InputError
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.motor import Loop, Motor
from servolab.model.plant import Array
from servolab.model.sampling import Sampling
from servolab.model.specification import Specification
from servolab.model.step_info import SETTLING_BAND, step_info
from servolab.sim.closed_loop import simulate

_CONTINUOUS_TICKS = 2000
_FEWEST_TICKS = 300
_MAX_TICKS = 8000
_LONGEST_SLEW = 1000
_LEAST_COUNTS = 1000
_SPEED_LEVELS = 2048


@dataclass(frozen=True)
class StepTrial:
    """The worst figures of one step, with saturation, friction and quantisation.

    Attributes
    ----------
    overshoot, settling : percent and seconds; ``settling`` is infinite if a run ends outside the band.
    effort : the largest command, as a share of the limit.
    hunts : whether the shaft still moved to and fro at the end of a position step.
    resolution : what the sensor can tell apart, in percent of the step.
    """

    step: float
    overshoot: float
    settling: float
    effort: float
    hunts: bool
    resolution: float

    @property
    def saturated(self) -> bool:
        return self.effort > 1 - 1e-9

    def misses(self, asked: Specification) -> bool:
        too_high = asked.overshoot is not None and self.overshoot > max(asked.overshoot, 3 * self.resolution)
        return too_high or self.settling > (asked.settling or math.inf)

    def summary(self) -> dict[str, Any]:
        return {**asdict(self), "saturated": self.saturated}


class StepRun(NamedTuple):
    """One corner's output as a share of the step."""

    time: Array
    output: Array
    command: Array


@dataclass(frozen=True)
class StepTest:
    """A step, and the simulated rig on which it is tried for ``duration`` seconds."""

    COARSEST: ClassVar = SETTLING_BAND / 6  # the resolution at which the band can still be held

    motor: Motor
    loop: Loop
    step: float
    duration: float
    sampling: Sampling
    hardware: Hardware

    @classmethod
    def of(cls, problem: Problem, step: float, settling: float) -> "StepTest":
        """For a loop that is expected to settle in ``settling`` seconds while the drive keeps up."""
        motor = problem.plant
        if not (isinstance(motor, Motor) and problem.loop):
            raise InputError("only a [motor] has friction and saturation to simulate; leave out --step")
        if (slew := _slew_time(motor, problem, step)) > _LONGEST_SLEW * motor.time_constant.high:
            raise InputError(
                f"--step {step:g} takes {slew:.3g} s at full command, over the limit of {_LONGEST_SLEW} "
                "time constants; check its unit"
            )
        expected = settling if math.isfinite(settling) else 4 * motor.time_constant.high
        duration = 2.5 * max(expected, slew)
        sampling = problem.sampling or Sampling(duration / _CONTINUOUS_TICKS)
        sampling = _coarsened(sampling, duration / _MAX_TICKS)
        hardware = problem.hardware or _assumed_hardware(motor, problem.loop, step, sampling)
        return cls(motor, problem.loop, step, duration, sampling, hardware)

    @property
    def resolution(self) -> float:
        """The least change that the sensor shows, as a share of the step."""
        window = max(self.sampling.window, round(self.hardware.speed_window / self.sampling.dt), 1)
        per_count = 1.0 if self.loop == "position" else 1 / (window * self.sampling.dt)
        return self.hardware.radians_per_count * per_count / abs(self.step)

    def corners(self) -> list[Motor]:
        """The extreme motors. Each is alike in both directions, and together they span both."""
        return self.motor.both_ways().corners()

    def smoothed(self, longest_tick: float) -> "StepTest":
        """Shorter, coarser in time and without quantisation: quick, and fit to be differentiated."""
        ideal = Hardware(counts_per_turn=self.hardware.counts_per_turn * 1e6, pwm_bits=32, speed_window=0.0)
        duration = self.duration * 2 / 3
        dt = min(max(longest_tick, duration / _CONTINUOUS_TICKS), duration / _FEWEST_TICKS)
        return replace(self, duration=duration, sampling=_coarsened(self.sampling, dt), hardware=ideal)

    def run(self, corner: Motor, controller: Controller) -> StepRun:
        trace = simulate(
            corner, controller, self.step, self.duration, sampling=self.sampling, hardware=self.hardware
        )
        output = trace.position if self.loop == "position" else trace.speed
        if self.loop == "speed" and self.hardware.speed_sensor == "tacho":
            # Ripple is wider than the settling band, so the shaft is judged by the encoder.
            window = replace(self.hardware, speed_sensor="encoder").window(self.sampling.dt)
            before = np.concatenate([np.zeros(window), trace.position])[: len(output)]
            output = (trace.position - before) / (window * self.sampling.dt)
        return StepRun(trace.time, output / self.step, trace.command)

    def trial(self, controller: Controller) -> StepTrial:
        runs = [self.run(corner, controller) for corner in self.corners()]
        figures = [step_info(run.time, run.output, 1.0) for run in runs]
        return StepTrial(
            self.step,
            overshoot=max(figure.overshoot for figure in figures),
            settling=max(figure.settling for figure in figures),
            effort=float(max(abs(run.command).max() for run in runs)) / self.motor.command_limit,
            hunts=self.loop == "position" and any(map(self._hunts, runs)),
            resolution=100 * self.resolution,
        )

    def _hunts(self, run: StepRun) -> bool:
        tail = run.output[-len(run.output) // 4 :] * self.step
        backtracked = abs(np.diff(tail)).sum() - np.ptp(tail)
        return bool(backtracked > np.ptp(tail) + 4 * self.hardware.radians_per_count)


def typical_step(problem: Problem) -> float | None:
    """A step that a motor makes in the asked time with most of its drive to spare; None for a plant."""
    motor = problem.plant
    if not isinstance(motor, Motor):
        return None
    lag = motor.time_constant.high
    time = min(problem.specification.settling or lag, lag)
    speed = reachable_speed(motor) * -math.expm1(-time / lag)
    if problem.loop == "speed":
        step = max(0.45 * speed, reachable_speed(motor) / 10)
    else:
        step = max(0.1 * speed * time, _LEAST_COUNTS * count_size(motor, problem.hardware))
    return float(f"{step:.1g}") if speed > 0 else None


def reachable_speed(motor: Motor) -> float:
    """The speed that the weakest motor holds at full command, against its friction."""
    dead_zone = motor.both_ways().dead_zone.high
    return top_speed(motor) * max(0.0, 1 - dead_zone / motor.command_limit)


def _slew_time(motor: Motor, problem: Problem, step: float) -> float:
    """Roughly the seconds that the step takes at full command."""
    lag, speed = motor.time_constant.high, reachable_speed(motor) or top_speed(motor)
    if problem.loop == "speed":
        return -lag * math.log1p(-min(abs(step) / speed, 0.99))
    return abs(step) / speed + 2 * min(lag, math.sqrt(lag * abs(step) / speed))


def _coarsened(sampling: Sampling, dt: float) -> Sampling:
    """With ticks no shorter than ``dt``, and as nearly as they allow the same lag."""
    if sampling.dt >= dt:
        return sampling
    window = min(sampling.window, 1)
    return Sampling(dt, max(0.0, sampling.equivalent_delay - (1 + window) * dt / 2), window)


def _assumed_hardware(motor: Motor, loop: Loop, step: float, sampling: Sampling) -> Hardware:
    """Without a rig: an encoder in the motor's own unit, fine enough for a usable speed at this step."""
    count = count_size(motor, None)
    if loop == "speed":
        span = np.clip(4 * abs(step), top_speed(motor) / _SPEED_LEVELS, top_speed(motor))
        count = min(count, float(span) / _SPEED_LEVELS * sampling.dt * max(sampling.window, 1))
    return Hardware(counts_per_turn=2 * math.pi / count, speed_window=0.0)
