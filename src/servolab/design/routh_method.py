"""The default method: the Routh QP for a start, then its gains improved to the specification."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from servolab.design.algorithm2 import QpDesign
from servolab.design.confirmation import StepTest, reachable_speed, typical_step
from servolab.design.enclosure import enclosing_simplex
from servolab.design.gain_limit import sensible_gain_limit
from servolab.design.judge import Figure, Judge, Limits
from servolab.design.problem import Problem
from servolab.design.result import Design, finish_design
from servolab.design.routh_details import RouthDetails, worst_figures
from servolab.design.routh_start import routh_start
from servolab.design.search import PRIORITY, Search, Solution
from servolab.design.shortfalls import find_shortfalls
from servolab.design.targets import crossovers, distinct, survey
from servolab.errors import Refusal
from servolab.model.controller import Pid
from servolab.model.motor import Motor
from servolab.model.plant import Member, Plant
from servolab.model.specification import Specification

_FIRST_MEMBERS = 8
_ROUNDS = 8
_STARTS = 3
_DIGITS = 5


def design_by_routh(problem: Problem) -> Design:
    """The least load IAE or, if settling is limited, the least noise gain, for the worst plant."""
    chosen_limit = sensible_gain_limit(problem)
    limits = _limits(problem.specification) | ({"max_gain": chosen_limit} if chosen_limit else {})
    search = Search(problem, _spread(problem.family))
    starts: list[Pid] = []
    for _ in range(_ROUNDS):
        if not starts:
            qp, starts = _starts(search, limits)
        solution = search.solve(starts, limits)
        if chosen_limit and (needed := solution.limits.get("max_gain", 0.0)) > chosen_limit:
            limits["max_gain"] = chosen_limit = float(f"{3 * needed:.2g}")
            solution = search.solve([solution.controller], limits)
        pid = solution.controller
        solution = _confirmed(search, solution)
        design = finish_design(problem, _rounded(solution.controller), "routh", promises_limits=True)
        if not (wider := _widened(search, design, solution.limits)):
            break
        search = wider
        starts = [pid] if search.judge(pid).is_stable(pid) else []
    enclosure = enclosing_simplex(problem.family, design.controller, problem.sampling)
    details = RouthDetails(qp, enclosure, qp and worst_figures(search, qp), chosen_limit)
    return replace(design, details=details)


def _limits(asked: Specification) -> dict[Figure, float]:
    return {name: limit for name in PRIORITY if (limit := getattr(asked, name)) is not None}


def _spread(family: Plant) -> tuple[Member, ...]:
    """Every corner if they are few, else a fixed draw in opposite pairs. The check adds what is missed."""
    ends = np.array([tuple(parameter) for parameter in family.parameters])
    if 2 ** np.count_nonzero(np.ptp(ends, axis=1)) <= _FIRST_MEMBERS:
        return tuple(family.corners())
    is_num = np.arange(len(ends)) < len(family.num)
    is_num[-1] = True
    strongest = is_num == (abs(ends[:, 1]) > abs(ends[:, 0]))
    drawn = np.random.default_rng(0).random((_FIRST_MEMBERS // 2 - 1, len(ends))) < 0.5
    picks = np.vstack([strongest, drawn])
    corners = (family.member(np.where(pick, ends[:, 1], ends[:, 0])) for pick in (*picks, *~picks))
    return tuple(dict.fromkeys(corners))


def _starts(search: Search, limits: Limits) -> tuple[QpDesign | None, list[Pid]]:
    """The QP's design, and after it the survey's best of other shapes, in case they lead further."""
    problem = search.problem
    span = crossovers(problem, search.members, per_decade=1)
    judge = Judge(problem, search.members, math.sqrt(span[0] * span[-1]), search.slack)
    targets = survey(problem, judge, search.members, limits)
    if not targets:
        raise Refusal(
            f"no {str(problem.kind).upper()} was found that is stable for every plant of the family; "
            "narrow the intervals, sample faster, or try another --type"
        )
    qp = routh_start(problem, judge, targets, limits)
    others = [target.controller for target in distinct(targets, _STARTS)]
    return qp, [qp.controller, *others[1:]] if qp else others


def _confirmed(search: Search, solution: Solution) -> Solution:
    """Repaired to hold on the nonlinear motor: for the asked step, or on a rig for a typical one."""
    problem = search.problem
    asked = problem.specification.step
    within_reach = _limits(problem.specification).items() <= solution.limits.items()
    step = asked or (typical_step(problem) if problem.hardware and within_reach else None)
    if not (isinstance(problem.plant, Motor) and step):
        return solution
    if problem.loop == "speed" and abs(step) >= reachable_speed(problem.plant):
        return solution
    pid = solution.controller
    settling = solution.limits.get("settling") or search.judge(pid).figure("settling", pid)
    return search.repair(solution, StepTest.of(problem, step, settling), may_ease=bool(asked))


def _widened(search: Search, design: Design, limits: Limits) -> Search | None:
    """The search with the plants that the check found at fault, or with more slack; None if all is well."""
    check = design.check
    if check.worst_case is None:
        faults = [check.witness] if check.witness else []
    else:
        aimed = replace(design.problem.specification, **(dict.fromkeys(PRIORITY) | dict(limits)))
        exceeded = [
            shortfall.limit
            for shortfall in find_shortfalls(
                replace(design.problem, specification=aimed), check, design.trial
            )
        ]
        names = [{"max_gain": "noise_gain"}.get(name, name) for name in exceeded if name in limits]
        worst = check.worst_case.members
        goal = "noise_gain" if "settling" in limits else "iae" if search.problem.has_integral else "offset"
        pid = design.controller
        faults = [worst[name] for name in names]
        if goal in worst and _is_worse(
            search, worst[goal], pid, "max_gain" if "settling" in limits else "iae"
        ):
            faults.append(worst[goal])
    if new := [member for member in dict.fromkeys(faults) if member not in search.members]:
        return replace(search, members=(*search.members, *new))
    return replace(search, slack=3 * search.slack) if faults and search.slack < 0.02 else None


def _is_worse(search: Search, member: Member, pid: Any, goal: Figure) -> bool:
    alone = replace(search, members=(member,))
    return alone.judge(pid).figure(goal, pid) > 1.003 * search.judge(pid).figure(goal, pid)


def _rounded(pid: Pid) -> Pid:
    gains: dict[str, Any] = {name: float(f"{value:.{_DIGITS}g}") for name, value in pid.gains.items()}
    return Pid(**gains | {"b": round(pid.b, _DIGITS), "c": round(pid.c, _DIGITS - 1)})
