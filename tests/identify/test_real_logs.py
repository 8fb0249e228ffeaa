"""Every real log gives its published reference fit, or a true reason why not."""

import pytest

TACHO_STEPS = " ".join(f"tacho_steps/Vin_{level}_motor.csv" for level in ("0p2", "0p5", "1p2", "2p0"))
INTECO = "--input u --dt 0.01"
# Arguments, verdict, gain, time constant, and the other figures that the reference gives.
REFERENCES = [
    (
        f"inteco/identification_tacho.mat {INTECO} --position enc",
        "good",
        185.8,
        0.88,
        {"dead_zone": 0.07, "fit": 97.6},
    ),
    (
        f"inteco/identification_tacho.mat {INTECO} --speed tach",
        "good",
        185.8,
        0.88,
        {"dead_zone": 0.07, "fit": 90.5},
    ),
    (TACHO_STEPS, "good", 1.784, 1.5, {"dead_zone": 0.19, "fit": 98.3}),
    ("tacho_steps/vel_pos_mot1.mat", "good", 1.784, 1.5, {"dead_zone": 0.19}),
    ("undcmotor/DCmotor_step_open_exp.csv", "doubtful", 1214, 0.25, {"delay": 0.035}),
    ("undcmotor/DCmotor_prbs_open_exp.csv", "good", 1673, 0.45, {}),
    ("esp32/dados.csv", "doubtful", 229, 0.15, {"delay": 0.059, "fit": 97.4}),
]
REASONS = [
    ("tacho_steps/Vin_0p2_motor.csv", "unusable", "single_level"),
    ("arduino_position/exp1.csv", "unusable", "stiction"),
    ("arduino_position/expdata_20201124_220716.csv", "unusable", "slow_sampling"),
]


@pytest.fixture
def identify(servolab, real_logs, monkeypatch):
    monkeypatch.chdir(real_logs)
    return lambda arguments: servolab("identify", *arguments.split(), "--json")


def holds(summary, name, value):
    low, high = summary["intervals"][name]
    return low <= value <= high


@pytest.mark.parametrize(("arguments", "trust", "gain", "time_constant", "others"), REFERENCES)
def test_reference(identify, arguments, trust, gain, time_constant, others):
    found = identify(arguments).json
    assert found["trust"] == trust
    for name, value in {"gain": gain, "time_constant": time_constant}.items():
        assert found[name] == pytest.approx(value, rel=0.03)
        assert holds(found, name, value)
        assert trust != "good" or found["intervals"][name] == pytest.approx([value, value], rel=0.1)
    for name, value in others.items():
        assert found[name] == pytest.approx(value, abs=0.3 if name == "fit" else 0.005)


@pytest.mark.parametrize(("arguments", "trust", "reason"), REASONS)
def test_reason(identify, arguments, trust, reason):
    outcome = identify(arguments)
    assert (outcome.json["trust"], outcome.status) == (trust, int(trust == "unusable"))
    assert reason in outcome.json["concerns"]


@pytest.mark.parametrize(
    ("name", "switched_off", "sensor"),
    [("friction_ident", 14, "--position enc"), ("friction_ident_neg", 12, "--speed tach")],
)
def test_the_coast_is_named_and_the_time_constant_is_right(identify, name, switched_off, sensor):
    found = identify(f"inteco/{name}.mat {INTECO} {sensor}").json
    assert found["concerns"] == ["unexplained", "single_level"]
    assert found["unexplained"][0]["start"] == pytest.approx(switched_off, abs=0.4)
    assert found["time_constant"] == pytest.approx(0.88, rel=0.03)
    assert holds(found, "gain", 185.8)
    assert holds(found, "dead_zone", 0.07)


@pytest.mark.parametrize("level", ["0p5", "1p2", "2p0"])
def test_one_step_leaves_room_for_what_four_show(identify, level):
    found = identify(f"tacho_steps/Vin_{level}_motor.csv").json
    assert found["concerns"] == ["single_level"]
    assert all(
        holds(found, *figure) for figure in [("gain", 1.784), ("time_constant", 1.5), ("dead_zone", 0.19)]
    )


def test_runs_that_disagree_are_both_covered(identify):
    found = identify("undcmotor/DCmotor_step_open_exp.csv undcmotor/DCmotor_prbs_open_exp.csv").json
    assert found["trust"] == "doubtful"
    assert all(holds(found, "gain", gain) for gain in (1214, 1673))
    assert all(holds(found, "time_constant", seconds) for seconds in (0.25, 0.45))


def test_a_time_constant_of_three_rows(identify):
    found = identify("arduino_tacho/Degrau-FS500.csv").json
    assert found["time_constant"] == pytest.approx(0.006, rel=0.15)
    assert "slow_sampling" in found["concerns"]


def test_the_quick_steps_of_a_bent_staircase_are_covered(identify):
    found = identify("arduino_tacho/Escada-FS500.csv").json
    assert (found["trust"], "bent" in found["concerns"]) == ("doubtful", True)
    # Read off the log: the steps are 63 % done after 2.6 ms at the least, and 11.5 ms at the most.
    low, high = found["intervals"]["time_constant"]
    assert 0.0026 / 3 < low < 0.0026 < 0.0115 < high < 0.0115 * 3
    assert found["time_constant"] == pytest.approx(0.006, abs=0.0025)
    assert any("leaves the time constant" in warning for warning in found["warnings"])


def test_a_static_table_is_refused(identify):
    outcome = identify("undcmotor/DCmotor_static_gain_response.csv")
    assert (outcome.status, "not a time series" in outcome.stderr) == (2, True)
