"""Mending a linear design whose step fails on the nonlinear motor.

Friction and saturation make the figures rough in the gains, and an optimiser can lose its way. So the
optimiser is given one try near the linear design. If that fails, variants are tried, stiff ones last, and the
gentlest that passes is polished.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from servolab.design.confirmation import StepTest, reachable_speed, typical_step
from servolab.design.routh.gain_limit import sensible_gain_limit
from servolab.design.routh.judge import Limits, goal_of
from servolab.design.routh.search import Search, Solution
from servolab.design.routh.step_limits import STEP_FIGURES, Room, Trials
from servolab.design.routh.variants import between, boosted, braked, quickened
from servolab.model.controller import Pid
from servolab.model.motor import Motor
from servolab.model.plant import Array

_ROUGHNESS = 3e-3  # more slack, for the optimiser
_JITTER_ROOM = Room(time=0.03, output=0.001)
_FOR_OTHER_CORNERS = Room(time=0.01, output=0.0005)  # when the optimiser sees only a few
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
    bench.watch(linear.controller, linear.limits)
    quicker = quickened(linear.controller)
    start = quicker if bench.linear.is_stable(quicker) else linear.controller
    moved = bench.optimised(start, linear.limits)
    if bench.passes(moved, linear.limits):
        return Solution(moved, linear.limits)
    if (found := _anchors(bench, search, linear, moved)) is None:
        return linear
    anchors, limits = found
    start = bench.best_passing([*anchors, *between(linear.controller, anchors)], limits) or anchors[0]
    return Solution(bench.polished(start, limits), limits)


def _anchors(
    bench: "_Bench", search: Search, linear: Solution, moved: Pid
) -> tuple[list[Pid], Limits] | None:
    """Controllers that pass, gentle or not, and their limits; None if limits that are fixed are not met."""
    limits = linear.limits
    if louder := bench.best_passing([*boosted(linear.controller), *boosted(moved)], limits):
        return [louder], limits
    stiff = _stiff_controllers(search, linear)
    if anchors := [pid for pid in stiff if bench.passes(pid, limits)]:
        return anchors, limits
    closest, eased = bench.nearest([linear.controller, *stiff], limits)
    may_ease = search.problem.specification.step and eased.keys() == limits.keys()
    return ([closest], eased) if eased == limits or may_ease else None


class _Bench:
    """Tries controllers on the linear plants, then on the simulated corners, as sparingly as it can."""

    def __init__(self, search: Search, trials: Trials, near: Pid) -> None:
        self.linear = search.judge(near)
        self.search = replace(search, slack=search.slack + _ROUGHNESS)
        self.trials, self.corners = trials, list(trials.corners)
        self.watched: list[Motor] = []

    def passes(self, pid: Pid, limits: Limits) -> bool:
        if not self.linear.meets(pid, limits):
            return False
        for corner in self.corners:
            if not self._holds(pid, [corner], limits):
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

    def watch(self, failing: Pid, limits: Limits) -> None:
        """Show the optimiser the corners on which this controller fails."""
        self.watched += self._telling(failing, limits)

    def optimised(self, pid: Pid, limits: Limits) -> Pid:
        """Where the optimiser gets to, which may not pass. Corners that fail on the way are watched too."""
        for _ in range(_ROUNDS):
            pid = self._simulating(self.watched).best([pid], limits).controller
            if not self._holds(pid, self.watched, limits) or self.passes(pid, limits):
                break
            self.watched.append(self.corners[0])
        return pid

    def polished(self, passing: Pid, limits: Limits) -> Pid:
        """The optimiser's best from a start that passes, or as near to it as passes."""
        pid = self.optimised(passing, limits)
        if self.passes(pid, limits):
            return pid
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

    def _holds(self, pid: Pid, corners: Sequence[Motor], limits: Limits) -> bool:
        return bool(self._excess(pid, corners, limits).max() <= self.search.slack / 2)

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
    jitter = _JITTER_ROOM if search.problem.hardware else Room(0.0, 0.0)
    room = Room(jitter.time + 10 * search.slack, jitter.output + search.slack + test.resolution)
    smooth = test.smoothed(longest_tick=0.15 / search.crossover(near))
    return Trials(search.problem, smooth, test.corners(), room)


def _stiff_controllers(search: Search, linear: Solution) -> list[Pid]:
    """Variants of the design that rejects a load best: they master friction and use the whole drive."""
    limits: Limits = {name: limit for name, limit in linear.limits.items() if name not in STEP_FIGURES}
    if gain_limit := sensible_gain_limit(search.problem):
        limits = {**limits, "max_gain": gain_limit}
    return braked(search.solve([linear.controller], limits).controller)
