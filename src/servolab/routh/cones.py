"""How far the Routh cone of a polynomial, and each of its subcones, stays stable.

Raising any of ``w_2 … w_n`` turns ``a(jω)`` the same way, so no mix of those rays reaches zero; and the
thesis proves the subcones of rays 1, 2 and 3 stable. Only ray 1 against a ray from 4 on can fail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from servolab.routh.exact import Array, is_stable_segment
from servolab.routh.parameters import ray_points, require_rays, routh_parameters, stable_normed
from servolab.routh.regions import Simplex

FURTHEST = 1e6
PRECISION = 1e-8


def last_that_holds(holds: Callable[[float], bool], near: float, far: float, precision: float) -> float:
    """By bisection of the logarithm, to within ``precision``, from a ``near`` that holds toward ``far``."""
    while abs(math.log(far / near)) > precision:
        middle = math.sqrt(near * far)
        near, far = (middle, far) if holds(middle) else (near, middle)
    return near


def last_stable(stable: Callable[[float], bool], far: float, precision: float = PRECISION) -> float:
    """The alpha nearest ``far`` that passes, by halving from 1. It was tested, unless it is 1."""
    return far if stable(far) else last_that_holds(stable, 1.0, far, precision)


def subcone_limit(polynomial: ArrayLike, first: int, second: int) -> float:
    """The largest common alpha at which the subcone of two rays is stable.

    Infinite for a subcone that is stable throughout. Otherwise the search ends at 10⁶.

    Parameters
    ----------
    polynomial : a stable one, highest power first.
    first, second : the rays, from 1 to the degree.

    Returns
    -------
    The alpha, which is 1 or more.

    Examples
    --------
    >>> routh.subcone_limit([30, 15, 19, 7, 1], 2, 3)
    inf
    """
    parameters = routh_parameters(stable_normed(polynomial))
    require_rays(len(parameters), first, second)
    if min(first, second) > 1 or max(first, second) < 4:
        return math.inf
    return last_stable(
        lambda alpha: is_stable_segment(*ray_points(parameters, alpha)[[first - 1, second - 1]]), FURTHEST
    )


@dataclass(frozen=True, eq=False)
class TruncatedCone:
    """The Routh cone of ``apex``, cut off on ray ``k`` at ``limits[k − 1]``, which may be infinite."""

    apex: Array
    limits: Array

    def simplex(self, alpha: float) -> Simplex:
        """The stable simplex that goes out to ``alpha`` on every ray that is long enough."""
        return Simplex(self.apex, np.minimum(self.limits, alpha))


def truncated_cone(polynomial: ArrayLike) -> TruncatedCone:
    """The stable part of the Routh cone: each ray ends at the least limit of its subcones.

    Parameters
    ----------
    polynomial : a stable one, highest power first.

    Returns
    -------
    TruncatedCone : with the largest alpha of each ray in ``limits``.

    Examples
    --------
    >>> routh.truncated_cone([30, 15, 19, 7, 1]).simplex(100).is_stable
    True
    """
    apex = stable_normed(polynomial)
    limits = np.full(len(apex) - 1, math.inf)
    for pair in combinations(range(1, len(apex)), 2):
        rays = np.subtract(pair, 1)
        limits[rays] = np.minimum(limits[rays], subcone_limit(apex, *pair))
    return TruncatedCone(apex, limits)


def largest_stable_alpha(polynomial: ArrayLike) -> float:
    """The largest alpha, common to all rays, whose simplex is stable. Infinite up to degree 3.

    Parameters
    ----------
    polynomial : a stable one, highest power first.

    Returns
    -------
    The alpha, which is 1 or more.

    Examples
    --------
    >>> round(routh.largest_stable_alpha([30, 15, 19, 7, 1]), 3)
    2.309
    """
    return float(truncated_cone(polynomial).limits.min())
