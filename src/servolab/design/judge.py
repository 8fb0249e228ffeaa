"""How far a controller is from given limits, on a few plants, as numbers that an optimiser can follow."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from servolab.analysis.frequency import FrequencyEvaluator, Peaks, frequency_grid
from servolab.analysis.responses import ResponseEvaluator, Responses
from servolab.analysis.step_figures import SETTLING_BAND, step_figures
from servolab.design.confirmation import StepTest
from servolab.design.friction import equipped
from servolab.design.problem import Problem
from servolab.model.controller import Pid
from servolab.model.motor import Motor
from servolab.model.plant import Array, Member

Figure = Literal["ms", "max_gain", "overshoot", "settling", "iae"]
Limits = Mapping[Figure, float]

# A peak or a lobe in a stretch of its own is a smooth function of the gains; the highest of all is not.
_FREQUENCY_EDGES = np.array([0.0, 0.25, 0.6, 1.0, 1.6, 2.5, 4.0, 8.0, 30.0])  # times the crossover
_TIME_EDGES = np.array([1.0, 1.02, 1.15, 1.4, 2.0, 3.5])  # times the settling time
_HOPELESS = 30.0  # stands for an excess that is infinite or not a number
_ERROR_UNIT = 0.1  # of the step: weighs as much as a factor e in any other figure


def goal_of(limits: Limits) -> Figure:
    """The figure that is made least."""
    return "max_gain" if "settling" in limits else "iae"


class Room(NamedTuple):
    """What is left unused of the limits on a step response: a share of the time, and one of the step."""

    time: float
    output: float


@dataclass(frozen=True)
class Trials:
    """Corners of a motor that are simulated with friction and saturation, beside the linear plants."""

    test: StepTest
    corners: tuple[Motor, ...]
    room: Room


class _Steps(NamedTuple):
    """Responses to a unit reference step, a row a plant."""

    time: Array
    output: Array
    room: Room


class Judge:
    """Evaluates controllers whose crossover is near ``crossover`` rad/s.

    ``slack`` is the share of each limit that is left for the finer evaluation of the final check.
    """

    def __init__(
        self,
        problem: Problem,
        members: Sequence[Member],
        crossover: float,
        slack: float,
        trials: Trials | None = None,
    ) -> None:
        self.problem, self.crossover, self.slack, self.trials = problem, crossover, slack, trials
        self.tolerance = slack / 2  # of an excess
        # A made-up pole makes the grid reach the crossover even if the plant has nothing there.
        grid = frequency_grid([*members, Member((1.0,), (1.0, crossover))], problem.sampling)
        grid = _with_ripples(grid, max(member.delay for member in members))
        self._frequency = FrequencyEvaluator(members, problem.sampling, grid)
        self._bands = np.unique(np.searchsorted(grid, crossover * _FREQUENCY_EDGES).clip(max=len(grid) - 1))
        remembered = functools.lru_cache(maxsize=16)
        self.peaks = remembered(self._peaks)
        self._banded = remembered(self._banded_peaks)
        self._responses = remembered(ResponseEvaluator(members, problem.sampling).steps)
        self._steps = remembered(lambda pid: list(self._reference_steps(pid)))
        self._beyond = remembered(
            lambda pid, limit: (
                np.vstack([_beyond_band(steps, limit) for steps in self._steps(pid)]) / _ERROR_UNIT
            )
        )

    def is_stable(self, pid: Pid) -> bool:
        return bool(self.peaks(pid).stable.all())

    def figure(self, name: Figure, pid: Pid) -> float:
        """The least limit that a stable controller meets, slack included."""
        if name == "settling":
            return max(_settling(step, self.tolerance * _ERROR_UNIT) for step in self._steps(pid))
        if name == "overshoot":
            return 100 * max(0.0, *(step.output.max() - 1 + step.room.output for step in self._steps(pid)))
        return float(self._sizes(name, pid).max()) * (1 + self.slack)

    def excess(self, pid: Pid, limits: Limits) -> Array:
        """For a stable controller, numbers that are all at most zero just when it meets the limits."""
        parts = [self._excess(name, limit, pid).ravel() for name, limit in limits.items()]
        excess = np.concatenate([[-1.0], *parts])
        return np.where(excess < _HOPELESS, excess, _HOPELESS)

    def meets(self, pid: Pid, limits: Limits) -> bool:
        return self.is_stable(pid) and bool(self.excess(pid, limits).max() <= self.tolerance)

    def member_excess(self, pid: Pid, limits: Limits) -> Array:
        """The worst excess of each member, in their order."""
        return np.column_stack([self._excess(name, limit, pid) for name, limit in limits.items()]).max(axis=1)

    def telling_corners(self, pid: Pid, limits: Limits) -> list[Motor]:
        """The simulated corners that end up highest and lowest, and that overshoot most; none if all pass."""
        corners = self.trials.corners if self.trials else ()
        ways = []
        if "settling" in limits:
            beyond = self._excess("settling", limits["settling"], pid)
            ways += [side.max(axis=1) for side in np.hsplit(beyond, 2)]
        if "overshoot" in limits:
            ways.append(self._excess("overshoot", limits["overshoot"], pid))
        excess = np.array(ways)[:, -len(corners) :]
        near = excess[excess.max(axis=1) > -0.1]
        return [corners[row.argmax()] for row in near] if excess.max() > self.tolerance else []

    def _excess(self, name: Figure, limit: float, pid: Pid) -> Array:
        if name == "settling":
            return self._beyond(pid, limit)
        if name == "overshoot":
            # A response that creeps up to the reference leaves no room at all, and needs none.
            above = (
                steps.output.max(axis=1) - 1 - max(limit / 100 - steps.room.output, 3e-5)
                for steps in self._steps(pid)
            )
            return np.concatenate(list(above)) / _ERROR_UNIT
        return np.log(np.maximum(self._sizes(name, pid) * (1 + self.slack) / limit, 1e-3))

    def _sizes(self, name: Figure, pid: Pid) -> Array:
        if name == "iae":
            return _load_cost(self._responses(pid))
        return self._banded(pid)[name == "max_gain"]

    def _peaks(self, pid: Pid) -> Peaks:
        return self._frequency.peaks(pid)

    def _banded_peaks(self, pid: Pid) -> list[Array]:
        """Of ``|S|`` and ``|C S|``: each band's highest value, the highest of all refined between points."""
        result = []
        for curves, refined in zip(self._frequency.sensitivities(pid), self.peaks(pid), strict=False):
            bands = np.maximum.reduceat(curves, self._bands, axis=1)
            bands[np.arange(len(bands)), bands.argmax(axis=1)] = refined
            result.append(bands)
        return result

    def _reference_steps(self, pid: Pid) -> Iterator[_Steps]:
        linear = self._responses(pid)
        time = np.append(linear.time, 1e3 * linear.time[-1])
        output = np.column_stack([linear.reference, linear.reference_final])
        yield _Steps(time, output, Room(2 * self.slack, self.slack / 5))
        if self.trials:
            controller = equipped(pid, self.problem)
            runs = [self.trials.test.run(corner, controller) for corner in self.trials.corners]
            yield _Steps(runs[0].time, np.array([run.output for run in runs]), self.trials.room)


