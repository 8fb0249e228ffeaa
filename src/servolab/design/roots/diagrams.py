"""Critical root diagrams: the ways in which the rightmost roots can share the boundary (Chekhonadskikh).

Each gain can buy one equality among those roots, so with ``m`` gains an optimum tends to have ``m``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from servolab.analysis.polynomials import Complex
from servolab.design.roots.measure import Measure
from servolab.errors import InputError

MAX_GAINS = 20

_TIMES = {1: "simple", 2: "double", 3: "triple", 4: "quadruple"}
_SAME = 0.02  # computed multiple roots scatter, so this much of their size apart is one root
_ON_BOUNDARY = 0.01


@dataclass(frozen=True)
class Diagram:
    """Multiplicities on the boundary: of the real root, and of each complex pair from the axis outward."""

    real: int
    pairs: tuple[int, ...] = ()

    @property
    def equalities(self) -> int:
        """How many gains it takes to reach."""
        return self.degree - len(self.pairs) - 1

    @property
    def degree(self) -> int:
        """Of the root polynomial, the factor of the characteristic polynomial that has these roots."""
        return self.real + 2 * sum(self.pairs)

    @property
    def code(self) -> tuple[int, ...]:
        """The root polynomial's code, which forgets the order of the pairs."""
        return (self.real, *sorted(self.pairs, reverse=True))

    def __str__(self) -> str:
        parts = [(self.real, "real root"), *((times, "complex pair") for times in self.pairs)]
        runs = [(times, what, len(list(run))) for (times, what), run in groupby(parts) if times]
        return " and ".join(_named(*run) for run in runs) or "no root"


def _named(times: int, what: str, count: int) -> str:
    kind = f"{_TIMES.get(times, f'{times}-fold')} {what}"
    return f"a {kind}" if count == 1 else f"{count} {kind}s"


def critical_diagrams(gains: int) -> list[Diagram]:
    """Every diagram with as many equalities as gains: Fibonacci's number ``φ(gains + 3)`` of them."""
    if gains not in range(MAX_GAINS + 1):
        raise InputError(f"gains: give a whole number from 0 to {MAX_GAINS}, not {gains}")
    return [Diagram(real, pairs) for real in range(gains + 1, -1, -1) for pairs in _pairs(gains + 1 - real)]


def root_polynomial_codes(gains: int) -> list[tuple[int, ...]]:
    """The distinct root polynomials of those diagrams, as many as a partial sum of Euler's partitions."""
    return list(dict.fromkeys(diagram.code for diagram in critical_diagrams(gains)))


def _pairs(budget: int) -> Iterator[tuple[int, ...]]:
    """A pair of multiplicity ``k`` on the boundary uses up ``2k − 1``."""
    if budget == 0:
        yield ()
    for times in range(1, (budget + 1) // 2 + 1):
        for rest in _pairs(budget - 2 * times + 1):
            yield (times, *rest)


def diagram_of(roots: Complex, measure: Measure, level: float) -> Diagram:
    """The diagram that computed roots make on the boundary at ``level``; empty if none reaches it."""
    with np.errstate(invalid="ignore"):
        reaching = roots[measure.of(roots) >= level - _ON_BOUNDARY * (abs(level) + 0.01 * abs(roots))]
    is_real = abs(reaching.imag) <= _SAME * abs(reaching)
    upper = reaching[~is_real & (reaching.imag > 0)]
    upper = upper[np.argsort(upper.imag)]
    clusters = np.split(upper, 1 + np.flatnonzero(abs(np.diff(upper)) > _SAME * abs(upper[1:])))
    return Diagram(int(is_real.sum()), tuple(len(cluster) for cluster in clusters if len(cluster)))
