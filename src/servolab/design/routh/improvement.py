"""Lowering one figure of a controller while the others stay within their limits, by SQP."""

import contextlib
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from servolab.design.routh.judge import Figure, Judge, Limits
from servolab.model.controller import Pid
from servolab.model.plant import Array

# The gentlest controller would have next to no integral. This spends about 2 % of noise gain on one.
_INTEGRAL_WORTH = 0.02
_RANGE = 12.0  # of each coordinate
_REACH = 1.5  # of one run; the next starts where it ended
_LEAST_REACH = 0.03
_RUNS = 10
_ITERATIONS = 25
_WORTH_ANOTHER_RUN = 3e-3
_WORK = 300  # controllers evaluated in all runs
_SIMULATED_WORK = 220  # steps simulated
_PATIENCE = 6  # iterations without progress
_STANDSTILL = 1e-4
_EAGERNESS = 4.0
_BREACH_PRICE = 30.0
_UNSTABLE = 10.0  # the excess of an unstable loop
_NEVER = 1e3  # radians at the crossover: stands for a settling time that is infinite


@dataclass(frozen=True)
class Outcome:
    """``excess`` is zero if the limits are met; ``cost`` is about the logarithm of the figure."""

    controller: Pid
    excess: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost


class _Coordinates:
    """Scale-free coordinates around a controller: logarithms, but for ``kp``, which may cross zero."""

    def __init__(self, origin: Pid, judge: Judge, limits: set[Figure]) -> None:
        problem = judge.problem
        self.origin = origin
        self.logarithmic = [name for name in ("ki", "kd", "tf") if getattr(origin, name)]
        self.weights = ["b"] * (problem.has_integral and bool(limits & {"settling", "overshoot"}))
        self.weights += ["c"] * (problem.has_derivative and "settling" in limits)
        size = math.hypot(origin.kp, origin.ki / judge.crossover)
        self.unit = math.copysign(0.3 * size, origin.kp)
        # Against a derivative, a kp of the other sign would make a lag out of what is meant as a lead.
        least_kp = 1e-3 if problem.has_derivative and "settling" in limits else -_RANGE
        self.start = np.array(
            [math.asinh(origin.kp / self.unit), *np.zeros(len(self.logarithmic))]
            + [getattr(origin, name) for name in self.weights]
        )
        self.lower = np.array([least_kp] + [-_RANGE] * len(self.logarithmic) + [0.0] * len(self.weights))
        self.upper = np.array([_RANGE] * (1 + len(self.logarithmic)) + [1.0] * len(self.weights))
        if origin.tf:
            shortest = problem.sampling.dt / 100 if problem.sampling else 1e-4 / judge.crossover
            self.lower[len(self.logarithmic)] = min(0.0, math.log(shortest / origin.tf))

    def controller(self, point: Array) -> Pid:
        kp, *others = point.tolist()
        gains = {
            n: getattr(self.origin, n) * math.exp(x) for n, x in zip(self.logarithmic, others, strict=False)
        }
        gains.update(zip(self.weights, others[len(self.logarithmic) :], strict=False))
        return replace(self.origin, kp=self.unit * math.sinh(kp), **gains)


class _Finished(Exception):
    """The figure is low enough, or the work is used up: counted in evaluations, so that results repeat."""


class _Stalled(Exception):
    """A run makes no progress. A new one, from the best point and with no curvature learnt, may."""


