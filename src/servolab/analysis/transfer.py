"""Many plants and one controller as functions of ``s``, continuous or sampled, with the true delay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from servolab.errors import InputError
from servolab.model.controller import Controller, Polynomials
from servolab.model.plant import Array, PlantSample
from servolab.model.sampling import Sampling

Complex = NDArray[Any]  # numpy's stubs lose track of which results are complex


class Fraction(NamedTuple):
    """A plant's values as ``num / den``, a row a member. ``num`` holds the delay; neither has poles."""

    num: Complex
    den: Complex


class Transfers:
    """The members from command to measurement.

    Sampled, they are exact at ``z = exp(s·dt)``, with hold, latency, fractional delay and speed window,
    and ``s`` must stay off the poles: use a tiny number for zero.
    """

    def __init__(self, members: Sequence[PlantSample], sampling: Sampling | None = None) -> None:
        self.sampling = sampling
        self.nums = stacked([member.num for member in members])
        self.dens = stacked([member.den for member in members])
        self.delays = np.array([member.delay for member in members])
        with np.errstate(all="ignore"):
            self._held = sampling and _Held(self.nums, self.dens, self.delays, sampling)

    def at(self, s: Complex) -> Fraction:
        """``s`` is one row for all members, or a row for each."""
        if self._held:
            return self._held.at(s)
        return Fraction(evaluate(self.nums, s) * np.exp(-self.delays[:, None] * s), evaluate(self.dens, s))

    def controller_variable(self, s: Complex) -> Complex:
        """Where to evaluate :func:`linear_law`."""
        return s if self.sampling is None else 2 / self.sampling.dt * np.tanh(s * self.sampling.dt / 2)


def linear_law(controller: Controller, sampling: Sampling | None) -> Polynomials:
    """The controller in ``s``, or as it really runs, in ``w``."""
    return controller.sampled_polynomials(sampling.dt) if sampling else controller.polynomials()


def stacked(polynomials: Sequence[Sequence[float]]) -> Array:
    """Polynomials as the rows of one array, padded in front."""
    length = max(map(len, polynomials))
    return np.array([(0.0,) * (length - len(row)) + tuple(row) for row in polynomials])


def evaluate(rows: Array, s: Complex) -> Complex:
    """Each row's polynomial at every ``s``."""
    values = np.zeros((len(rows), s.shape[-1]), complex)
    for column in rows.T:
        values *= s
        values += column[:, None]
    return values


def degrees(rows: Array) -> NDArray[np.intp]:
    return rows.shape[-1] - 1 - np.argmax(rows != 0, axis=-1)


class _Held:
    """Members behind a hold. Triangular state matrices make a frequency cost one back-substitution."""

    def __init__(self, nums: Array, dens: Array, delays: Array, sampling: Sampling) -> None:
        from scipy.linalg import expm

        self.dt, self.window = sampling.dt, sampling.window
        ticks = (delays + sampling.latency) / self.dt
        self.whole_ticks = np.floor(ticks + 1e-9)
        order = dens.shape[1] - 1 + bool(self.window)
        forms = [self._triangular(num, den, order) for num, den in zip(nums, dens, strict=True)]
        systems, self.output, self.direct, self.poles = map(np.array, zip(*forms, strict=True))
        whole = expm(systems)
        self.transition = whole[:, :order, :order]
        self.diagonal = np.expm1(np.diagonal(systems, axis1=1, axis2=2)[:, :order])
        self.new_input = expm(systems * (1 + self.whole_ticks - ticks)[:, None, None])[:, :order, order]
        self.old_input = whole[:, :order, order] - self.new_input

    def _triangular(self, num: Array, den: Array, order: int) -> tuple[Complex, Complex, float, Complex]:
        """``[[A, B], [0, 0]]``, ``C``, ``D`` and the poles, with time in ticks."""
        from scipy.linalg import matrix_balance, schur

        if not den.any() or degrees(den) < degrees(num) * num.any():
            raise InputError("a plant of the family has more zeros than poles; keep den[0] away from zero")
        # The mean over a window is a difference of the output's integral.
        den = np.trim_zeros(np.append(den, [0.0] * bool(self.window)), "f")
        n = len(den) - 1
        scale = self.dt ** np.arange(n + 1.0) / den[0]
        num, den = np.append(np.zeros(n + 1), num)[-n - 1 :] * scale, den * scale
        system, output = np.zeros((order + 1, order + 1), complex), np.zeros(order, complex)
        # A member of lower degree is filled up with states that nothing reaches.
        system[range(order), range(order)] = poles = np.full(order, -50.0 + 0j)
        if n:
            companion = np.eye(n, k=-1) - np.outer(np.eye(1, n), den[1:])
            balanced, (weights, _) = matrix_balance(companion, permute=False, separate=True)
            system[:n, :n], basis = schur(balanced, output="complex")
            system[:n, order] = basis[0].conj() / weights[0]
            output[:n] = (num[1:] - num[0] * den[1:]) * weights @ basis
            poles[:n] = np.diagonal(system)[:n]
        if self.window:
            poles = np.delete(poles, np.argmin(abs(poles)))
        return system, output, num[0], poles

    def at(self, s: Complex) -> Fraction:
        # The nudge keeps a round frequency from falling exactly on an undamped pole.
        rise, back = np.expm1(s * self.dt) * (1 + 1e-13), np.exp(-s * self.dt)
        states: dict[int, Complex] = {}
        # The measurement is taken just before a new command acts.
        value = self.direct[:, None] * back
        for i in reversed(range(self.output.shape[1])):
            drive = self.new_input[:, i, None] + self.old_input[:, i, None] * back
            for j, state in states.items():
                drive += self.transition[:, i, j, None] * state
            states[i] = drive / (rise - self.diagonal[:, i, None])
            value += self.output[:, i, None] * states[i]
        if self.window:
            value *= -np.expm1(-s * self.dt * self.window) / (self.window * self.dt)
        den = np.ones_like(value)
        for pole in self.poles.T:
            den *= (rise - np.expm1(pole)[:, None]) * back
        return Fraction(value * den * np.exp(-self.whole_ticks[:, None] * self.dt * s), den)
