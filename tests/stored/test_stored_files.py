"""Files as users have stored them. They are never regenerated: every later release must open them."""

from pathlib import Path

from servolab import Interval, load_controller, load_plant, load_rig, read_run, replay

FORMAT_1 = Path(__file__).parent / "format_1"


def test_plants():
    motor, plant = load_plant(FORMAT_1 / "motor.toml"), load_plant(FORMAT_1 / "plant.toml")
    assert (motor.reverse_gain, motor.second_lag, motor.speed_unit) == (Interval(170, 180), 0.02, "rpm")
    assert (motor.fit.trust, motor.fit.options) == ("doubtful", {"input": "u", "dt": 0.01})
    assert (plant.den[1], plant.lag) == (Interval(0.0041, 0.0081), 0.01)


def test_controllers():
    pid = load_controller(FORMAT_1 / "pid.toml")
    assert (pid.b, pid.rest_band, pid.sampling.latency, pid.specification.step) == (0.4, 0.005, 0.005, 10)
    assert load_controller(FORMAT_1 / "transfer.toml").reference_num == (5, 20)


def test_a_rig():
    rig = load_rig(FORMAT_1 / "rig.toml")
    assert (rig.link["driver"], rig.rate, rig.hardware.counts_per_turn) == ("serial", 200, 4096)


def test_a_run_with_a_missed_tick_still_replays():
    run = read_run(FORMAT_1 / "run.csv")
    assert (run.controller, run.timing.missed) == (load_controller(FORMAT_1 / "pid.toml"), 1)
    assert replay(run).reproduced
