"""Convex sets of polynomials whose vertices lie on the Routh rays of one stable polynomial."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from servolab.errors import InputError
from servolab.routh.exact import Array, unstable_segments
from servolab.routh.parameters import ray_points, routh_parameters, stable_normed

MAX_ALPHA = 1e9
MAX_POLYTOPE_DEGREE = 14  # it has 2ⁿ faces


class Region(ABC):
    """The convex hull of points on the rays of ``origin``. It need not be stable: ask :attr:`is_stable`."""

    def __init__(self, origin: ArrayLike) -> None:
        self.origin = stable_normed(origin)
        self.parameters = routh_parameters(self.origin)
        self.degree = len(self.parameters)

    @property
    @abstractmethod
    def vertices(self) -> Array:
        """Normed polynomials, one a row."""

    @property
    @abstractmethod
    def vertex_names(self) -> list[str]:
        """What to call each vertex in a message or a figure."""

    @property
    @abstractmethod
    def faces(self) -> Array:
        """Rows ``f``, such that the normed polynomial ``a`` is inside just when every ``f·a ≥ 0``."""

    @property
    @abstractmethod
    def volume(self) -> float:
        """In the space of the coefficients ``a_n … a_1``."""

    @cached_property
    def weights(self) -> Array:
        """The matrix from a normed polynomial to the least-norm weights that mix the vertices into it."""
        return np.linalg.pinv((self.vertices / self._centroid).T, rcond=0.0) / self._centroid

    def coordinates(self, polynomials: ArrayLike) -> Array:
        """``faces`` applied to a polynomial, or to each row: for a simplex, barycentric coordinates."""
        return self._normed(polynomials) @ self.faces.T

    def ray_coordinates(self, polynomials: ArrayLike) -> Array:
        """In axes along the rays, scaled so that a point of ray ``k`` has its alpha there and 1 elsewhere."""
        return 1 + self._normed(polynomials) @ self._along_rays.T

    def contains(self, polynomial: ArrayLike) -> bool:
        """Whether a polynomial, highest power first, lies inside."""
        return bool((self.coordinates(polynomial) >= 0).all())

    def unstable_edges(self) -> Iterator[tuple[int, int]]:
        """Pairs of indices into :attr:`vertices` whose segment is not stable."""
        return unstable_segments(self.vertices)

    @cached_property
    def is_stable(self) -> bool:
        """Exact, by the edge theorem of Bartlett, Hollot and Lin."""
        return next(self.unstable_edges(), None) is None

    @property
    def _centroid(self) -> Array:
        return self.vertices.mean(axis=0)

    @cached_property
    def _directions(self) -> Array:
        """Column ``k − 1`` is the relative change of ``a_n … a_1`` for a unit of alpha on ray ``k``.

        Being relative, it is the same on every time scale.
        """
        return (1 - ray_points(self.parameters, 0.0) / self.origin)[:, :-1].T

    @cached_property
    def _along_rays(self) -> Array:
        """The matrix from a normed polynomial to its ``alpha − 1`` along each ray."""
        inverse = np.linalg.inv(self._directions)
        return np.column_stack([inverse, -inverse.sum(axis=1)]) / self.origin

    def _normed(self, polynomials: ArrayLike) -> Array:
        points = np.asarray(polynomials, dtype=float)
        if points.shape[-1:] != self.origin.shape or not points[..., -1].all():
            raise InputError(f"polynomial: give {self.degree + 1} coefficients, the last not zero")
        return points / points[..., -1:]

    def _far_faces(self, alphas: Array) -> Array:
        """For each row of alphas, the face through those points of the rays: 1 at the origin."""
        return np.eye(self.degree + 1)[-1] - (1 / (alphas - 1)) @ self._along_rays

    def _volume(self, lengths: Array) -> float:
        logarithm = np.linalg.slogdet(self._directions)[1] + np.log(self.origin[:-1] * lengths).sum()
        return float(np.exp(logarithm - math.lgamma(self.degree + 1)))

    def _one_a_ray(self, name: str, alphas: ArrayLike) -> Array:
        values = np.atleast_1d(np.asarray(alphas, dtype=float))
        if values.shape not in ((1,), (self.degree,)):
            raise InputError(f"{name}: {values.size} values for {self.degree} rays; give one, or one a ray")
        if not ((values >= 1 / MAX_ALPHA) & (values <= MAX_ALPHA) & (values != 1)).all():
            raise InputError(f"{name}: give a number from {1 / MAX_ALPHA:g} to {MAX_ALPHA:g}, other than 1")
        return np.broadcast_to(values, self.degree)


class Simplex(Region):
    """``apex`` and, on each ray ``k``, the point with ``w_k`` multiplied by ``alphas[k − 1]``.

    Alphas above 1 cut it from the Routh cone. Below 1 they reach toward the sources.
    """

    def __init__(self, apex: ArrayLike, alphas: ArrayLike) -> None:
        super().__init__(apex)
        self.alphas = self._one_a_ray("alpha", alphas)

    def __repr__(self) -> str:
        return f"Simplex({self.origin.tolist()}, {self.alphas.tolist()})"

    @cached_property
    def vertices(self) -> Array:
        return np.vstack([self.origin, ray_points(self.parameters, self.alphas)])

    @property
    def vertex_names(self) -> list[str]:
        return ["a*", *(f"ray {ray}" for ray in range(1, self.degree + 1))]

    @cached_property
    def faces(self) -> Array:
        return np.vstack([self._far_faces(self.alphas), self._along_rays / (self.alphas[:, None] - 1)])

    @property
    def volume(self) -> float:
        return self._volume(abs(self.alphas - 1))


class Polytope(Region):
    """Two points on each ray, one on either side of ``centre``: alphas ``lower < 1 < upper``."""

    def __init__(self, centre: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        super().__init__(centre)
        self.lower, self.upper = self._one_a_ray("lower", lower), self._one_a_ray("upper", upper)
        if self.lower.max() > 1 or self.upper.min() < 1:
            raise InputError("alpha: a polytope needs its lower alphas below 1 and its upper ones above")
        if self.degree > MAX_POLYTOPE_DEGREE:
            raise InputError(f"polytope: the degree is {self.degree}; the limit is {MAX_POLYTOPE_DEGREE}")

    def __repr__(self) -> str:
        return f"Polytope({self.origin.tolist()}, {self.lower.tolist()}, {self.upper.tolist()})"

    @cached_property
    def vertices(self) -> Array:
        return np.vstack([ray_points(self.parameters, alphas) for alphas in (self.lower, self.upper)])

    @property
    def vertex_names(self) -> list[str]:
        return [f"ray {ray}{side}" for side in "-+" for ray in range(1, self.degree + 1)]

    @cached_property
    def faces(self) -> Array:
        return self._far_faces(np.array(list(itertools.product(*zip(self.lower, self.upper, strict=True)))))

    @property
    def volume(self) -> float:
        return self._volume(self.upper - self.lower)
