"""The default design method: what a specification means as a goal and limits, and the rounds that meet it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from servolab.design.pacing import IN_HAND, paced, trial_excess
from servolab.design.problem import Problem
from servolab.design.result import Design, finish_design
from servolab.design.simplex.constraints import Limits, Metric
from servolab.design.simplex.details import RouthDetails
from servolab.design.simplex.gain_limit import chosen_gain_limit
from servolab.design.simplex.search import ROUNDS, Search, best_search, solved
from servolab.design.weights import USUAL_OVERSHOOT, weighted
from servolab.errors import Refusal
from servolab.model.capability import top_speed
from servolab.model.motor import Motor

_RECOVERY = 3.0  # settling times within which an integral must remove a load's error
_LEAST_MS = 1.05  # a loop only gets down to 1 by doing nothing
_TIGHTENING = 1.15, 1.5  # the least and the greatest factor by which a round shortens the settling time
_STIFFENING = 2.5  # the factor by which a round raises the noise gain of a controller that plans its moves
_PATIENCE = 3  # such rounds that may bring nothing
_PROGRESS = 0.98  # of the trial's excess; a round that leaves more has brought nothing


def design_by_routh(problem: Problem) -> Design:
    """The least load IAE within the limits or, if only settling bounds the gain, the least noise gain."""
    _refuse_the_hopeless(problem)
    design = _designed(problem)
    unmade = [miss for miss in design.shortfalls if miss.limit == "step" and math.isfinite(miss.nearest)]
    if not unmade:
        return design
    # The other limits must go together with the nearest step.
    nearest = _designed(
        replace(problem, specification=replace(problem.specification, step=unmade[0].nearest))
    )
    others = [miss for miss in nearest.shortfalls if miss.limit != "step"]
    return replace(nearest, problem=problem, shortfalls=(*unmade, *others))


def _designed(problem: Problem) -> Design:
    asked = problem.specification
    chosen = None if asked.max_gain or asked.settling else chosen_gain_limit(problem)
    search = best_search(problem, limits := _limits(problem, chosen))
    if chosen and (needed := search.limits.get("max_gain", 0.0)) > chosen:
        # A limit that the user did not set must not be what is out of reach.
        search = solved(search, limits := _limits(problem, float(f"{3 * needed:.2g}")))
    elif problem.plans and asked.settling and search.limits != limits:
        # The plan may be quicker than any linear step, so the feedback just does its best.
        search = solved(search, limits := _limits(problem, chosen_gain_limit(problem), for_step=False))
    elif asked.settling and not search.limits.keys() & {"settling", "max_gain"}:  # nothing settles
        search = solved(search, limits := _limits(problem, chosen_gain_limit(problem)))
    best = latest = _checked(search, limits)

    # Friction, saturation and errors of the feed-forward may spoil the step. Then the loop aims higher.
    setbacks = 0
    for _ in range(ROUNDS):
        if (excess := trial_excess(best[1])) <= 1 or setbacks == _PATIENCE:
            break
        if not (limits := _tightened(*latest)):
            break
        latest = _checked(solved(latest[0], limits), limits)
        if latest[1].check.robustly_stable and trial_excess(latest[1]) < max(1.0, _PROGRESS * excess):
            best, setbacks = latest, 0
        else:
            setbacks += 1
    search, design = best
    return replace(design, warnings=(*design.warnings, *_side_effects(search, design)))


def _limits(problem: Problem, gain: float | None, for_step: bool = True) -> dict[Metric, float]:
    """In order of priority. Where they conflict the later one gives way, and robustness is traded last."""
    asked = problem.specification
    ms = asked.ms if asked.ms > 1.003 else _LEAST_MS
    limits: list[tuple[Metric, float | None]] = [
        ("ms", ms),
        # Up to this gain, Ms holds whatever the phase is.
        ("unmeasured_gain", 1 - 1 / ms if math.isfinite(problem.supported_to) else None),
        ("max_gain", asked.max_gain or gain),
    ]
    if for_step and (asked.settling or not problem.plans):
        limits += [("overshoot", asked.overshoot), ("settling", asked.settling)]
    if for_step and asked.settling:
        limits.append(("recovery", _RECOVERY if problem.has_integral else None))
        if asked.overshoot is None and not problem.plain:
            limits.append(("overshoot", USUAL_OVERSHOOT))
    return {name: limit for name, limit in limits if limit is not None}


def _tightened(search: Search, design: Design) -> Limits:
    """More gain against errors from a plan, or else a stricter linear step. Empty if nothing is left."""
    problem, worst, trial = design.problem, design.check.worst_case, design.trial
    asked, limits = problem.specification, dict(search.limits)
    if not (worst and trial):
        return {}
    if problem.plans:
        most = asked.max_gain or chosen_gain_limit(problem) or math.inf
        if search.goal == "iae" and "settling" not in limits:
            spent = limits.get("max_gain", most)
            if spent >= most or worst.noise_gain < _PROGRESS * spent:
                return {}
        return _limits(problem, min(float(f"{_STIFFENING * worst.noise_gain:.2g}"), most), for_step=False)
    if asked.overshoot is not None and trial.overshoot > IN_HAND * asked.overshoot:
        limits["overshoot"] = limits.get("overshoot", asked.overshoot) / 2
    if "settling" in limits:
        limits["settling"] /= float(np.clip(trial_excess(design), *_TIGHTENING))
    return {} if limits == search.limits else limits


def _checked(search: Search, limits: Limits) -> tuple[Search, Design]:
    """The check searches the family more finely than the walk, and what it finds joins the walk."""
    design = _finished(search)
    for _ in range(ROUNDS):
        if not (stricter := _stricter(search, design)):
            break
        search = solved(stricter, limits)
        design = _finished(search)
    return search, paced(design)


def _finished(search: Search) -> Design:
    problem, pid = search.problem, search.controller
    if "settling" not in search.limits:
        pid = weighted(problem, search.members, pid)
    walk = (*search.walk[:-1], replace(search.walk[-1], controller=pid))
    design = finish_design(problem, pid, "routh", promises_limits=True)
    # Asked for again, a limit needs the room that the search keeps in hand.
    eased: dict[Any, float] = dict(search.limits)
    shortfalls = tuple(miss.at_least(eased.get(miss.limit, -math.inf)) for miss in design.shortfalls)
    chosen = None if problem.specification.max_gain else search.limits.get("max_gain")
    return replace(design, details=RouthDetails(design.check, walk, chosen), shortfalls=shortfalls)


def _stricter(search: Search, design: Design) -> Search | None:
    """With the plants that the check found at fault, or else with more in hand; None if all is well."""
    worst, faults = design.check.worst_case, [design.check.witness]
    if worst:
        names = {"ms": "ms", "max_gain": "noise_gain"}
        names |= {} if search.problem.plans else {"overshoot": "overshoot", "settling": "settling"}
        limits = {names[name]: max(limit, 0.01) for name, limit in search.limits.items() if name in names}
        faults = [worst.members[name] for name, limit in limits.items() if getattr(worst, name) > limit]
    if new := [member for member in faults if member and member not in search.members]:
        return replace(search, members=(*search.members, *dict.fromkeys(new)))
    return replace(search, margin=3 * search.margin) if worst and faults and search.margin < 0.01 else None


def _side_effects(search: Search, design: Design) -> Iterator[str]:
    """What was not asked for, and had to be given up."""
    asked = design.problem.specification
    if not design.met:
        return
    if asked.overshoot is None and (overshoot := design.check.metrics["overshoot"]) > 2 * USUAL_OVERSHOOT:
        yield f"a step overshoots by up to {overshoot:.3g} %; limit that with `overshoot`"
    if asked.settling and design.problem.has_integral and search.limits.get("recovery") != _RECOVERY:
        seconds = search.constraints().reached("recovery", search.controller, {"settling": 1.0})
        if seconds > _RECOVERY * asked.settling:
            yield (
                f"the error from a load takes up to {seconds:.2g} s to go; "
                "if loads matter, allow a longer `settling`, or more `overshoot` or `ms`"
            )


def _refuse_the_hopeless(problem: Problem) -> None:
    motor = problem.plant
    if isinstance(motor, Motor) and not top_speed(motor):
        raise Refusal("the weakest motor does not move at full command; check dead_zone and command_limit")
    if problem.has_integral and 0.0 in (steady := problem.family.num[-1]):
        raise Refusal(
            f"the plant's steady gain can be zero (num ends in {steady}), and then no integral is stable; "
            'narrow that interval, or use `kind="pd"`'
        )
