"""Stable polynomials made from their roots, so that they owe nothing to Routh parameters."""

import numpy as np
from hypothesis import strategies as st


def rescaled(polynomial, seconds):
    """The same dynamics, with the unit of time stretched."""
    return np.asarray(polynomial) * seconds ** np.arange(len(polynomial) - 1.0, -1.0, -1.0)


def abscissa(polynomial):
    return np.roots(polynomial).real.max()


@st.composite
def stable_polynomials(draw, lowest=1, highest=10, scales=(1e-3, 1.0, 100.0)):
    degree = draw(st.integers(lowest, highest))
    polynomial = np.ones(1)
    while len(polynomial) <= degree:
        time = 10 ** draw(st.floats(-1, 1))
        pair = len(polynomial) < degree and draw(st.booleans())
        factor = [time**2, 2 * draw(st.floats(0.1, 1)) * time, 1] if pair else [time, 1]
        polynomial = np.convolve(polynomial, factor)
    return rescaled(polynomial, draw(st.sampled_from(scales)))


def mixtures(vertices, count=60):
    """Points of the convex hull, most of them near its edges, where stability is lost first."""
    return np.random.default_rng(0).dirichlet(np.full(len(vertices), 0.15), count) @ vertices
