"""The search for a stable Routh simplex around a given closed-loop family.

The thesis leaves a* and the alphas to the user. Here they maximise the least barycentric coordinate of
any corner, while the vertices' phases stay less than π apart, which is what keeps an edge stable.
"""

import numpy as np
from scipy.optimize import minimize

from servolab.analysis.polynomials import trimmed
from servolab.analysis.transfer import linear_law
from servolab.design.simplex.loop_family import Enclosure, RationalFamily, lowest_corners
from servolab.model.controller import Controller
from servolab.model.plant import Array, Plant
from servolab.model.sampling import Sampling
from servolab.routh import Simplex, from_parameters, is_hurwitz, routh_parameters
from servolab.routh.parameters import ray_points

MAX_DEGREE = 14

# The rays that run toward their sources: first none, which is the Routh cone.
_INWARD_RAYS = (slice(0), slice(1, None), slice(1, 2))
# Radians kept short of π. The phases are sampled, so the exact test may call for the wider gap.
_PHASE_GAPS = (0.01, 0.06)
_FREQUENCIES = 240
_ITERATIONS = 30
_STEP = 1e-6
_ROUNDING = 1e-3  # of |x| at zero, where a face lies along an edge of the family
_LEAST_MARGIN = 1e-6


@np.errstate(all="ignore")  # a trial step may overflow; the exact tests judge what is kept
def enclosing_simplex(
    family: Plant, controller: Controller, sampling: Sampling | None = None
) -> Enclosure | None:
    """A simplex on Routh rays that holds every closed loop of the family, its edges proved stable.

    Delay and sampling go in as a Padé approximant. None means that none was found: a family may be
    stable and still fit no simplex.
    """
    plant = RationalFamily.of(family, sampling)
    law = linear_law(controller, sampling)
    terms = trimmed(plant.closed(law.feedback, law.den))
    if not (1 <= terms.shape[-1] - 1 <= MAX_DEGREE and terms[0, 0, -1]):
        return None
    terms = terms / terms[0, 0, -1]
    extremes = _extreme_corners(terms)
    if not (np.isfinite(extremes).all() and (extremes > 0).all() and all(map(is_hurwitz, extremes))):
        return None
    for inward in _INWARD_RAYS:
        search = _Search(terms, extremes, inward)
        for gap in _PHASE_GAPS:
            if (simplex := search.improve(gap)) is None:
                break
            enclosure = Enclosure.of(simplex, terms, plant.pade)
            if enclosure.margin > _LEAST_MARGIN and simplex.is_stable:
                return enclosure
    return None


def _extreme_corners(terms: Array) -> Array:
    """The corners at which each coefficient is least and greatest."""
    axes = np.eye(terms.shape[-1])
    corners = lowest_corners(terms, np.vstack([axes, -axes])) @ terms
    return np.unique(corners.reshape(-1, len(axes)), axis=0)


class _Search:
    """A point is ``log w`` of a*, then for each ray ``log(alpha − 1)``, or ``log(1/alpha − 1)`` inward."""

    def __init__(self, terms: Array, extremes: Array, inward: slice) -> None:
        self._terms, self._degree = terms, terms.shape[-1] - 1
        self._sides = np.ones(self._degree)
        self._sides[inward] = -1.0
        sizes = extremes[:, 1:] / extremes[:, :-1]  # these ratios bound the roots (Eneström and Kakeya)
        axis = 1j * np.geomspace(sizes.min() / 5, sizes.max() * 5, _FREQUENCIES)
        self._powers = np.vander(axis, self._degree + 1).T

        logs = np.log([routh_parameters(corner) for corner in extremes])
        width = np.ptp(logs, axis=0) + 0.1
        apex = logs.mean(axis=0) - self._sides[::-1] * np.minimum(1.2 * width, 0.7 * width + 0.3)
        self._bounds = [(value - 3, value + 3) for value in apex] + [(-4.0, 7.0)] * self._degree
        self._point = np.concatenate([apex, np.log(self._degree * width[::-1])])

    def improve(self, gap: float) -> Simplex | None:
        """The simplex of greatest margin near the last one; None if it leaves a corner outside."""
        depths, gaps = self._depths(self._point[None])[0], self._gaps(self._point[None])[0]
        by_margin = np.append(np.full(len(depths), -1.0), np.zeros(len(gaps)))
        nudges = np.vstack([np.zeros(len(self._point)), _STEP * np.eye(len(self._point))])

        def rooms(points: Array) -> Array:
            return np.hstack([self._depths(points), self._gaps(points) - gap])

        def slopes(x: Array) -> Array:
            values = rooms(x[:-1] + nudges)
            return np.column_stack([(values[1:] - values[0]).T / _STEP, by_margin])

        downhill = np.append(np.zeros(len(self._point)), -10.0)  # the last unknown is the margin
        result = minimize(
            lambda x: (downhill @ x, downhill),
            np.append(self._point, depths.min()),
            jac=True,
            method="SLSQP",
            bounds=[*self._bounds, (None, 1.0)],
            constraints={
                "type": "ineq",
                "fun": lambda x: rooms(x[None, :-1])[0] + by_margin * x[-1],
                "jac": slopes,
            },
            options={"maxiter": _ITERATIONS, "ftol": 1e-4},
        )
        self._point = result.x[:-1]
        parameters, alphas = self._unpack(self._point)
        apex = from_parameters(parameters)
        inside = self._depths(self._point[None]).min() > 0
        return Simplex(apex, alphas) if inside and apex.all() and is_hurwitz(apex) else None

    def _unpack(self, points: Array) -> tuple[Array, Array]:
        values = np.exp(points)
        return values[..., : self._degree], (1 + values[..., self._degree :]) ** self._sides

    def _depths(self, points: Array) -> Array:
        """For each point, how far the family's lowest corner lies inside each face."""
        parameters, alphas = self._unpack(points)
        apex = from_parameters(parameters)[:, None]
        vertices = np.concatenate([apex, ray_points(parameters, alphas)], axis=1)
        try:
            inverse = np.linalg.inv(vertices / apex)
        except np.linalg.LinAlgError:  # a trial step made the simplex flat
            return np.full((len(points), len(self._terms) * (self._degree + 1)), -100.0)
        weights = (self._terms / apex[:, None]) @ inverse[:, None]
        lowest = weights[:, :, 0] - np.hypot(weights[:, :, 1:], _ROUNDING).sum(axis=2)
        return np.arcsinh(lowest).reshape(len(points), -1)  # tames a start that is far outside

    def _gaps(self, points: Array) -> Array:
        """For each point and edge, π less the widest angle between the two ends on the imaginary axis."""
        phases = np.angle(ray_points(*self._unpack(points)) @ self._powers)
        phases += 2 * np.pi * np.cumsum(np.diff(phases, prepend=0.0) < -1.0, axis=-1)  # a stable phase rises
        first, second = np.triu_indices(self._degree, 1)
        return np.pi - abs(phases[:, first] - phases[:, second]).max(axis=-1)
