import pytest

from servolab.analysis.check import check_loop
from servolab.model.controller import Pid
from servolab.model.plant import Plant
from servolab.model.sampling import Sampling
from servolab.views.figure import render
from servolab.views.poles import pole_figure


@pytest.mark.parametrize("sampling", [None, Sampling(0.005)])
def test_the_figure_shows_the_proved_bounds(sampling):
    check = check_loop(Plant((186,), ((0.8, 0.95), 1)), Pid(0.02, 0.2), sampling=sampling)
    figure = pole_figure(check.family, check.controller, sampling, check.guarantees)
    assert f"proved decay rate {check.guarantees.decay_rate:.3g}" in render(figure, "svg").decode()
    left, right = figure.axes[0].get_xlim()
    assert left < -check.guarantees.decay_rate < 0 < right
