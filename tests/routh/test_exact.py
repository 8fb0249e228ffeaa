import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_polynomials import abscissa, rescaled, stable_polynomials

from servolab.errors import InputError
from servolab.routh import is_hurwitz, is_stable_segment


@pytest.mark.parametrize(
    ("polynomial", "stable"),
    [
        ([2, 1], True),
        ([-1, -3, -3, -1], True),
        ([0, 1, 2, 1], True),
        ([1, 0, 1], False),
        ([1, 1, 0], False),
        ([1, 4, 1, 4], False),
        ([1, 4, 1, np.nextafter(4, 0)], True),
        ([1, 2, 2, 4, 1, 2], False),
    ],
)
def test_single_polynomials(polynomial, stable):
    assert is_hurwitz(polynomial) is stable


def test_the_verdict_agrees_with_the_roots():
    random, verdicts = np.random.default_rng(0), []
    for degree in random.integers(1, 11, 300):
        polynomial = np.poly(-np.ones(degree)) * np.exp(0.3 * random.normal(size=degree + 1))
        verdicts.append(is_hurwitz(polynomial))
        assert verdicts[-1] == (abscissa(polynomial) < 0)
    assert 50 < sum(verdicts) < 250


def test_stable_ends_do_not_make_a_stable_segment():
    ends = [1, 1, 1, 0.5], [1, 3, 3, 8.5]
    assert all(map(is_hurwitz, ends))
    assert not is_stable_segment(*ends)


def test_a_segment_that_only_touches_the_boundary_is_not_stable():
    # a2·a1 − a0 is (2λ − 1)² along this one, and a hair more along the next.
    assert not is_stable_segment([1, 2, 2, 3], [1, 4, 4, 15])
    assert is_stable_segment([1, 2, 2, 3], [1, 4, 4, np.nextafter(15, 0)])


def test_a_drop_in_degree_is_not_stable():
    assert not is_stable_segment([0, 1, 2, 1], [1, 3, 3, 1])
    assert not is_stable_segment([1, 2, 1], [-1, -2, -1])


@pytest.mark.parametrize("degree", range(3, 11))
def test_the_segment_verdict_agrees_with_the_phases(degree):
    random, verdicts = np.random.default_rng(degree), set()
    frequencies = np.geomspace(1e-3, 1e3, 2000)[:, None]
    for _ in range(25):
        ends = []
        for centre in random.uniform(-1.2, 1.2, 2):
            pairs = np.exp(centre + random.normal(size=degree // 2) / 2 + 1j * random.uniform(1.6, 2.4))
            ends.append(np.array([*pairs, *pairs.conj(), *[-np.exp(centre)] * (degree % 2)]))
        first, second = (np.angle(1j * frequencies - roots).sum(axis=1) for roots in ends)
        verdict = is_stable_segment(*(np.poly(roots).real for roots in ends))
        assert verdict == (abs(first - second).max() < np.pi)
        verdicts.add(verdict)
    assert verdicts == {True, False}


@given(st.data(), st.integers(1, 10), st.sampled_from([2.0**-10, 2.0**7]))
def test_the_verdict_ignores_direction_and_time_scale(data, degree, scale):
    start, end = (data.draw(stable_polynomials(degree, degree, scales=[1.0])) for _ in range(2))
    assert is_stable_segment(start, end) == is_stable_segment(rescaled(end, scale), rescaled(start, scale))


@pytest.mark.parametrize("bad", [[], [0, 0], [1, np.nan], [[1, 2], [3, 4]], "poles", 3.0, np.ones(40)])
def test_what_is_no_polynomial_is_refused(bad):
    with pytest.raises(InputError, match="polynomial"):
        is_hurwitz(bad)
