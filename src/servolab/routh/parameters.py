"""Reduced Routh parameters, and the stable rays that they draw through a polynomial."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from servolab.errors import InputError
from servolab.routh.exact import Array, coefficients, is_hurwitz


def normed(polynomial: ArrayLike) -> Array:
    """The polynomial divided by its constant term."""
    row = coefficients(polynomial)
    if len(row) < 2 or row[-1] == 0:
        raise InputError("polynomial: it needs a degree of 1 or more and a constant term that is not zero")
    with np.errstate(over="ignore"):
        return coefficients(row / row[-1])


def stable_normed(polynomial: ArrayLike) -> Array:
    """The normed polynomial, which must be Hurwitz to have stable rays."""
    row = normed(polynomial)
    if not is_hurwitz(row):
        raise InputError("polynomial: not stable; start from one with every root left of the imaginary axis")
    return row


def from_poles(poles: ArrayLike) -> Array:
    """The normed polynomial with these roots. Complex ones come in conjugate pairs.

    Parameters
    ----------
    poles : the roots in rad/s, none of them zero.

    Returns
    -------
    Coefficients, highest power first, that end in 1.

    Examples
    --------
    >>> routh.from_poles([-1, -2]).tolist()
    [0.5, 1.5, 1.0]
    """
    roots = np.atleast_1d(np.asarray(poles, dtype=complex))
    if not (roots.size and np.isfinite(roots).all() and roots.all()):
        raise InputError("poles: each must be a finite number other than zero")
    polynomial = np.poly(roots)
    if np.iscomplexobj(polynomial):
        raise InputError("poles: a complex pole lacks its conjugate; give both, as in -4+0.5j,-4-0.5j")
    if not (np.isfinite(polynomial).all() and polynomial[-1]):
        raise InputError("poles: their product is out of the range of a float; give them in rad/s")
    return normed(polynomial)


def routh_parameters(polynomial: ArrayLike) -> Array:
    """``[w_n, …, w_1]``, all positive just when the polynomial is Hurwitz.

    The recursion subtracts nearly equal numbers, so it runs on fractions and rounds once.

    Parameters
    ----------
    polynomial : coefficients, highest power first.

    Returns
    -------
    One parameter for each degree.

    References
    ----------
    I. Artemtšuk, Robust PID Controller Design for Continuous-time Systems via Reduced Routh Parameters,
    doctoral thesis, Tallinn University of Technology, 2019.

    Examples
    --------
    >>> routh.routh_parameters([8, 2, 6, 1]).tolist()
    [4.0, 2.0, 2.0]
    """
    a = [Fraction(value) for value in normed(polynomial).tolist()]
    parameters = []
    while len(a) > 3:
        if a[1] == 0:
            raise InputError(
                "polynomial: a zero in its Routh table leaves it no parameters; it is not stable"
            )
        parameters.append(a[0] / a[1])
        a = a[1:]
        for index in range(1, len(a) - 1, 2):
            a[index] -= parameters[-1] * a[index + 1]
    return np.array([*parameters, *a[:-1]], dtype=float)


def from_parameters(parameters: ArrayLike) -> Array:
    """The normed polynomial of ``[w_n, …, w_1]``; of each row, for a stack of them.

    Parameters
    ----------
    parameters : reduced Routh parameters. Any positive ones give a stable polynomial.

    Returns
    -------
    Coefficients, highest power first, that end in 1.

    Examples
    --------
    >>> routh.from_parameters([4, 2, 2]).tolist()
    [8.0, 2.0, 6.0, 1.0]
    """
    w = np.atleast_1d(np.asarray(parameters, dtype=float))
    degree = w.shape[-1]
    a = np.zeros((*w.shape[:-1], degree + 1))
    a[..., -1] = 1.0
    a[..., :-1][..., -2:] = w[..., -2:]
    for top in range(degree - 3, -1, -1):
        a[..., top:-1:2] += w[..., top, None] * a[..., top + 1 :: 2]
    return a


def ray_points(parameters: Array, alphas: ArrayLike) -> Array:
    """Row ``k − 1`` is the polynomial with ``w_k`` multiplied by ``alphas[k − 1]``. Stacks broadcast."""
    on_ray = np.eye(parameters.shape[-1], dtype=bool)[::-1]
    factors = np.where(on_ray, np.asarray(alphas, dtype=float)[..., None], 1.0)
    return from_parameters(parameters[..., None, :] * factors)


def ray_point(polynomial: ArrayLike, ray: int, alpha: float) -> Array:
    """The point of a ray where ``w_ray`` is multiplied by ``alpha``: stable for every ``alpha > 0``.

    Parameters
    ----------
    polynomial : a stable one, highest power first.
    ray : from 1 to the degree.
    alpha : the factor; 1 gives the polynomial itself.

    Returns
    -------
    The normed polynomial at that point.

    Examples
    --------
    >>> routh.ray_point([8, 2, 6, 1], ray=1, alpha=2).tolist()
    [8.0, 2.0, 8.0, 1.0]
    """
    parameters = routh_parameters(stable_normed(polynomial))
    require_rays(len(parameters), ray)
    if not 0 < alpha < np.inf:
        raise InputError(f"alpha: give a finite number above zero, not {alpha:g}")
    return ray_points(parameters, alpha)[ray - 1]


def sources(polynomial: ArrayLike) -> Array:
    """Row ``k − 1`` is where ray ``k`` starts, at ``w_k = 0``.

    The first source has roots on the imaginary axis. The others drop in degree.

    Parameters
    ----------
    polynomial : a stable one, highest power first.

    Returns
    -------
    One normed polynomial in each row.

    Examples
    --------
    >>> routh.sources([8, 2, 6, 1]).tolist()
    [[8.0, 2.0, 4.0, 1.0], [0.0, 0.0, 6.0, 1.0], [0.0, 2.0, 2.0, 1.0]]
    """
    return ray_points(routh_parameters(stable_normed(polynomial)), 0.0)


def require_rays(degree: int, *rays: int) -> None:
    for ray in rays:
        if ray not in range(1, degree + 1):
            raise InputError(f"ray {ray}: a polynomial of degree {degree} has rays 1 to {degree}")
