"""Mending a linear design whose step fails on the nonlinear motor.

Friction and saturation make the figures rough in the gains, and an optimiser loses its way on them. So the
way is found by trying: from the linear design toward stiff ones that pass. The optimiser only polishes.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from servolab.design.confirmation import StepTest, reachable_speed, typical_step
from servolab.design.gain_limit import sensible_gain_limit
from servolab.design.judge import Limits, goal_of
from servolab.design.search import Search, Solution
from servolab.design.step_limits import STEP_FIGURES, Room, Trials
from servolab.model.controller import Pid
from servolab.model.interval import Interval
from servolab.model.motor import Motor
from servolab.model.plant import Array

_ROUGHNESS = 3e-3  # more slack, for the optimiser
_JITTER_ROOM = Room(time=0.03, output=0.001)
_MISSED_TICKS = 0.1
_ROUNDS = 5
_SHARES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0)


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
    stiff, limits = _stiff_controllers(search, linear), linear.limits
    anchors = [pid for pid in stiff if bench.passes(pid, limits)]
    if not anchors:
        closest, limits = bench.nearest([linear.controller, *stiff], limits)
        if limits.keys() != linear.limits.keys() or not (
            search.problem.specification.step or limits == linear.limits
        ):
            return linear
        anchors = [closest]
    start = bench.best_passing([*anchors, *_between(linear.controller, anchors)], limits) or anchors[0]
    return Solution(bench.polished(start, linear.controller, limits), limits)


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
            corners = [*corners, self.corners[0]]
        return self.best_passing((_blend(pid, passing, share) for share in _SHARES), limits) or passing

    def _simulating(self, corners: Sequence[Motor]) -> Search:
        return replace(self.search, trials=replace(self.trials, corners=list(dict.fromkeys(corners))))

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
    stiff = search.solve([linear.controller], limits).controller
    # Less kp brakes earlier; less ki leaves less to unwind.
    integrals = ((1.0, 0.0), (0.4, 0.5), (0.1, 0.9), (0.002, 1.0)) if stiff.ki else ((0.0, 1.0),)
    return [
        replace(stiff, kp=stiff.kp * kp, ki=stiff.ki * kp * ki, b=b, c=0.0)
        for kp, (ki, b) in itertools.product((1.0, 0.7, 0.5, 0.25), integrals)
    ]


def _between(gentle: Pid, anchors: Sequence[Pid]) -> Iterable[Pid]:
    """Blends with each anchor; also with its integral and weights, which only work together."""
    for anchor, share in itertools.product(anchors[-3:], _SHARES):
        blend = _blend(gentle, anchor, share)
        integral = anchor.ki * blend.kp / anchor.kp
        yield from (blend, replace(blend, c=anchor.c))
        yield from (replace(blend, ki=integral, b=anchor.b, c=c) for c in (blend.c, anchor.c))


def _blend(first: Pid, second: Pid, share: float) -> Pid:
    """Geometric in gains of one sign, so that it is the same at every scale."""
    gains: dict[str, Any] = {}
    for (name, one), other in zip(first.gains.items(), second.gains.values(), strict=True):
        geometric = name not in ("b", "c") and one * other > 0
        gains[name] = one * (other / one) ** share if geometric else one + share * (other - one)
    return Pid(**gains)
