import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from stable_polynomials import abscissa, mixtures, rescaled, stable_polynomials

from servolab.errors import InputError
from servolab.routh import (
    Polytope,
    Simplex,
    from_poles,
    largest_stable_alpha,
    stable_polytope,
    subcone_limit,
    truncated_cone,
)

EXAMPLE_3_1 = from_poles([-3, -4, -5, -5, -7])
INSULIN = [1927.53, 1636.47, 245.567, 1]
SUBMERSIBLE = [35.7143, 52, 10.5321, 1]


@pytest.mark.parametrize("seconds", [1e-3, 1.0, 100.0])
@pytest.mark.parametrize(
    ("polynomial", "limit"),
    [
        (EXAMPLE_3_1, 4.40324),
        ([1, 10, 35, 50, 24], 6.20847),
        ([30, 15, 19, 7, 1], 2.30897),
        (INSULIN, math.inf),
    ],
)
def test_the_largest_stable_alpha(polynomial, limit, seconds):
    assert largest_stable_alpha(rescaled(polynomial, seconds)) == pytest.approx(limit, abs=1e-5)


def test_the_edges_that_the_published_cone_algorithm_skips():
    assert subcone_limit(EXAMPLE_3_1, 5, 1) == pytest.approx(6.60282, abs=1e-5)
    assert list(Simplex(EXAMPLE_3_1, 4.4033).unstable_edges()) == [(1, 4)]
    assert list(Simplex(EXAMPLE_3_1, 6.61).unstable_edges()) == [(1, 4), (1, 5)]
    assert not Simplex([30, 15, 19, 7, 1], [2, 2, 2, 128]).is_stable


def test_the_printed_polytopes():
    insulin = Polytope(INSULIN, 681.847 / 1927.53, 1.32208e6 / 1927.53)
    assert insulin.is_stable
    assert insulin.volume == pytest.approx(4.1394e16, rel=1e-4)
    submersible = Polytope(SUBMERSIBLE, 30.0952 / 35.7143, 7.1359e4 / 35.7143)
    assert not submersible.is_stable
    assert submersible.volume == pytest.approx(2.4277e13, rel=1e-4)


def test_algorithm_1_finds_at_least_the_printed_volume():
    assert stable_polytope(INSULIN).volume > 4.1394e16


@pytest.mark.parametrize(
    "region",
    [Simplex([30, 15, 19, 7, 1], [2, 0.5, 3, 4]), Polytope([30, 15, 19, 7, 1], [0.2, 0.4, 0.6, 0.8], 3)],
)
def test_volume_and_faces_agree_with_qhull(region):
    hull = ConvexHull(region.vertices[:, :-1])
    assert region.volume == pytest.approx(hull.volume)
    points = np.random.default_rng(0).normal(1, 2, (300, len(region.vertices))) ** 2 - 0.3
    points = points @ region.vertices / points.sum(axis=1, keepdims=True)
    inside = (points @ hull.equations.T < 0).all(axis=1)
    assert 0 < inside.sum() < len(points)
    assert [region.contains(point) for point in points] == inside.tolist()


@given(stable_polynomials(), st.floats(1.1, 100))
def test_coordinates_are_barycentric(polynomial, alpha):
    simplex = Simplex(polynomial, alpha)
    identity = np.eye(len(polynomial))
    np.testing.assert_allclose(simplex.coordinates(simplex.vertices), identity, atol=1e-7)
    np.testing.assert_allclose(simplex.vertices @ simplex.weights.T, identity, atol=1e-7)
    np.testing.assert_allclose(
        simplex.ray_coordinates(simplex.vertices), 1 + (alpha - 1) * identity[:, 1:], 1e-5
    )


@settings(max_examples=30)
@given(stable_polynomials(), st.data())
def test_a_simplex_called_stable_is(polynomial, data):
    alpha = st.one_of(st.floats(0.3, 0.9), st.floats(1.1, 6))
    simplex = Simplex(polynomial, [data.draw(alpha) for _ in polynomial[1:]])
    assert not simplex.is_stable or max(map(abscissa, mixtures(simplex.vertices))) < 0


@settings(max_examples=12)
@given(stable_polynomials(4, 8))
def test_a_truncated_cone_is_stable_and_no_shorter_than_need_be(polynomial):
    cone = truncated_cone(polynomial)
    simplex = cone.simplex(1e3)
    assert simplex.is_stable
    assert max(map(abscissa, mixtures(simplex.vertices))) < 0
    longer = Simplex(polynomial, 1.2 * cone.limits.min())
    start, end = longer.vertices[list(next(longer.unstable_edges()))]
    assert max(abscissa(start + share * (end - start)) for share in np.linspace(0, 1, 200)) > 0


@settings(max_examples=25)
@given(stable_polynomials(3, 10), st.data())
def test_only_ray_1_against_a_ray_from_4_on_can_fail(polynomial, data):
    simplex = Simplex(polynomial, [10 ** data.draw(st.floats(0.1, 4)) for _ in polynomial[1:]])
    assert all(first == 1 and second >= 4 for first, second in simplex.unstable_edges())


@settings(max_examples=10)
@given(stable_polynomials(1, 6))
def test_the_polytope_of_algorithm_1_is_stable(polynomial):
    polytope = stable_polytope(polynomial)
    assert polytope.contains(polynomial)
    assert max(map(abscissa, mixtures(polytope.vertices))) < 0


def test_algorithm_1_at_degree_10_with_roots_from_1_ms_to_100_s():
    polytope = stable_polytope(from_poles(-np.geomspace(0.01, 1000, 10)), reach=10)
    assert polytope.lower.max() < 0.5
    assert polytope.upper.min() > 2
    assert max(map(abscissa, mixtures(polytope.vertices))) < 0


@pytest.mark.parametrize("alpha", [1, 0, -2, math.nan, math.inf, [2, 3]])
def test_bad_alphas_are_refused(alpha):
    with pytest.raises(InputError, match="alpha"):
        Simplex(INSULIN, alpha)