def _with_ripples(grid: Array, delay: float) -> Array:
    """A delay ripples ``|S|`` evenly in frequency, and a logarithmic grid steps over the later crests."""
    if not delay:
        return grid
    even = np.arange(4.0, 30.0, 0.25) / delay
    return np.union1d(grid, even[even < grid[-1]])


def _load_cost(responses: Responses) -> Array:
    """The IAE; or, where a load leaves an offset and the IAE grows for ever, the rate at which it does."""
    return np.where(np.isfinite(responses.iae), responses.iae, abs(responses.load_final))


def _settling(steps: _Steps, tolerance: float) -> float:
    error = abs(steps.output - 1).max(axis=0) * SETTLING_BAND / (_band(steps) + tolerance)
    return step_figures(steps.time, 1 + error, 1.0).settling / (1 - steps.room.time)


def _band(steps: _Steps) -> float:
    return max(SETTLING_BAND - steps.room.output, SETTLING_BAND / 4)


def _beyond_band(steps: _Steps, settling: float) -> Array:
    """How far each error is above the band, then below it, in each stretch from the settling time on."""
    time, error = steps.time, steps.output - 1
    edges = np.minimum(settling * (1 - steps.room.time) * _TIME_EDGES, time[-1])
    after = np.searchsorted(time, edges).clip(1)
    share = (edges - time[after - 1]) / (time[after] - time[after - 1])
    at_edges = error[:, after - 1] * (1 - share) + error[:, after] * share
    highest = np.maximum(at_edges, np.maximum.reduceat(error, after, axis=1))
    lowest = np.minimum(at_edges, np.minimum.reduceat(error, after, axis=1))
    return np.hstack([highest, -lowest]) - _band(steps)
