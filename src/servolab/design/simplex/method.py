"""The default design method: from Algorithm 2's gains, a walk of simplices to the best within the limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from servolab.analysis.search import parameter_box, worst_members
from servolab.design.problem import Problem
from servolab.design.result import Design, finish_design
from servolab.design.simplex.constraints import TOLERANCE, Constraints, Limits, Metric
from servolab.design.simplex.details import RouthDetails
from servolab.design.simplex.gain_limit import chosen_gain_limit
from servolab.design.simplex.start import Start, starts
from servolab.design.simplex.walk import HIGHEST_FILTER, Step, Walk, walk_on
from servolab.design.weights import USUAL_OVERSHOOT, weighted
from servolab.errors import Refusal
from servolab.model.capability import top_speed
from servolab.model.controller import Notch, Pid
from servolab.model.motor import Motor
from servolab.model.plant import Array, Plant, PlantSample

_FIRST_MEMBERS = 8
_ROUNDS = 8  # of adding the plants that a walk's end leaves beyond a limit
_RECOVERY = 3.0  # settling times within which an integral must remove a load's error
_LEAST_MS = 1.05  # a loop only gets down to 1 by doing nothing
_EASING = 1.02  # a limit that has to give way goes this far past the least that was reached
_SOFT_EASING = 1.4  # the recovery was not asked for, and is not worth the gain that its very least takes
_IN_HAND = 0.96  # of a limit on the simulated step; the rest is for the jitter of a real one
_TIGHTENING = 1.15, 1.5  # the least and the greatest factor by which a round shortens the settling time
_PATIENCE = 3  # such rounds that may bring nothing
_WORTH_A_ROUND = 0.004  # a plant that is this much worse in the goal joins the search
_WORTH_A_FILTER = 0.2  # a filter must lower the goal by this share


@dataclass(frozen=True)
class _Search:
    """A walk on some plants of the family, and the limits that its end meets on them."""

    problem: Problem
    members: tuple[PlantSample, ...]
    walk: Walk
    frequency: float
    limits: Limits
    margin: float = 1e-3

    @property
    def controller(self) -> Pid:
        return self.walk[-1].controller

    @property
    def goal(self) -> Metric:
        return "max_gain" if "settling" in self.limits and "max_gain" not in self.limits else "iae"

    def constraints(self, members: Sequence[PlantSample] = ()) -> Constraints:
        return Constraints(
            self.problem, members or self.members, self.controller, self.frequency, self.margin
        )

    def eased(self, asked: Limits) -> tuple[float, ...]:
        """How far each limit gave way, in steps of 3 %: less is better, and the first counts most."""
        given = vars(self.problem.specification)
        ratios = (
            self.limits.get(name, 1e300) / (asked[name] or 1e-3)
            for name in asked
            if given.get(name) is not None
        )
        return tuple(round(math.log(max(ratio, 1.0), 1.03)) for ratio in ratios)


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
    search = _best_search(problem, limits := _limits(problem, chosen))
    if (
        chosen and (needed := search.limits.get("max_gain", 0.0)) > chosen
    ):  # it must not be what is out of reach
        search = _solved(search, limits := _limits(problem, chosen := float(f"{3 * needed:.2g}")))
    elif asked.settling and not search.limits.keys() & {"settling", "max_gain"}:  # nothing settles
        search = _solved(search, limits := _limits(problem, chosen := chosen_gain_limit(problem)))
    best = latest = _confirmed(search, limits, chosen)

    # Friction and saturation may spoil a step that the linear loop makes. Then the loop aims higher.
    setbacks = 0
    for _ in range(_ROUNDS):
        if _trial_excess(best[1]) <= 1 or setbacks == _PATIENCE or not (limits := _tightened(*latest)):
            break
        latest = _confirmed(_solved(latest[0], limits), limits, chosen)
        if latest[1].check.robustly_stable and _trial_excess(latest[1]) < max(
            1.0, _trial_excess(best[1]) / _EASING
        ):
            best, setbacks = latest, 0
        else:
            setbacks += 1
    search, design = best
    return replace(design, warnings=(*design.warnings, *_side_effects(search, design)))


def _confirmed(search: _Search, limits: Limits, chosen_gain: float | None) -> tuple[_Search, Design]:
    """The checked design. The check searches the family more finely, and what it finds joins the walk."""
    design = _finished(search, chosen_gain)
    for _ in range(_ROUNDS):
        if not (stricter := _stricter(search, design)):
            break
        search = _solved(stricter, limits)
        design = _finished(search, chosen_gain)
    return search, design


def _trial_excess(design: Design) -> float:
    """The factor by which the simulated step passes the limits, with some kept in hand for a real rig."""
    trial, asked = design.trial, design.problem.specification
    if trial is None:
        return 0.0
    overshoot = (
        0.0 if asked.overshoot is None else (trial.overshoot + 1) / (_IN_HAND * asked.overshoot + 1.01)
    )
    settling = trial.settling / (_IN_HAND * asked.settling) if asked.settling else 0.0
    return max(overshoot, min(settling, 1e3))


def _tightened(search: _Search, design: Design) -> Limits:
    """Stricter limits on the linear step; none if there is no such limit."""
    trial, asked, limits = design.trial, design.problem.specification, dict(search.limits)
    if trial and asked.overshoot is not None and trial.overshoot > _IN_HAND * asked.overshoot:
        limits["overshoot"] = limits.get("overshoot", asked.overshoot) / 2
    if trial and "settling" in limits:
        limits["settling"] /= float(np.clip(_trial_excess(design), *_TIGHTENING))
    return {} if limits == search.limits else limits


def _limits(problem: Problem, chosen_gain: float | None) -> Limits:
    """In order of priority. Where they conflict the later one gives way, and robustness is traded last."""
    asked = problem.specification
    ms = asked.ms if asked.ms > 1.003 else _LEAST_MS
    limits: list[tuple[Metric, float | None]] = [
        ("ms", ms),
        # Up to this gain, Ms holds whatever the phase is.
        ("unmeasured_gain", 1 - 1 / ms if math.isfinite(problem.supported_to) else None),
        ("max_gain", asked.max_gain or chosen_gain),
        ("overshoot", asked.overshoot),
        ("settling", asked.settling),
    ]
    if asked.settling:
        limits.append(("recovery", _RECOVERY if problem.has_integral else None))
        limits.append(
            ("overshoot", USUAL_OVERSHOOT if asked.overshoot is None and not problem.plain else None)
        )
    return {name: limit for name, limit in limits if limit is not None}


def _best_search(problem: Problem, limits: Limits) -> _Search:
    """With and without a filter, each from its best start, and from others while a limit gives way."""
    members, found = _spread(problem.family), []
    for filters in _filters(problem):
        for pid, frequency, _ in _distinct_starts(problem, members, limits, filters):
            search = _solved(_Search(problem, members, (Step(pid),), frequency, limits), limits)
            members = search.members
            excess = search.constraints().excess(search.controller, {search.goal: 1.0})
            cost = excess[search.goal].max() + _WORTH_A_FILTER * bool(filters) if excess else math.inf
            found.append((not excess, search.eased(limits), cost, search))
            if excess and not any(search.eased(limits)):
                break
    if not found:
        raise Refusal(
            f"no {str(problem.kind).upper()} was found that is stable for every plant of the family; "
            "narrow the intervals, sample faster, or try another `kind`"
        )
    return min(found, key=lambda entry: entry[:3])[3]


def _distinct_starts(
    problem: Problem, members: Sequence[PlantSample], limits: Limits, filters: dict[str, Any]
) -> Iterator[Start]:
    """The best, the best at quite another frequency, and the best whose derivative makes a lag."""
    leads = starts(problem, members, limits, filters, lead=1)
    yield from leads[:1]
    yield from [start for start in leads if not 0.3 < start.frequency / leads[0].frequency < 3][:1]
    if problem.has_derivative:
        yield from starts(problem, members, limits, filters, lead=-1)[:1]


def _filters(problem: Problem) -> Iterator[dict[str, Any]]:
    """None, and for a resonance above the plant's slower motion a notch on it and a low-pass below it."""
    yield {}
    poles = np.roots(problem.family.nominal.den)
    ringing = poles[(abs(poles.real) < 0.2 * abs(poles)) & (abs(poles) > 3 * abs(poles).min(initial=np.inf))]
    if len(ringing) and not problem.plain:
        hertz = float(abs(ringing).min()) / math.tau
        highest = HIGHEST_FILTER / problem.sampling.dt if problem.sampling else math.inf
        if hertz < highest:
            yield {"notch": Notch(hertz)}
        else:
            yield {"low_pass": highest / 2}


