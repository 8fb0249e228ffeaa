"""The closed-loop poles of single members, with the true delay and the true sampling."""

import math
from collections.abc import Sequence

import numpy as np

from servolab.analysis.transfer import Complex, Transfers, degrees, linear_law, stacked
from servolab.model.controller import Controller
from servolab.model.plant import Array, PlantSample
from servolab.model.sampling import Sampling

_PADE_ORDER = 6
_NEWTON_STEPS = 30


def loop_poles(
    members: Sequence[PlantSample],
    controller: Controller,
    sampling: Sampling | None = None,
    near: Sequence[complex] = (),
) -> Complex:
    """Poles in 1/s on and above the real axis, a row a member, filled up with NaN; some may repeat.

    A delay makes them infinitely many: these are the slow ones and those found from the guesses ``near``.
    Padé's approximation only supplies starting points for Newton's method on the true loop.
    A sampled loop's pole ``z`` is given as ``log(z)/dt``.
    """
    law = controller.polynomials()
    lateness = sampling.equivalent_delay if sampling else 0.0
    with np.errstate(all="ignore"):
        poles = polynomial_roots(
            stacked([_with_pade(m, law.feedback, law.den, m.delay + lateness) for m in members])
        )
        poles = np.sort_complex(np.where(poles.imag >= 0, poles, np.nan))
        poles = poles[:, np.isfinite(poles).any(axis=0)]
        if sampling is None and not any(member.delay for member in members):
            return poles
        if sampling:
            near = [*near, *(np.array([1j, 0.99j - 0.3, 0.5j]) * np.pi / sampling.dt)]
        guesses = np.concatenate([poles, np.tile(np.array(near, complex), (len(members), 1))], axis=1)
        return _polished(guesses, Transfers(members, sampling), controller)


def polynomial_roots(rows: Array) -> Complex:
    """The roots of many polynomials at once; a row of lower degree is filled up with NaN."""
    roots = np.full((len(rows), rows.shape[1] - 1), np.nan, complex)
    row_degrees = np.where(rows.any(axis=1), degrees(rows), 0)
    for degree in np.unique(row_degrees[row_degrees > 0]):
        chosen = np.flatnonzero(row_degrees == degree)
        monic = rows[chosen, -degree:] / rows[chosen, -degree - 1, None]
        usable = np.isfinite(monic).all(axis=1)
        companions = np.tile(np.eye(degree, k=-1), (usable.sum(), 1, 1))
        companions[:, 0] = -monic[usable]
        roots[chosen[usable], :degree] = np.linalg.eigvals(companions)
    return roots


def damping(poles: Complex) -> Array:
    """The damping ratio: 1 on the negative real axis, 0 on the imaginary axis and at zero."""
    return -poles.real / np.where(poles == 0, 1.0, abs(poles))


def _with_pade(member: PlantSample, feedback: Array, den: Array, delay: float) -> list[float]:
    powers = range(_PADE_ORDER if delay else 0, -1, -1)
    lag = np.array([math.comb(_PADE_ORDER, k) / math.perm(2 * _PADE_ORDER, k) for k in powers])
    lag *= np.float64(delay) ** np.array(powers)
    opened = np.convolve(np.convolve(den, member.den), lag)
    returned = np.convolve(np.convolve(feedback, member.num), lag * (-1.0) ** np.array(powers))
    return np.polyadd(opened, returned).tolist()


def _polished(poles: Complex, transfers: Transfers, controller: Controller) -> Complex:
    sampling = transfers.sampling
    law = linear_law(controller, sampling)

    def terms(s: Complex) -> Complex:
        num, den = transfers.at(s)
        variable = transfers.controller_variable(s)
        both = np.array([den * np.polyval(law.den, variable), num * np.polyval(law.feedback, variable)])
        # The controller's variable is infinite at z = −1; this factor makes the terms finite again.
        return both * (1 + np.exp(-s * sampling.dt)) ** (len(law.den) - 1) if sampling else both

    at_zero = poles == 0
    for _ in range(_NEWTON_STEPS):
        nudge = 1e-7 * poles
        here, nudged = np.split(terms(np.concatenate([poles, poles + nudge], axis=1)), 2, axis=2)
        # At a multiple pole the steps never become small, but the two terms cancel all the same.
        residual = abs(here.sum(axis=0)) / abs(here).sum(axis=0)
        step = np.where(residual > 1e-12, nudge * here.sum(axis=0) / (nudged - here).sum(axis=0), 0)
        poles = poles - step
        if not np.any(abs(step) > 1e-11 * abs(poles)):
            break
    converged = (abs(step) <= 1e-7 * abs(poles)) | (residual < 1e-9)
    poles = np.where(converged & np.isfinite(here).all(axis=0) & np.isfinite(step), poles, np.nan)
    height = (
        abs(np.angle(np.exp(1j * poles.imag * sampling.dt))) / sampling.dt if sampling else abs(poles.imag)
    )
    return np.where(at_zero, 0, poles.real + 1j * height)
