import numpy as np
import pytest

from experiments.simulated_logs import coloured
from servolab.identify.noise import Noise

ROWS = 1500
LINE = np.column_stack([np.ones(ROWS), np.sign(np.sin(np.arange(ROWS) / 40))])


def margin_and_error(noise):
    error, *_ = np.linalg.lstsq(LINE, noise)
    return Noise(LINE, noise - LINE @ error, np.ones(ROWS), 1e-9).margin(np.array([0.0, 1.0])), abs(error[1])


def test_white_noise_gives_about_the_textbook_margin():
    rng = np.random.default_rng(0)
    margins = [margin_and_error(rng.standard_normal(ROWS))[0] for _ in range(30)]
    # Not knowing that the noise is white costs something.
    assert 1 < np.mean(margins) / (2.576 / np.sqrt(ROWS)) < 1.4


@pytest.mark.parametrize("memory", [5, 100])
def test_coloured_noise_is_covered_without_waste(memory):
    rng = np.random.default_rng(memory)
    margins, errors = np.transpose([margin_and_error(coloured(rng, ROWS, memory)) for _ in range(100)])
    assert np.mean(errors < margins) >= 0.95
    assert np.mean(margins) < 5 * np.sqrt(np.mean(errors**2))


def test_what_the_data_cannot_tell_has_a_huge_margin():
    residual = np.random.default_rng(0).standard_normal(ROWS)
    noise = Noise(LINE[:, [0, 0, 1]], residual, np.ones(ROWS), 1e-9)
    assert noise.margin(np.array([1.0, 0, 0])) > 1e3
    assert noise.margin(np.array([1.0, 1, 0])) < 0.2
