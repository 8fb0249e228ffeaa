"""How far a controller is from given limits, on a few plants, as numbers that an optimiser can follow."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from servolab.analysis.frequency import FrequencyEvaluator, Peaks, frequency_grid
from servolab.analysis.responses import ResponseEvaluator
from servolab.design.problem import Problem
from servolab.design.routh.step_limits import STEP_FIGURES, Room, Steps
from servolab.model.controller import Pid
from servolab.model.plant import Array, PlantSample

Figure = Literal["ms", "max_gain", "overshoot", "settling", "iae"]
Limits = Mapping[Figure, float]

# A peak in a band of its own is a smooth function of the gains; the highest of all is not.
_BANDS = np.array([0.0, 0.25, 0.6, 1.0, 1.6, 2.5, 4.0, 8.0, 30.0])  # their starts, in crossovers
_HOPELESS = 30.0  # stands for an excess that is infinite or not a number


def goal_of(limits: Limits) -> Figure:
    """The figure that is made least."""
    return "max_gain" if "settling" in limits else "iae"


class Judge:
    """Evaluates controllers whose crossover is near ``crossover`` rad/s.

    ``slack`` is the share of each limit that is left for the finer evaluation of the final check.
    With ``trials``, nonlinear steps count beside the linear ones.
    """

    def __init__(
        self,
        problem: Problem,
        members: Sequence[PlantSample],
        crossover: float,
        slack: float,
    ) -> None:
        self.problem, self.crossover, self.slack, self.trials = problem, crossover, slack, None
        self.tolerance = slack / 2  # of an excess
        grid = _frequencies(problem, members, crossover)
        self._frequency = FrequencyEvaluator(members, problem.sampling, grid)
        self._bands = np.unique(np.searchsorted(grid, crossover * _BANDS).clip(max=len(grid) - 1))
        remembered = functools.lru_cache(maxsize=16)
        self._peaks = remembered(self._frequency.peaks)
        self._banded = remembered(self._banded_peaks)
        self._responses = remembered(ResponseEvaluator(members, problem.sampling).steps)
        self._steps = remembered(self._reference_steps)

    def peaks(self, pid: Pid) -> Peaks:
        return self._peaks(_feedback(pid))

    def is_stable(self, pid: Pid) -> bool:
        return bool(self.peaks(pid).stable.all())

    def figure(self, name: Figure, pid: Pid) -> float:
        """The least limit that a stable controller meets, slack included."""
        if name in STEP_FIGURES:
            return max(steps.figure(name, self.tolerance) for steps in self._steps(pid))
        return float(self._sizes(name, pid).max()) * (1 + self.slack)

    def excess(self, pid: Pid, limits: Limits) -> Array:
        """For a stable controller, numbers that are all at most zero just when it meets the limits."""
        parts = (self._excess(name, limit, pid).ravel() for name, limit in limits.items())
        excess = np.concatenate([[-1.0], *parts])
        return np.where(excess < _HOPELESS, excess, _HOPELESS)

    def member_excess(self, pid: Pid, limits: Limits) -> Array:
        """The worst excess of each member, in their order."""
        return np.hstack([self._excess(name, limit, pid) for name, limit in limits.items()]).max(axis=1)

    def meets(self, pid: Pid, limits: Limits) -> bool:
        singly = (self.excess(pid, {name: limit}).max() <= self.tolerance for name, limit in limits.items())
        return self.is_stable(pid) and all(singly)

    def _excess(self, name: Figure, limit: float, pid: Pid) -> Array:
        if name in STEP_FIGURES:
            return np.vstack([steps.excess(name, limit) for steps in self._steps(pid)])
        return np.log(np.maximum(self._sizes(name, pid) * (1 + self.slack) / limit, 1e-3))

    def _sizes(self, name: Figure, pid: Pid) -> Array:
        if name != "iae":
            return self._banded(_feedback(pid))[name == "max_gain"]
        # Where a load leaves an offset the IAE grows for ever, and what counts is how fast.
        responses = self._responses(pid)
        return np.where(np.isfinite(responses.iae), responses.iae, abs(responses.load_final))

    def _banded_peaks(self, pid: Pid) -> list[Array]:
        """Of ``|S|`` and ``|C S|``: each band's highest value, the highest of all refined between points."""
        result = []
        for curves, refined in zip(self._frequency.sensitivities(pid), self._peaks(pid), strict=False):
            bands = np.maximum.reduceat(curves, self._bands, axis=1)
            bands[np.arange(len(bands)), bands.argmax(axis=1)] = refined
            result.append(bands)
        return result

    def _reference_steps(self, pid: Pid) -> list[Steps]:
        responses = self._responses(pid)
        time = np.append(responses.time, 1e3 * responses.time[-1])
        output = np.column_stack([responses.reference, responses.reference_final])
        linear = Steps(time, output, Room(2 * self.slack, self.slack / 5))
        return [linear]


def _feedback(pid: Pid) -> Pid:
    """Without the reference's weights, which the loop does not see."""
    return pid if (pid.b, pid.c) == (1.0, 0.0) else replace(pid, b=1.0, c=0.0)


def _frequencies(problem: Problem, members: Sequence[PlantSample], crossover: float) -> Array:
    # A made-up pole makes the grid reach the crossover even if the plant has nothing there.
    grid = frequency_grid([*members, PlantSample((1.0,), (1.0, crossover))], problem.sampling)
    if not (delay := max(member.delay for member in members)):
        return grid
    # A delay ripples |S| evenly in frequency, and a logarithmic grid steps over the later crests.
    even = np.arange(4.0, 30.0, 0.25) / delay
    return np.union1d(grid, even[even < grid[-1]])
