import pytest
from sample_logs import lines, saved


def test_a_log_that_is_ready(servolab, tmp_path):
    path = saved(tmp_path, "time (ms);pwm;speed (rpm)\n" + lines("{ms};{u};{y}"))
    found = servolab("inspect", path, "--json").json
    assert (found["rows"], found["dt"], found["needs"]) == (300, 0.01, None)
    assert found["columns"] == ["time (ms)", "pwm", "speed (rpm)"]
    assert found["runs"][0]["output_unit"] == "rpm"
    text = servolab("inspect", path, "--to", 1).stdout
    assert "input = pwm, speed = speed (rpm)" in text
    assert "101 rows  0 to 1 s" in text


def test_an_ambiguous_log_is_shown_with_the_option_to_add(servolab, tmp_path):
    outcome = servolab("inspect", saved(tmp_path, "time,CH1,CH2\n" + lines()), "--json")
    assert (outcome.status, outcome.json["rows"], outcome.json["dt"]) == (0, 300, 0.01)
    assert "--input CH1 --speed CH2" in outcome.json["needs"]


def test_names_cannot_steer_the_terminal(servolab, tmp_path):
    outcome = servolab("inspect", saved(tmp_path, "time,[bold]u,\x1b[2Jspeed\n" + lines()))
    assert "[bold]u" in outcome.stdout
    assert "\x1b" not in outcome.stdout


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_no_file(servolab, tmp_path, name):
    outcome = servolab("inspect", tmp_path / name)
    assert outcome.status == 2
    assert "cannot be read" in outcome.stderr