def _solved(search: _Search, asked: Limits) -> _Search:
    """Walk on, until no plant is found in the family that is worse than the ones that the walk knows."""
    for _ in range(_ROUNDS):
        search = _within_limits(search, asked)
        pid, limits = search.controller, {search.goal: 1.0, **search.limits}

        def scores(members: list[PlantSample], search: _Search = search) -> Array:
            constraints = search.constraints(members)
            if excess := constraints.excess(pid, limits):  # noqa: B023
                return np.column_stack([part[0].max(axis=1) for part in excess.values()])
            return np.outer(np.where(constraints.stable(pid), -np.inf, np.inf), np.ones(len(limits)))  # noqa: B023

        worst, excess = worst_members(search.problem.family, scores, rounds=1)
        allowed = np.full(len(limits), 2 * TOLERANCE)
        allowed[0] = scores(list(search.members))[:, 0].max() + _WORTH_A_ROUND
        new = {member: None for member, beyond in zip(worst, excess > allowed, strict=True) if beyond}
        if new.keys() <= set(search.members):
            break
        search = replace(search, members=tuple(dict.fromkeys([*search.members, *new])))
    return search


def _within_limits(search: _Search, asked: Limits) -> _Search:
    """The least goal within the asked limits or, taking them on one by one, within the nearest to them."""
    constraints, walk = search.constraints(), search.walk
    while len(walk) > 1 and not constraints.stable(walk[-1].controller).all():
        walk = walk[:-1]

    def meets(walk: Walk, limits: Limits) -> bool:
        excess = constraints.excess(walk[-1].controller, limits)
        return bool(excess and max(part.max() for part in excess.values()) <= TOLERANCE)

    search = replace(search, limits=asked)
    walk = walk_on(constraints, walk, search.goal, asked)
    if meets(walk, asked) or not constraints.stable(walk[-1].controller).all():
        return replace(search, walk=walk)

    kept: dict[Metric, float] = {}
    for name, limit in asked.items():
        if name == "recovery" and "settling" not in kept:
            continue
        # A time jumps as a lobe leaves the band, so it is not made least but bisected.
        failed, least, closest = 0.0, constraints.reached(name, walk[-1].controller, kept), walk
        before = walk
        easing = _SOFT_EASING if name == "recovery" else _EASING
        for _ in range(10 if name in ("settling", "recovery") else 1):
            walk = walk_on(constraints, closest, name, kept | {name: limit})
            if meets(walk, kept | {name: limit}):
                least, closest = limit, walk
            else:
                failed, reached = limit, constraints.reached(name, walk[-1].controller, kept)
                if reached < least and meets(walk, kept or {name: reached * _EASING}):
                    least, closest = reached, walk
            if not failed or least < easing * failed:
                break
            limit = min(math.sqrt(failed * least), 3 * failed)
        if failed and name == "overshoot" and search.problem.specification.overshoot is None:
            walk = before
            continue
        walk = closest
        if math.isfinite(least):
            kept[name] = max(least * easing, asked[name]) if failed else limit
    search = replace(search, limits=kept)
    return replace(search, walk=walk_on(constraints, walk, search.goal, kept))


