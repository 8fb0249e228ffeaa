"""Other people's logs, against what numpy and scipy read when told the layout."""

import numpy as np
import pytest
from scipy.io import loadmat

from servolab.errors import InputError
from servolab.logs.inspection import inspect_log
from servolab.logs.reading import read_log
from servolab.logs.selection import Selection


@pytest.mark.parametrize(
    ("pattern", "separator", "places", "seconds", "measures"),
    [
        ("arduino_position/*.csv", ",", (0, 2, 1), 1e-3, "position"),
        ("esp32/*.csv", ";", (1, 4, 3), 1, "speed"),
        ("tacho_steps/Vin_[12]*.csv", ",", (0, 1, 2), 1, "speed"),
        ("undcmotor/*_exp.csv", ",", (0, 1, 2), 1, "speed"),
    ],
)
def test_text_logs_need_no_option_and_are_not_altered(
    real_logs, pattern, separator, places, seconds, measures
):
    paths = list(real_logs.glob(pattern))
    assert paths
    for path in paths:
        time, command, output = np.loadtxt(path, delimiter=separator, skiprows=1, usecols=places).T
        (recording,) = read_log(path)
        assert recording.measures == measures
        np.testing.assert_allclose(recording.time, time * seconds)
        np.testing.assert_array_equal([recording.command, recording.output], [command, output])


@pytest.mark.parametrize("name", ["Degrau-FS500.csv", "Escada-FS500.csv"])
def test_the_rate_stands_in_the_first_row(real_logs, name):
    path = real_logs / "arduino_tacho" / name
    command, output = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
    (recording,) = read_log(path)
    np.testing.assert_allclose(recording.time, np.arange(len(command)) / 500)
    np.testing.assert_array_equal([recording.command, recording.output], [command, output])


@pytest.mark.parametrize("name", ["identification_tacho", "friction_ident", "friction_ident_neg"])
def test_inteco_workspaces(real_logs, name):
    path = real_logs / "inteco" / f"{name}.mat"
    variables = loadmat(path, simplify_cells=True)
    (bare,) = read_log(path, Selection(input="u", position="enc", dt=0.01))
    np.testing.assert_array_equal([bare.command, bare.output], [variables["u"], variables["enc"]])
    (tacho,) = read_log(path, Selection(dt=0.01))
    np.testing.assert_array_equal(tacho.output, variables["tach"])
    (scope,) = read_log(path, Selection(input="PD_C.2", position="pd_c.1"))
    np.testing.assert_array_equal(
        [scope.time, scope.output], [variables["PD_C"]["time"], variables["enc"][::2]]
    )
    with pytest.raises(InputError, match=r"try: `dt=.0\.01.`"):
        read_log(path)


def test_eight_runs_in_one_workspace(real_logs):
    runs = read_log(real_logs / "tacho_steps" / "vel_pos_mot1.mat")
    assert [run.command.max() for run in runs] == pytest.approx([0.2, 0.5, 0.7, 1.0, 1.2, 1.5, 1.7, 2.0])
    (exported,) = read_log(real_logs / "tacho_steps" / "Vin_2p0_motor.csv")
    np.testing.assert_allclose(runs[-1].output, exported.output)


def test_a_static_table_is_shown_but_is_no_time_series(real_logs):
    inspection = inspect_log(real_logs / "undcmotor" / "DCmotor_static_gain_response.csv")
    assert (inspection.rows, inspection.dt) == (100, None)
    assert "static table" in inspection.needs
