"""The best controller within the limits on a few plants or, if there is none, within the nearest limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from servolab.analysis.search import spanning_members
from servolab.design.problem import Problem
from servolab.design.routh.improvement import improve
from servolab.design.routh.judge import Figure, Judge, Limits, goal_of
from servolab.design.routh.targets import crossovers
from servolab.model.controller import Pid
from servolab.model.plant import PlantSample

# Where limits conflict the later one gives way: robustness is the last thing to trade for speed.
PRIORITY: tuple[Figure, ...] = ("ms", "max_gain", "overshoot", "settling")

_ELBOW_ROOM = 1.02  # a limit that has to give way goes this far past the least that was reached
_LEAST_MS = 1.05  # a loop only gets down to 1 by doing nothing


class Solution(NamedTuple):
    """A controller and the limits that it meets: the asked ones, but for those that had to give way."""

    controller: Pid
    limits: Limits


@dataclass(frozen=True)
class Search:
    """The plants that stand for the family, and the share of each limit that is kept in hand."""

    problem: Problem
    members: tuple[PlantSample, ...]
    slack: float = 1e-3

    def judge(self, near: Pid) -> Judge:
        return Judge(self.problem, self.members, self.crossover(near), self.slack)

    def solve(self, starts: Sequence[Pid], asked: Limits) -> Solution:
        """From stable starts: the least noise gain if settling is limited, else the least load IAE."""
        return self.best(*self.nearest(starts, asked))

    def worst_members(self, solution: Solution) -> list[PlantSample]:
        """Of plants that span the family, inside too, the two furthest beyond the solution's limits."""
        pool, pid = tuple(spanning_members(self.problem.family)), solution.controller
        judge = replace(self, members=pool).judge(pid)
        excess = np.where(judge.peaks(pid).stable, judge.member_excess(pid, solution.limits), np.inf)
        return [pool[index] for index in np.argsort(-excess)[:2] if excess[index] > judge.tolerance]

    def best(self, starts: Sequence[Pid], limits: Limits) -> Solution:
        """The best that is reached from starts that meet the limits."""
        goal = goal_of(limits)
        outcomes = [improve(self.judge(start), start, goal, limits) for start in starts]
        best = min(outcomes, key=lambda outcome: outcome.rank).controller
        return Solution(best if "settling" in limits else self.best_weight(best, limits), limits)

    def nearest(self, pool: Sequence[Pid], asked: Limits) -> tuple[Sequence[Pid], Limits]:
        """Controllers within the limits, which are taken on one by one and eased where they must be."""
        kept: dict[Figure, float] = {}
        for name in (name for name in PRIORITY if name in asked):
            limit = _LEAST_MS if name == "ms" and asked[name] < 1 + 3 * self.slack else asked[name]
            reached = [self._lowered(pid, name, limit, kept) for pid in pool]
            least, closest = min(reached, key=lambda pair: pair[0])
            if least <= limit:
                pool, kept[name] = [pid for figure, pid in reached if figure <= limit], limit
            elif math.isfinite(least):
                pool, kept[name] = [closest], least * _ELBOW_ROOM
        return pool, kept

    def _lowered(self, pid: Pid, name: Figure, limit: float, kept: Limits) -> tuple[float, Pid]:
        """The controller moved as near to one more limit as the kept ones allow, and the limit it meets."""
        judge, wanted = self.judge(pid), {**kept, name: limit}
        if not judge.meets(pid, wanted):
            pid = improve(judge, pid, name, kept, enough=limit * (1 - 2 * self.slack)).controller
        if judge.meets(pid, wanted):
            return limit, pid
        figure = judge.figure(name, pid) if judge.meets(pid, kept) else math.inf
        # The settling time jumps as a lobe leaves the band, so from nearby it pays to go for the band itself.
        if name == "settling" and figure < 2 * limit:
            direct = improve(judge, pid, "ms", wanted, enough=kept["ms"])
            if direct.excess == 0:
                return limit, direct.controller
        return figure, pid

    def best_weight(self, pid: Pid, limits: Limits) -> Pid:
        """A load does not see ``b``, so it is free to settle the reference soonest."""
        if not pid.ki:
            return pid
        judge = self.judge(pid)
        choices = [replace(pid, b=tenths / 10) for tenths in range(11)]
        allowed = (choice for choice in choices if judge.meets(choice, limits))
        return min(allowed, key=lambda choice: judge.figure("settling", choice), default=pid)

    def crossover(self, pid: Pid) -> float:
        """Where the gain of the nominal loop first falls away, in rad/s."""
        plant, law = self.problem.family.nominal, pid.polynomials()
        span = crossovers(self.problem, [plant], per_decade=1)
        s = 1j * np.geomspace(span[0] / 1e3, span[-1] * 1e3, 200)
        with np.errstate(all="ignore"):
            gain = abs(np.polyval(law.feedback, s) / np.polyval(law.den, s))
            gain = np.nan_to_num(gain * abs(np.polyval(plant.num, s) / np.polyval(plant.den, s)))
        high = gain >= min(1.0, 0.7 * gain.max())
        falls = np.flatnonzero(high[:-1] & ~high[1:])
        return float(s[falls[0]].imag if len(falls) else span[-1])
