"""A reference step on the nonlinear simulator, over the corners of a motor."""

from dataclasses import asdict, dataclass
from typing import Any

from servolab.analysis.step_figures import step_figures
from servolab.design.problem import Problem
from servolab.model.controller import Controller
from servolab.model.motor import Motor
from servolab.model.sampling import Sampling
from servolab.model.specification import Specification
from servolab.sim.closed_loop import simulate

_MAX_TICKS = 6000


@dataclass(frozen=True)
class StepTrial:
    """The worst figures of one step, with saturation, friction and quantisation."""

    step: float
    overshoot: float
    settling: float
    saturated: bool

    def summary(self) -> dict[str, Any]:
        return asdict(self)

    def warnings(self, asked: Specification) -> list[str]:
        return []


def try_step(problem: Problem, controller: Controller) -> StepTrial | None:
    """The specification's step on every corner; None unless the plant is a motor."""
    motor, step = problem.plant, problem.specification.step
    if not isinstance(motor, Motor) or step is None or problem.loop is None:
        return None
    duration = 3 * (problem.specification.settling or 2 * motor.time_constant.high)
    sampling = problem.sampling or Sampling(duration / 2000)
    runs = [
        simulate(m, controller, step, duration, sampling=sampling, hardware=problem.hardware)
        for m in motor.corners()
    ]
    figures = [step_figures(run.time, run.measurement(problem.loop), step) for run in runs]
    saturated = any(abs(run.command).max() >= motor.command_limit for run in runs)
    return StepTrial(step, max(f.overshoot for f in figures), max(f.settling for f in figures), saturated)