def _finished(search: _Search, chosen_gain: float | None) -> Design:
    problem, pid = search.problem, search.controller
    if "settling" not in search.limits:
        pid = weighted(problem, search.members, pid)
    walk = (*search.walk[:-1], replace(search.walk[-1], controller=pid))
    design = finish_design(problem, pid, "routh", promises_limits=True)
    # Asked for again, a limit needs the room that the search keeps in hand.
    eased: dict[Any, float] = dict(search.limits)
    shortfalls = tuple(miss.at_least(eased.get(miss.limit, -math.inf)) for miss in design.shortfalls)
    return replace(design, details=RouthDetails(design.check, walk, chosen_gain), shortfalls=shortfalls)


def _stricter(search: _Search, design: Design) -> _Search | None:
    """With the plants that the check found at fault, or else with more in hand; None if all is well."""
    worst, faults = design.check.worst_case, [design.check.witness]
    if worst:
        names = {"ms": "ms", "max_gain": "noise_gain", "overshoot": "overshoot", "settling": "settling"}
        limits = {names[name]: max(limit, 0.01) for name, limit in search.limits.items() if name in names}
        faults = [worst.members[name] for name, limit in limits.items() if getattr(worst, name) > limit]
    if new := [member for member in faults if member and member not in search.members]:
        return replace(search, members=(*search.members, *dict.fromkeys(new)))
    return replace(search, margin=3 * search.margin) if worst and faults and search.margin < 0.01 else None


def _side_effects(search: _Search, design: Design) -> Iterator[str]:
    """What was not asked for, and had to be given up."""
    problem, worst = design.problem, design.check.worst_case
    if not (worst and design.met):
        return
    if problem.specification.overshoot is None and worst.overshoot > 2 * USUAL_OVERSHOOT:
        yield f"a reference step overshoots by up to {worst.overshoot:.3g} %; limit that with `overshoot`"
    if (recovery := search.limits.get("recovery", 0.0)) > _RECOVERY:
        yield (
            f"the error from a load takes up to {recovery * search.limits['settling']:.2g} s to go; "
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


def _spread(family: Plant) -> tuple[PlantSample, ...]:
    """Every corner if they are few, else a fixed draw in opposite pairs. The rounds add what is missed."""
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
