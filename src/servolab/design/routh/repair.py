"""Mending a linear design whose step fails on the nonlinear motor.

Friction and saturation make the figures rough in the gains, and an optimiser loses its way on them. So the
way is found by trying variants of the linear design, and then of stiff ones. The optimiser only polishes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from servolab.design.confirmation import StepTest, reachable_speed, typical_step
from servolab.design.routh.gain_limit import sensible_gain_limit
from servolab.design.routh.judge import Limits, goal_of
from servolab.design.routh.search import Search, Solution
from servolab.design.routh.step_limits import STEP_FIGURES, Room, Trials
from servolab.design.routh.variants import between, boosted, braked
from servolab.model.controller import Pid
from servolab.model.interval import Interval
from servolab.model.motor import Motor
from servolab.model.plant import Array

_ROUGHNESS = 3e-3  # more slack, for the optimiser
_JITTER_ROOM = Room(time=0.03, output=0.001)
_FOR_OTHER_CORNERS = Room(time=0.01, output=0.0005)  # when the optimiser sees only a few
_MISSED_TICKS = 0.1
_ROUNDS = 5


def repaired(search: Search, linear: Solution, within_reach: bool) -> Solution:
    """A solution that also holds for a step on every corner of the motor.

    The step is the asked one, for which limits are eased if they must be. On a rig, a typical step stands
    in for it, and a design that cannot be mended within the limits is left as it is.
    """
    test = _step_test(search, linear, within_reach)
    if test is None or not linear.limits.keys() & STEP_FIGURES:
        return linear
    bench = _Bench(search, _trials(search, test, linear.controller), linear.controller)
    if bench.passes(linear.controller, linear.limits):
        return linear
    start = bench.best_passing(boosted(linear.controller), linear.limits)
    passing = Solution(start, linear.limits) if start else _by_way_of_stiff(bench, search, linear)
    if passing is None:
        return linear
    return Solution(bench.polished(passing.controller, linear.controller, passing.limits), passing.limits)


def _by_way_of_stiff(bench: "_Bench", search: Search, linear: Solution) -> Solution | None:
    """A start that passes, between the linear design and stiff ones; None if fixed limits are not met."""
    stiff, limits = _stiff_controllers(search, linear), linear.limits
    anchors = [pid for pid in stiff if bench.passes(pid, limits)]
    if not anchors:
        closest, limits = bench.nearest([linear.controller, *stiff], limits)
        may_ease = search.problem.specification.step and limits.keys() == linear.limits.keys()
        if limits != linear.limits and not may_ease:
            return None
        anchors = [closest]
    choices = [*anchors, *between(linear.controller, anchors)]
    return Solution(bench.best_passing(choices, limits) or anchors[0], limits)


class _Bench:
    """Tries controllers on the linear plants, then on the simulated corners, as sparingly as it can."""

    def __init__(self, search: Search, trials: Trials, near: Pid) -> None:
        self.linear = search.judge(near)
        self.search = replace(search, slack=search.slack + _ROUGHNESS)
        self.trials, self.corners = trials, list(trials.corners)

    def passes(self, pid: Pid, limits: Limits) -> bool:
        if not self.linear.meets(pid, limits):
            return False
        for corner in self.corners:
            if self._excess(pid, [corner], limits).max() > self.search.slack / 2:
                # The corner that failed one controller is the likeliest to fail the next.
                self.corners.insert(0, self.corners.pop(self.corners.index(corner)))
                return False
        return True

    def best_passing(self, choices: Iterable[Pid], limits: Limits) -> Pid | None:
        stable = filter(self.linear.is_stable, dict.fromkeys(choices))
        ranked = sorted((self.linear.figure(goal_of(limits), pid), n, pid) for n, pid in enumerate(stable))
        return next((pid for *_, pid in ranked if self.passes(pid, limits)), None)

    def nearest(self, choices: Sequence[Pid], asked: Limits) -> Solution:
        """From the most promising choice, a controller that passes, and the limits as they were eased."""
        judge = self._simulating(self._telling(choices[0], asked)).judge(choices[0])
        others: Limits = {name: limit for name, limit in asked.items() if name != "settling"}
        pid = min(
            filter(judge.is_stable, choices),
            key=lambda pid: (not judge.meets(pid, others), judge.figure(list(asked)[-1], pid)),
        )
        corners = self._telling(pid, asked)
        for _ in range(_ROUNDS):
            (pid, *_), limits = self._simulating(corners).nearest([pid], asked)
            if self.passes(pid, asked):
                return Solution(pid, asked)
            if self.passes(pid, limits):
                break
            corners = [*corners, self.corners[0]]
        return Solution(pid, limits)

    def polished(self, passing: Pid, failing: Pid, limits: Limits) -> Pid:
        """The optimiser's best, with the corners on which ``failing`` fails; or as near to it as passes."""
        pid, corners = passing, self._telling(failing, limits)
        for _ in range(_ROUNDS):
            pid = self._simulating(corners).best([pid], limits).controller
            if self.passes(pid, limits):
                return pid
            if self.corners[0] in corners:
                break
            corners = [*corners, self.corners[0]]
        return self.best_passing([passing, *boosted(pid), *between(pid, [passing])], limits) or passing

    def _simulating(self, corners: Sequence[Motor]) -> Search:
        room = Room(*np.add(self.trials.room, _FOR_OTHER_CORNERS))
        return replace(
            self.search, trials=replace(self.trials, corners=list(dict.fromkeys(corners)), room=room)
        )

    def _telling(self, pid: Pid, limits: Limits) -> list[Motor]:
        """The corners that end up highest and lowest, and that overshoot most, if they come near failing."""
        excess = self._excess(pid, self.corners, limits)
        near = excess.max(axis=0) >= min(excess.max(), -0.1)
        return [self.corners[index] for index in excess.argmax(axis=0)[near]]

    def _excess(self, pid: Pid, corners: Sequence[Motor], limits: Limits) -> Array:
        """A row a corner, and a column for each way to fail."""
        steps = replace(self.trials, corners=corners).steps(pid)
        ways = []
        if "overshoot" in limits:
            ways.append(steps.excess("overshoot", limits["overshoot"]))
        if "settling" in limits:
            ways += np.hsplit(steps.excess("settling", limits["settling"]), 2)
        return np.column_stack([way.max(axis=1) for way in ways])


