"""The default method: the Routh QP for a start, then its gains improved to the specification."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from servolab.analysis.check import Check
from servolab.analysis.responses import ResponseEvaluator
from servolab.analysis.search import parameter_box
from servolab.analysis.verdict import violations
from servolab.design.problem import Problem
from servolab.design.result import Design, finish_design
from servolab.design.routh.details import RouthDetails, worst_figures
from servolab.design.routh.gain_limit import sensible_gain_limit
from servolab.design.routh.judge import Judge, Limits, goal_of
from servolab.design.routh.search import PRIORITY, Search, Solution
from servolab.design.routh.start import keeps_lead, routh_start
from servolab.design.routh.targets import crossovers, distinct, survey
from servolab.design.simplex.algorithm2 import QpDesign
from servolab.design.simplex.enclosure import enclosing_simplex
from servolab.errors import Refusal
from servolab.model.capability import top_speed
from servolab.model.controller import Pid
from servolab.model.motor import Motor
from servolab.model.plant import Plant, PlantSample
from servolab.model.specification import Specification

_FIRST_MEMBERS = 8
_ROUNDS = 12
_STARTS = 3
_DIGITS = 5
_NOTABLE_OVERSHOOT = 40.0  # percent
_NOTABLE_RECOVERY = 5.0  # settling times
_NOTABLE_COST = 2.0  # of a repair, in noise gain
_MOST_SLACK = 0.008
_WORTH_A_ROUND = 1.005  # a plant that is this much worse in the goal joins the search


def design_by_routh(problem: Problem) -> Design:
    """The least load IAE or, if settling is limited, the least noise gain, for the worst plant."""
    _refuse_the_hopeless(problem)
    design = _designed(problem)
    unmade = [miss for miss in design.shortfalls if miss.limit == "step" and math.isfinite(miss.nearest)]
    if unmade:  # the other limits must go together with the nearest step
        asked = replace(problem.specification, step=unmade[0].nearest)
        design = _designed(replace(problem, specification=asked))
        others = [miss for miss in design.shortfalls if miss.limit != "step"]
        return replace(design, problem=problem, shortfalls=(*unmade, *others))
    return replace(design, warnings=(*design.warnings, *_side_effects(design)))


def _designed(problem: Problem) -> Design:
    search, starts = Search(problem, _spread(problem.family)), list[Pid]()
    chosen_limit = None if problem.specification.settling else sensible_gain_limit(problem)
    for _ in range(_ROUNDS):
        if not starts:
            qp, starts = _starts(search, _limits(problem.specification, chosen_limit))
        linear, chosen_limit = _solved(search, starts, chosen_limit)
        solution = linear
        design = finish_design(problem, _rounded(solution.controller), "routh", promises_limits=True)
        if not (wider := _widened(search, design, solution)):
            break
        search = wider
        starts = [pid for pid in [linear.controller] if search.judge(pid).is_stable(pid)]
    enclosure = enclosing_simplex(problem.family, design.controller, problem.sampling)
    details = RouthDetails(qp, enclosure, worst_figures(search, qp) if qp else None, chosen_limit)
    # Asked for again, a limit needs the room that the search keeps in hand.
    eased: dict[Any, float] = dict(solution.limits)
    shortfalls = tuple(miss.at_least(eased.get(miss.limit, -math.inf)) for miss in design.shortfalls)
    warnings = (*design.warnings,)
    return replace(design, details=details, shortfalls=shortfalls, warnings=warnings)


def _side_effects(design: Design) -> Iterator[str]:
    """What was not asked for, and so was given up for the goal."""
    problem, worst = design.problem, design.check.worst_case
    if not (worst and design.met):
        return
    if problem.specification.overshoot is None and worst.overshoot > _NOTABLE_OVERSHOOT:
        yield f"a reference step overshoots by up to {worst.overshoot:.3g} %; limit that with --overshoot"
    if problem.has_integral and (settling := problem.specification.settling):
        steps = ResponseEvaluator([worst.members["iae"]], problem.sampling).steps(design.controller)
        if (recovery := float(steps.recovery[0])) > _NOTABLE_RECOVERY * settling:
            yield (
                f"the gentlest controller has a slow integral: the error from a load takes {recovery:.3g} s "
                "to go; if loads matter, leave out --settling and limit the noise with --max-gain"
            )


def _refuse_the_hopeless(problem: Problem) -> None:
    if isinstance(problem.plant, Motor) and not top_speed(problem.plant):
        raise Refusal("the weakest motor does not move at full command; check dead_zone and command_limit")
    if problem.has_integral and 0.0 in (steady := problem.family.num[-1]):
        raise Refusal(
            f"the plant's steady gain can be zero (num ends in {steady}), and then no integral is stable; "
            "narrow that interval, or use --type pd"
        )


def _solved(search: Search, starts: list[Pid], chosen_limit: float | None) -> tuple[Solution, float | None]:
    """The linear optimum, and its chosen gain limit, which must never be what is out of reach."""
    asked = search.problem.specification
    solution = search.solve(starts, _limits(asked, chosen_limit))
    if chosen_limit and (needed := solution.limits.get("max_gain", 0.0)) > chosen_limit:
        chosen_limit = float(f"{3 * needed:.2g}")
    elif asked.settling and "settling" not in solution.limits and not chosen_limit:
        chosen_limit = sensible_gain_limit(search.problem)  # nothing settles, so the IAE is the goal
    else:
        return solution, chosen_limit
    return search.solve(starts, _limits(asked, chosen_limit)), chosen_limit


def _limits(asked: Specification, chosen_limit: float | None = None) -> Limits:
    asked = replace(asked, max_gain=asked.max_gain or chosen_limit)
    return {name: limit for name in PRIORITY if (limit := getattr(asked, name)) is not None}


def _spread(family: Plant) -> tuple[PlantSample, ...]:
    """Every corner if they are few, else a fixed draw in opposite pairs. The check adds what is missed."""
    ends = parameter_box(family).T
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
    return qp, [qp.controller, *others[1:]] if qp and keeps_lead(qp, targets[0]) else others


def _widened(search: Search, design: Design, solution: Solution) -> Search | None:
    """The search with the plants that the check found at fault, or with more slack; None if all is well."""
    aimed: dict[str, Any] = {name: solution.limits.get(name) for name in PRIORITY}
    problem = replace(design.problem, specification=replace(design.problem.specification, **aimed))
    faults = _faults(search, problem, design.check, solution)
    suspects = [*faults, *search.worst_members(solution)] if faults else []
    if new := [member for member in dict.fromkeys(suspects) if member not in search.members]:
        return replace(search, members=(*search.members, *new))
    misses = [miss for miss in _misses(problem, design.check) if miss.limit in PRIORITY]
    return (
        replace(search, slack=3 * search.slack) if (faults or misses) and search.slack < _MOST_SLACK else None
    )


def _misses(problem: Problem, check: Check) -> list[Any]:
    worst = check.worst_case
    return (
        violations(problem.specification, worst.summary() | {"max_gain": worst.noise_gain}) if worst else []
    )


def _faults(search: Search, aimed: Problem, check: Check, solution: Solution) -> list[PlantSample]:
    """Plants that are unstable, beyond a limit, or worse in the goal than any that the search knows."""
    if check.worst_case is None:
        return [check.witness] if check.witness else []
    worst = {"max_gain": check.worst_case.members["noise_gain"], **check.worst_case.members}
    faults = [worst[miss.limit] for miss in _misses(aimed, check)]
    pid, goal = solution.controller, goal_of(solution.limits)
    alone = replace(search, members=(worst[goal],))
    if alone.judge(pid).figure(goal, pid) > _WORTH_A_ROUND * search.judge(pid).figure(goal, pid):
        faults.append(worst[goal])
    return faults


def _rounded(pid: Pid) -> Pid:
    gains: dict[str, Any] = {name: float(f"{value or 0.0:.{_DIGITS}g}") for name, value in pid.gains.items()}
    return replace(Pid(**gains), b=round(pid.b, _DIGITS), c=round(pid.c, _DIGITS - 1))
