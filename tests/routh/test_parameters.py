import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stable_polynomials import abscissa, stable_polynomials

from servolab.errors import InputError
from servolab.routh import from_parameters, from_poles, ray_point, routh_parameters, sources


def test_the_examples_of_the_thesis():
    assert routh_parameters([8, 2, 6, 1]).tolist() == [4, 2, 2]
    assert from_parameters([2, 3, 5, 4]).tolist() == [30, 15, 19, 7, 1]
    assert sources([8, 2, 6, 1]).tolist() == [[8, 2, 4, 1], [0, 0, 6, 1], [0, 2, 2, 1]]
    printed = [0.04167, 0.1315, 0.2451, 0.3545, 0.8394]
    assert routh_parameters(from_poles([-3, -4, -5, -5, -7])) == pytest.approx(printed, rel=1e-3)


def test_a_ray_is_numbered_as_its_parameter():
    assert ray_point([30, 15, 19, 7, 1], 1, 2.0).tolist() == [30, 15, 27, 11, 1]
    assert ray_point([30, 15, 19, 7, 1], 3, 2.0).tolist() == [60, 30, 25, 10, 1]


@given(stable_polynomials())
def test_there_and_back(polynomial):
    parameters = routh_parameters(-3 * polynomial)
    assert (parameters > 0).all()
    np.testing.assert_allclose(from_parameters(parameters), polynomial, rtol=1e-13)


@given(st.lists(st.floats(0.3, 3), min_size=1, max_size=10), st.data())
def test_stable_just_when_every_parameter_is_positive(parameters, data):
    assert abscissa(from_parameters(parameters)) < 0
    parameters[data.draw(st.integers(0, len(parameters) - 1))] *= -1
    assert abscissa(from_parameters(parameters)) > 0


@given(stable_polynomials(), st.floats(-2, 2), st.data())
def test_a_ray_is_a_stable_line_from_its_source(polynomial, exponent, data):
    ray, alpha = data.draw(st.integers(1, len(polynomial) - 1)), 10**exponent
    point = ray_point(polynomial, ray, alpha)
    assert abscissa(point) < 0
    np.testing.assert_allclose(
        point, alpha * polynomial + (1 - alpha) * sources(polynomial)[ray - 1], rtol=1e-9
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: routh_parameters([1, 2, 0]), "constant term"),
        (lambda: routh_parameters([1, 0, 1, 1]), "Routh table"),
        (lambda: routh_parameters([1e300, 1, 1e-300]), "finite"),
        (lambda: sources([1, 1, 1, 2]), "not stable"),
        (lambda: ray_point([1, 2, 1], 3, 2.0), "rays 1 to 2"),
        (lambda: ray_point([1, 2, 1], 1, -2.0), "alpha"),
        (lambda: from_poles([-1 + 1j, -2]), "conjugate"),
        (lambda: from_poles([-1, 0]), "other than zero"),
        (lambda: from_poles([-1e200, -1e200]), "range"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
