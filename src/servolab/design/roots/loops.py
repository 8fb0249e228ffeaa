"""Closed loops as polynomials that are affine in the gains, accurate enough to place a multiple root.

A quadruple root moves by the fourth root of any error in the model. So a delay gets a Padé approximant of
order 8, and a sampled loop is the exact one, in ``w = (2/dt)(z − 1)/(z + 1)``.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from servolab.analysis.poles.location import polynomial_roots
from servolab.analysis.transfer import Complex, stacked
from servolab.design.simplex.algorithm2 import sylvester_terms
from servolab.design.simplex.loop_family import RationalFamily
from servolab.model.plant import Array, PlantSample
from servolab.model.sampling import Sampling

_PADE_ORDER = 8
_ROUNDING = 1e-14


class Loops:
    """Some members under one kind of controller.

    ``terms`` is indexed by unknown (the open loop, then each gain), member and power.
    """

    def __init__(
        self, members: Sequence[PlantSample], kind: str, tf: float, sampling: Sampling | None
    ) -> None:
        self._dt = sampling.dt if sampling else 0.0
        ratios = [_sampled(member, sampling) if sampling else _continuous(member) for member in members]
        both = stacked([polynomial.tolist() for ratio in ratios for polynomial in ratio])
        self.terms = sylvester_terms(RationalFamily(both[0::2], both[1::2], True), kind, tf + self._dt / 2)

    def roots(self, gains: Array) -> Complex:
        """In 1/s, indexed by row of ``gains``, member and root. A member with fewer has them at −∞."""
        polynomials = self.terms[0] + np.tensordot(gains, self.terms[1:], 1)
        rows = polynomials.reshape(-1, polynomials.shape[-1])
        with np.errstate(all="ignore"):
            # The reversed polynomial gives the slow roots, which matter here, to full precision. The fast
            # ones move right by their rounding error, or the search would make use of it.
            inverse = polynomial_roots(rows[:, ::-1])
            inverse = np.take_along_axis(inverse, np.argsort(abs(inverse)), axis=1)
            roots = np.where(np.isnan(inverse), 0.0, 1 / inverse)
            roots += _ROUNDING * abs(roots) ** 2 * np.nan_to_num(abs(inverse)).max(axis=1, keepdims=True)
            lost = ~np.isfinite(roots)
            if self._dt:
                roots = 2 / self._dt * np.arctanh(roots * self._dt / 2)
        roots[~np.isfinite(roots)] = -np.inf  # z = 0
        roots[lost] = 0.0
        roots[np.cumsum(rows[:, :-1] != 0, axis=1) == 0] = -np.inf
        return np.asarray(roots, complex).reshape(*polynomials.shape[:-1], rows.shape[1] - 1)

    def variable(self, s: Complex) -> Complex:
        """The polynomials' variable at the point ``s``."""
        return np.asarray(2 / self._dt * np.tanh(s * self._dt / 2), complex) if self._dt else s


def _continuous(member: PlantSample) -> tuple[Array, Array]:
    ahead, behind = _delay(member.delay, 0.0)
    return np.convolve(member.num, ahead), np.convolve(member.den, behind)


def _sampled(member: PlantSample, sampling: Sampling) -> tuple[Array, Array]:
    dt, window = sampling.dt, sampling.window
    ticks = (member.delay + sampling.latency) / dt
    whole = math.floor(ticks + 1e-9)
    # The mean over a window is a difference of the output's integral.
    num, den = _held(member.num, (*member.den, 0.0) if window else member.den, dt, ticks - whole)
    if window:
        ahead, behind = _delay(window * dt, dt)
        num, den = np.convolve(num, (behind - ahead)[:-1] / (window * dt)), np.convolve(den[:-1], behind)
    ahead, behind = _delay((whole + 1) * dt, dt)
    return np.convolve(num, ahead), np.convolve(den, behind)


def _held(num: Sequence[float], den: Sequence[float], dt: float, late: float) -> tuple[Array, Array]:
    """``z`` times the plant behind a hold whose command changes ``late`` of a tick after the sample."""
    order = len(den) - 1
    top, bottom = stacked([num, den]) * dt ** np.arange(order + 1.0) / den[0]  # time in ticks
    if not order:
        return top, bottom
    system = np.eye(order + 1, k=-1)  # the held command, then the states
    system[1, 1:] = -bottom[1:]
    whole, new_input = expm(system), expm(system * (1 - late))[1:, 0]
    transition, both_inputs, identity = whole[1:, 1:], whole[1:, 0], np.eye(order)
    bilinear = np.linalg.solve(transition + identity, transition - identity)
    inputs = np.linalg.solve(
        transition + identity, np.column_stack([2 * new_input - both_inputs, both_inputs])
    )
    poles = np.poly(np.tanh(np.roots(bottom) / 2)).real
    output = top[1:] - top[0] * bottom[1:]
    markov = np.array([output @ np.linalg.matrix_power(bilinear, power) @ inputs for power in range(order)])
    rising, level = (np.convolve(poles, column)[:order] for column in markov.T)
    zeros = top[0] * poles + np.append(rising, 0.0) + np.append(0.0, level)
    in_w = (2 / dt) ** np.arange(order + 1.0)
    return zeros * in_w, poles * in_w


def _delay(delay: float, dt: float) -> tuple[Array, Array]:
    """Padé's approximant of a delay; of whole ticks if ``dt`` is not 0, and then exact up to its order."""
    order = min(_PADE_ORDER, round(delay / dt)) if dt else _PADE_ORDER * (delay > 0)
    earlier, den = np.ones(1), np.array([delay / 2, 1.0][-1 - order :])
    for j in range(1, order):
        weight = (delay**2 - (j * dt) ** 2) / (4 * (4 * j**2 - 1))
        earlier, den = den, np.append(0.0, den) + weight * np.append(earlier, [0.0, 0.0])
    return den * (-1.0) ** np.arange(order, -1, -1), den
