"""Mending a linear design whose step fails on the nonlinear motor."""

from dataclasses import replace

from servolab.design.confirmation import StepTest, reachable_speed, typical_step
from servolab.design.gain_limit import sensible_gain_limit
from servolab.design.judge import Limits, Room, Trials
from servolab.design.search import Search, Solution
from servolab.model.controller import Pid
from servolab.model.interval import Interval
from servolab.model.motor import Motor

_ROUNDS = 3
_ROUGHNESS = 3e-3  # more slack: with friction the figures are not smooth in the gains
_JITTER_ROOM = Room(time=0.03, output=0.001)
_MISSED_TICKS = 0.1


def repaired(search: Search, linear: Solution, within_reach: bool) -> Solution:
    """The search again, with the corners of the motor on which the step fails.

    The step is the asked one, for which limits are eased if they must be. On a rig, a typical step stands
    in for it, and a design that cannot be mended within the limits is left as it is.
    """
    problem, asked = search.problem, linear.limits
    test = _step_test(search, linear, within_reach)
    if test is None or not asked.keys() & {"settling", "overshoot"}:
        return linear
    trials = _trials(search, test, linear.controller)
    every = replace(search, slack=search.slack + _ROUGHNESS, trials=trials)
    solution, active = linear, tuple[Motor, ...]()
    for _ in range(_ROUNDS):
        pid = solution.controller
        telling = every.judge(pid).telling_corners(pid, solution.limits)
        if set(telling) <= set(active):
            break
        active = tuple(dict.fromkeys([*active, *telling]))
        simulating = replace(every, trials=replace(trials, corners=active))
        pool, limits = simulating.nearest([pid], asked)
        if limits != asked:
            pool, limits = simulating.nearest([*pool, _brisk_start(search, simulating, linear)], asked)
        if limits.keys() != asked.keys() or (limits != asked and not problem.specification.step):
            return solution
        solution = simulating.best(pool[:1], limits)
    return solution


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
    return Trials(test.smoothed(longest_tick=0.15 / search.crossover(near)), tuple(test.corners()), room)


def _brisk_start(search: Search, simulating: Search, linear: Solution) -> Pid:
    """A start that uses the whole drive. From a gentle one, saturation hides the way to it."""
    limits: Limits = {name: limit for name, limit in linear.limits.items() if name in ("ms", "max_gain")}
    if gain_limit := sensible_gain_limit(search.problem):
        limits = {**limits, "max_gain": gain_limit}
    stiff = replace(search.solve([linear.controller], limits).controller, b=1.0, c=0.0)
    # Less kp brakes earlier; less ki leaves less to unwind.
    choices = [
        replace(stiff, kp=stiff.kp * kp, ki=stiff.ki * kp * ki, b=b if stiff.ki else 1.0)
        for kp in (1.0, 0.5, 0.25)
        for ki, b in ((1.0, 0.0), (0.4, 0.5), (0.1, 1.0), (0.002, 1.0))
    ]
    judge = simulating.judge(stiff)
    others: Limits = {name: limit for name, limit in linear.limits.items() if name != "settling"}
    return min(
        filter(judge.is_stable, dict.fromkeys(choices)),
        key=lambda pid: (not judge.meets(pid, others), judge.figure("settling", pid)),
        default=linear.controller,
    )
