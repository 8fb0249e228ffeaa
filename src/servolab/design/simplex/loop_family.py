"""The characteristic polynomials that one controller makes of an interval plant."""

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from servolab.analysis.polynomials import characteristic, multiply
from servolab.model.plant import Array, Plant
from servolab.model.sampling import Sampling
from servolab.routh import Polytope, Region, Simplex

_MAX_LISTED_PARAMETERS = 8


class RationalFamily(NamedTuple):
    """``num / den``, each indexed by end of the delay's interval, term and power.

    Term 0 is the plant in the middle of every interval; each later one is what a parameter adds at its
    upper end. ``pade`` says whether a delay was approximated.
    """

    num: Array
    den: Array
    pade: bool

    @classmethod
    def of(cls, plant: Plant, sampling: Sampling | None = None) -> "RationalFamily":
        """With the delay θ, the lag of sampling included, as ``(1 − (θ − τ) s) / (1 + τ s)``.

        ``τ`` is half the longest delay, where this is the first-order Padé approximant. Keeping its pole
        for the shorter ones keeps the degree, even down to no delay.
        """
        parameters = plant.parameters[:-1]
        radii = np.diag([parameter.radius for parameter in parameters])
        terms = np.vstack([[parameter.middle for parameter in parameters], radii[radii.any(axis=1)]])
        num, den = np.split(terms, [len(plant.num)], axis=1)
        delays = np.array(plant.delay.ends) + (sampling.equivalent_delay if sampling else 0.0)
        pole = delays[-1] / 2
        den = multiply(den, np.convolve([plant.lag, 1.0], [pole, 1.0]))
        nums = np.array([multiply(num, [0.0, pole - delay, 1.0]) for delay in delays])
        return cls(nums, np.array([den] * len(delays)), bool(pole))

    def closed(self, feedback: Array, den: Array) -> Array:
        """The terms of the characteristic polynomial under ``feedback / den``, leading zeros and all."""
        return characteristic(self.num, self.den, feedback, den)


def lowest_corners(terms: Array, faces: Array) -> Array:
    """For each end of the delay and each face, the weights of the terms at the corner lowest on it.

    A face is linear in the terms, so this finds the worst of 2ⁿ corners without listing them.
    """
    weights = np.where(np.einsum("fp,dtp->dft", faces, terms) > 0, -1.0, 1.0)
    weights[..., 0] = 1.0
    return weights


@dataclass(frozen=True, eq=False)
class Enclosure:
    """A closed-loop family, and a stable region that holds it.

    Attributes
    ----------
    nominal, corners : normed characteristic polynomials. Of more than 256 corners, those nearest a face.
    pade : whether delay or sampling went in as a Padé approximant. If so, this is no proof for the true loop.
    """

    region: Region
    nominal: Array
    corners: Array
    pade: bool

    @classmethod
    def of(cls, region: Region, terms: Array, pade: bool) -> "Enclosure":
        """From the terms of a family whose constant coefficient is positive throughout."""
        if terms.shape[1] - 1 <= _MAX_LISTED_PARAMETERS:
            weights = np.array(list(itertools.product([1.0], *[(-1.0, 1.0)] * (terms.shape[1] - 1))))
        else:
            weights = lowest_corners(terms, region.faces)
        corners = (weights @ terms).reshape(-1, terms.shape[-1])
        nominal = terms[:, 0].mean(axis=0)
        return cls(region, nominal / nominal[-1], corners / corners[:, -1:], pade)

    @property
    def margin(self) -> float:
        """The least coordinate of any corner: 0 on a face, and ``1/(n + 1)`` at the centre of a simplex."""
        return float(self.region.coordinates(self.corners).min())

    def summary(self) -> dict[str, Any]:
        region = self.region
        shape: dict[str, Any] = {}
        if isinstance(region, Simplex):
            shape = {"shape": "simplex", "alphas": region.alphas.tolist()}
        elif isinstance(region, Polytope):
            shape = {"shape": "polytope", "lower": region.lower.tolist(), "upper": region.upper.tolist()}
        return shape | {
            "a_star": region.origin.tolist(),
            "vertices": region.vertices.tolist(),
            "margin": self.margin,
            "pade": self.pade,
        }
