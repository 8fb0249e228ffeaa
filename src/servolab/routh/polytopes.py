"""Algorithm 1 of the thesis: a large stable polytope around one stable polynomial."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations, permutations

import numpy as np
from numpy.typing import ArrayLike

from servolab.errors import InputError, Refusal
from servolab.routh.cones import FURTHEST, last_stable
from servolab.routh.exact import Array, is_stable_segment
from servolab.routh.parameters import ray_points, routh_parameters, stable_normed
from servolab.routh.regions import Polytope

# How much of the polytope of sources step 7 may keep. The least share holds the centre well inside.
_SHARES = (1.0, 0.9, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1)
_PRECISION = 1e-4


def stable_polytope(polynomial: ArrayLike, reach: float = 1000.0) -> Polytope:
    """A stable polytope with one alpha below 1 and one above, each common to all rays.

    Alphas stay between ``1/reach`` and ``reach``, the thesis's γ. The further the lower vertices go, the
    less far the upper ones can; of the trades tried, this is the one of most volume.

    Parameters
    ----------
    polynomial : a stable one, highest power first.
    reach : the largest alpha to try, above 1.

    Returns
    -------
    Polytope : with the polynomial inside.

    Examples
    --------
    >>> routh.stable_polytope([8, 2, 6, 1], reach=3).is_stable
    True
    """
    if not 1 < reach <= FURTHEST:
        raise InputError(f"reach: give a number above 1 and up to {FURTHEST:g}, not {reach:g}")
    centre = stable_normed(polynomial)
    points = partial(ray_points, routh_parameters(centre))
    rays = range(len(centre) - 1)

    lowest = _furthest(points, points, combinations(rays, 2), 1 / reach)  # step 5
    highest = _furthest(points, points, combinations(rays, 2), reach)  # step 6

    def highest_against(lower: float) -> float:  # step 7
        fixed = points(lower)
        return _furthest(lambda _: fixed, points, permutations(rays, 2), highest)

    trades = [(lower, highest_against(lower)) for lower in 1 - (1 - lowest) * np.array(_SHARES)]
    for lower, upper in sorted(trades, key=lambda trade: trade[0] - trade[1]):
        if lower < 1 < upper and (polytope := Polytope(centre, lower, upper)).is_stable:
            return polytope
    raise Refusal(
        "polynomial: too near the stability boundary for a polytope; start from a better damped one"
    )


def _furthest(
    starts: Callable[[float], Array],
    ends: Callable[[float], Array],
    edges: Iterable[tuple[int, int]],
    alpha: float,
) -> float:
    """Pull ``alpha`` toward 1 until each edge, from a row of ``starts`` to one of ``ends``, is stable."""

    def stable(i: int, j: int, trial: float) -> bool:
        return is_stable_segment(starts(trial)[i], ends(trial)[j])

    for i, j in edges:
        alpha = last_stable(partial(stable, i, j), alpha, _PRECISION)
    return alpha