def _step_test(search: Search, linear: Solution, within_reach: bool) -> StepTest | None:
    """None where there is no step to try, or no gains could make it."""
    problem, pid = search.problem, linear.controller
    step = problem.specification.step or (
        typical_step(problem) if problem.hardware and within_reach else None
    )
    if not (isinstance(problem.plant, Motor) and step):
        return None
    if problem.loop == "speed" and abs(step) >= reachable_speed(problem.plant):
        return None
    settling = linear.limits.get("settling") or search.judge(pid).figure("settling", pid)
    test = StepTest.of(problem, step, settling)
    return test if test.resolution < StepTest.COARSEST else None


def _trials(search: Search, test: StepTest, near: Pid) -> Trials:
    """Every corner, with room for what the smooth simulation leaves out: quantisation and real timing."""
    on_rig = search.problem.hardware is not None
    jitter = _JITTER_ROOM if on_rig else Room(0.0, 0.0)
    room = Room(jitter.time + 10 * search.slack, jitter.output + search.slack + test.resolution)
    if on_rig and test.loop == "speed":
        # An integral does not grow in a tick that is missed, which is as if the motor were quicker.
        low, high = test.motor.time_constant
        test = replace(
            test, motor=replace(test.motor, time_constant=Interval(low * (1 - _MISSED_TICKS), high))
        )
        room = room._replace(time=room.time + _MISSED_TICKS / 2 * (not search.problem.specification.step))
    smooth = test.smoothed(longest_tick=0.15 / search.crossover(near))
    return Trials(search.problem, smooth, test.corners(), room)


def _stiff_controllers(search: Search, linear: Solution) -> list[Pid]:
    """Variants of the design that rejects a load best: they master friction and use the whole drive."""
    limits: Limits = {name: limit for name, limit in linear.limits.items() if name not in STEP_FIGURES}
    if gain_limit := sensible_gain_limit(search.problem):
        limits = {**limits, "max_gain": gain_limit}
    return braked(search.solve([linear.controller], limits).controller)