class _Program:
    """A point is the controller's coordinates, a ceiling on the goal's figure, and a breach of the limits.

    The breach is dear but allowed, so that every step of the SQP exists, from any start.
    """

    def __init__(self, judge: Judge, start: Pid, goal: Figure, limits: Limits, enough: float) -> None:
        self.judge, self.goal, self.limits, self.enough = judge, goal, limits, enough
        self.space = _Coordinates(start, judge, {goal, *limits})
        # Overshoot may be zero, so its logarithm is taken from ten points lower.
        self._shift = 10.0 * (goal == "overshoot")
        self._worth = _INTEGRAL_WORTH * (goal == "max_gain" and "settling" in limits and start.ki != 0)
        self.lower = np.append(self.space.lower, [self._level(0.0), 0.0])
        self.upper = np.append(self.space.upper, [np.inf, np.inf])
        self.slope = np.append(0 * self.space.start, [1.0, _BREACH_PRICE])
        self.slope[1] -= self._worth  # log ki comes second, where there is one
        self.best, self.merit = Outcome(start, math.inf, math.inf), math.inf
        self.point = np.append(self.space.start, [0.0, 0.0])
        self._seen: set[Pid] = set()
        self._size = 0
        self._merits: list[float] = []  # at each iteration of a run

    def _level(self, figure: float) -> float:
        return math.log(min(max(figure, self.enough, 1e-300), 1e300) + self._shift)

    def room(self, point: Array) -> Array:
        """Not negative where the ceiling and the breach cover the controller's figures."""
        controller = self.space.controller(point[:-2])
        if self._seen and not self.judge.is_stable(controller):
            return np.full(self._size, -_UNSTABLE)
        excess = self.judge.excess(controller, self.limits)
        if controller not in self._seen:
            self._remember(point, controller, float(excess.max(initial=0.0)))
        above = self.judge.excess(controller, {self.goal: math.exp(point[-2]) - self._shift})
        self._size = len(excess) + len(above)
        # Aiming a little inside the limits makes the points on the way count as within them.
        return np.append(point[-1] - excess - self.judge.tolerance, -above)

    def _remember(self, point: Array, controller: Pid, excess: float) -> None:
        figure = self.judge.figure(self.goal, controller)
        level = self._level(figure if math.isfinite(figure) else _NEVER / self.judge.crossover)
        cost = level - self._worth * math.log(abs(controller.ki) or 1.0)
        outcome = Outcome(controller, excess if excess > self.judge.tolerance else 0.0, cost)
        self.best = min(self.best, outcome, key=lambda outcome: outcome.rank)
        # A point just outside the limits may be far ahead of the best one inside; the next run starts there.
        if (merit := cost + _BREACH_PRICE * outcome.excess) < self.merit:
            self.merit, self.point = merit, np.append(point[:-2], [level, excess])
        self._seen.add(controller)
        if len(self._seen) > (
            _SIMULATED_WORK / len(trials.corners) if (trials := self.judge.trials) else _WORK
        ):
            raise _Finished
        if outcome.excess == 0 and self.enough and figure <= self.enough * (1 + self.judge.slack):
            raise _Finished

    def _slopes(self, point: Array, upper: Array) -> Array:
        """Forward differences, long enough to step over the noise of the evaluation."""
        self._merits.append(self.merit)
        patience = _PATIENCE // 2 if self.judge.trials else _PATIENCE
        if len(self._merits) > patience and self._merits[-1 - patience] - self.merit < _STANDSTILL:
            raise _Stalled
        here, step = self.room(point), 5e-3 if self.judge.trials else 1.5e-3
        steps = np.diag(np.where(point + step > upper, -step, step))
        return np.column_stack([(self.room(point + change) - here) / change.sum() for change in steps])

    def run(self, reach: float) -> bool:
        """One SQP within ``reach`` of the best point. Says whether it converged well inside that box."""
        reaches = np.append(np.full(len(self.point) - 2, reach), [4 * reach, np.inf])
        origin = self.point.clip(self.lower, self.upper)
        lower, upper = np.maximum(self.lower, origin - reaches), np.minimum(self.upper, origin + reaches)
        # The first steps are as long as the slope, and a short one would pass for convergence.
        slope = self.slope * (1.0 if self.judge.trials else _EAGERNESS)
        self._merits.clear()
        with warnings.catch_warnings(), contextlib.suppress(_Stalled):
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                lambda point: slope @ point,
                origin,
                jac=lambda _: slope,
                method="SLSQP",
                bounds=np.transpose([lower, upper]),
                constraints={
                    "type": "ineq",
                    "fun": lambda point: self.room(point.clip(lower, upper)),
                    "jac": lambda point: self._slopes(point.clip(lower, upper), upper),
                },
                options={"maxiter": _ITERATIONS, "ftol": 0.8 * self.judge.tolerance},
            )
            return bool(result.success and (abs(result.x - origin) < 0.99 * reaches).all())
        return False


def improve(judge: Judge, start: Pid, goal: Figure, limits: Limits, enough: float = 0.0) -> Outcome:
    """From a stable controller, the nearest one with the least ``goal`` within the ``limits``.

    The search ends once the figure is down to ``enough``.
    """
    program = _Program(judge, start, goal, limits, enough)
    reach = _REACH / 3 if judge.trials else _REACH
    with contextlib.suppress(_Finished):
        program.room(program.point)
        for _ in range(_RUNS):
            before = program.merit
            if program.run(reach):
                break
            if before - program.merit < _WORTH_ANOTHER_RUN:
                reach /= 4
            if reach < _LEAST_REACH:
                break
    return program.best
