"""The search for a* and the alphas: Algorithm 2's QP, aimed by the specification instead of by hand."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from servolab.analysis.polynomials import trimmed
from servolab.analysis.transfer import linear_law
from servolab.design.problem import Problem
from servolab.design.routh.judge import Judge, Limits
from servolab.design.routh.targets import Target, weighted
from servolab.design.simplex.algorithm2 import Algorithm2, QpDesign
from servolab.design.simplex.enclosure import enclosing_simplex
from servolab.design.simplex.loop_family import RationalFamily
from servolab.model.controller import Pid
from servolab.routh import Region, Simplex, from_parameters, is_hurwitz, routh_parameters

_ALPHAS = (1.3, 2.0, 3.0, 5.0, 10.0, 30.0)
_TARGETS = 4
_WRONG_SIGN = 1e3


def routh_start(problem: Problem, judge: Judge, targets: Sequence[Target], limits: Limits) -> QpDesign | None:
    """Of the QP's designs on simplices around the best targets, the one that suits the limits best.

    None if no stable simplex that was tried holds the whole family.
    """
    for aims in _aims(problem, targets[:_TARGETS]):
        if designs := [found for aim in aims if (found := _solved(problem, judge, limits, *aim))]:
            return min(designs, key=lambda found: found[0])[1]
    return None


def keeps_lead(design: QpDesign, target: Target) -> bool:
    """Whether ``kd`` has the target's sign. With the other it makes a lag, and is no place to start from."""
    return bool(np.sign(design.controller.kd) == np.sign(target.controller.kd))


def _aims(problem: Problem, targets: Sequence[Target]) -> Iterator[list[tuple[Target, Region]]]:
    """Batches of simplices, each with the target that it was built around."""
    yield [
        (target, simplex) for target in targets for simplex in _centred_simplices(problem, target.controller)
    ]
    # A wide family needs an alpha of its own for each ray. That search is slower, so it comes second.
    for target in targets[:2]:
        if enclosure := enclosing_simplex(problem.family, target.controller, problem.sampling):
            yield [(target, enclosure.region)]


def _centred_simplices(problem: Problem, pid: Pid) -> Iterator[Simplex]:
    """Simplices of several sizes that have this controller's nominal closed loop near their centre."""
    law = linear_law(pid, problem.sampling)
    terms = trimmed(RationalFamily.of(problem.family, problem.sampling).closed(law.feedback, law.den))
    nominal = terms[:, 0].mean(axis=0)
    if len(nominal) > 1 and is_hurwitz(nominal):
        parameters = routh_parameters(nominal)
        for alpha in _ALPHAS:
            # Each parameter is alpha times a*'s at one vertex in n + 1.
            apex = from_parameters(parameters / (1 + (alpha - 1) / len(nominal)))
            if is_hurwitz(apex):  # rounding may tip one that is all but marginal
                yield Simplex(apex, alpha)


def _solved(
    problem: Problem, judge: Judge, limits: Limits, target: Target, region: Region
) -> tuple[float, QpDesign] | None:
    algorithm = Algorithm2(problem.family, str(problem.kind), target.controller.tf, problem.sampling)
    design = algorithm.solve(region) if algorithm.degree == region.degree else None
    if design is None or not judge.is_stable(design.controller):  # the QP knows a delay only by Padé
        return None
    scored = weighted(judge, design.controller, target.crossover, limits)
    return scored.score + _WRONG_SIGN * (not keeps_lead(design, target)), replace(
        design, controller=scored.controller
    )
