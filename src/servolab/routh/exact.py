"""Stability of a polynomial and of a segment, decided in integer arithmetic.

A float is a rational number, so these verdicts carry no rounding, grid or tolerance.
"""

import math
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from servolab.errors import InputError

Array = NDArray[np.float64]

MAX_DEGREE = 32


def coefficients(polynomial: ArrayLike) -> Array:
    """A polynomial as a row of finite floats, without leading zeros."""
    try:
        row = np.asarray(polynomial, dtype=float)
    except (TypeError, ValueError):
        row = np.empty(0)
    if row.ndim != 1 or not (np.isfinite(row).all() and row.any()):
        raise InputError("polynomial: not a row of finite coefficients; list them highest power first")
    row = row[np.flatnonzero(row)[0] :]
    if len(row) - 1 > MAX_DEGREE:
        raise InputError(f"polynomial: the degree is {len(row) - 1}; the limit is {MAX_DEGREE}")
    return row


def is_hurwitz(polynomial: ArrayLike) -> bool:
    """Whether every root lies strictly left of the imaginary axis.

    Parameters
    ----------
    polynomial : coefficients, highest power first.

    Returns
    -------
    The exact answer. A root on the axis gives False.

    Examples
    --------
    >>> routh.is_hurwitz([1, 3, 3, 8.9]), routh.is_hurwitz([1, 3, 3, 9])
    (True, False)
    """
    row = coefficients(polynomial)
    return _is_hurwitz(_integers(row[None] * np.sign(row[0]))[0])


def is_stable_segment(start: ArrayLike, end: ArrayLike) -> bool:
    """Whether every polynomial between two is Hurwitz. A drop in degree counts as not stable.

    Between stable ends, roots can cross the axis only in pairs, and by Orlando's formula the Hurwitz
    minor of order n − 1 vanishes there. On ``start + t·end`` that minor is a polynomial in ``t``,
    so the segment is stable just when it has no positive root.

    Parameters
    ----------
    start, end : coefficients, highest power first.

    Returns
    -------
    The exact answer, which may be False though both ends are stable.

    Examples
    --------
    >>> routh.is_stable_segment([1, 1, 1, 0.5], [1, 3, 3, 8.5])
    False
    """
    ends = coefficients(start), coefficients(end)
    return len(ends[0]) == len(ends[1]) and not any(unstable_segments(np.array(ends)))


def unstable_segments(polynomials: Array) -> Iterator[tuple[int, int]]:
    """The pairs of rows between which not every polynomial is Hurwitz."""
    rows = _integers(polynomials * np.sign(polynomials[0, 0]))
    stable = [_is_hurwitz(row) for row in rows]
    for (i, a), (j, b) in combinations(enumerate(rows), 2):
        if not (stable[i] and stable[j]) or (len(a) > 3 and _has_positive_root(_minor_along(a, b))):
            yield i, j


def _integers(rows: Array) -> list[list[int]]:
    """The same polynomials, times a power of two, on the time scale that makes their integers shortest."""
    fractions, exponents = np.frexp(rows)
    octaves = round((exponents[0, -1] - exponents[0, 0]) / max(rows.shape[1] - 1, 1))
    exponents = exponents - octaves * np.arange(rows.shape[1])
    shifts = exponents - exponents.min(axis=1, keepdims=True)
    return [
        [int(digits) << shift for digits, shift in zip(*row, strict=True)]
        for row in zip(np.ldexp(fractions, 53).tolist(), shifts.tolist(), strict=True)
    ]


def _is_hurwitz(a: list[int]) -> bool:
    return min(a) > 0 and _last_minor(a) > 0


def _last_minor(a: list[int]) -> int:
    """The Hurwitz minor of order n − 1, or the first before it that is not positive.

    This is Routh's table without fractions: every division is exact.
    """
    upper, lower = a[0::2], [*a[1::2], 0]
    minors = [1, 1, lower[0] if len(a) > 1 else 1]
    while len(minors) < len(a) and minors[-1] > 0:
        crossed = (lower[0] * u - upper[0] * v for u, v in zip(upper[1:], lower[1:], strict=False))
        upper, lower = lower, [*(value // minors[-3] for value in crossed), 0]
        minors.append(lower[0])
    return minors[-1]


def _minor_along(a: list[int], b: list[int]) -> list[int]:
    """Coefficients in ``t`` of the last minor of ``a + t·b``, highest power first.

    At a power of two beyond any coefficient, they are the signed digits of one value (Kronecker).
    """
    order = len(a) - 2
    bits = order * (sum(a) + sum(b)).bit_length() + 2
    value = _last_minor([x + (y << bits) for x, y in zip(a, b, strict=True)])
    half, digits = 1 << (bits - 1), []
    for _ in range(order + 1):
        digits.append(((value + half) & (2 * half - 1)) - half)
        value = (value - digits[-1]) >> bits
    return digits[::-1]


def _has_positive_root(p: list[int]) -> bool:
    """By Sturm's theorem, for a polynomial whose first and last coefficients are positive."""
    if min(p) >= 0:
        return False
    chain = [p, [value * power for value, power in zip(p, range(len(p) - 1, 0, -1), strict=False)]]
    while remainder := _remainder(chain[-2], chain[-1]):
        chain.append([-value for value in remainder])
    return _sign_changes([q[-1] for q in chain]) > _sign_changes([q[0] for q in chain])


def _remainder(p: list[int], q: list[int]) -> list[int]:
    """A positive multiple of ``p mod q``, in lowest terms; empty for zero."""
    lead, sign = abs(q[0]), 1 if q[0] > 0 else -1
    while p and (len(p) >= len(q) or p[0] == 0):
        padded = q + [0] * (len(p) - len(q))
        p = [lead * x - sign * p[0] * y for x, y in zip(p[1:], padded[1:], strict=False)]
    common = math.gcd(*p)
    return [value // common for value in p]


def _sign_changes(values: list[int]) -> int:
    return sum(x != y for x, y in pairwise(value > 0 for value in values if value))
