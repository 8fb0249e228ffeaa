"""Geometry of stable polynomials through reduced Routh parameters, after Artemtšuk, Nurges and Belikov.

Coefficients come highest power first, and a polynomial is normed to a constant term of 1.
Rays are numbered from 1, as the parameters ``w_1 … w_n`` are.
"""

from servolab.routh.cones import TruncatedCone, largest_stable_alpha, subcone_limit, truncated_cone
from servolab.routh.exact import is_hurwitz, is_stable_segment
from servolab.routh.parameters import from_parameters, from_poles, ray_point, routh_parameters, sources
from servolab.routh.polytopes import stable_polytope
from servolab.routh.regions import Polytope, Region, Simplex

__all__ = [
    "Polytope",
    "Region",
    "Simplex",
    "TruncatedCone",
    "from_parameters",
    "from_poles",
    "is_hurwitz",
    "is_stable_segment",
    "largest_stable_alpha",
    "ray_point",
    "routh_parameters",
    "sources",
    "stable_polytope",
    "subcone_limit",
    "truncated_cone",
]
