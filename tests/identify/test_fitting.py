"""Sound logs of a known motor: the figures come back, inside useful intervals."""

from dataclasses import replace

import numpy as np
import pytest
from fitted_logs import BOTH_WAYS, MOTOR, TRUTH, codes, missed, rows_of, stepped

from experiments.simulated_logs import SENSORS, SIGNALS, coloured, random_trial, simulate
from servolab.errors import InputError
from servolab.identify.fitting import fit_motor
from servolab.logs.recording import Recording


def assert_good(found, **truth):
    assert (found.trust, missed(found, **truth)) == ("good", [])
    for name in ("gain", "time_constant"):
        assert found.intervals[name].radius < 0.1 * abs((TRUTH | truth)[name])


@pytest.mark.parametrize("position", [False, True])
def test_exact_data_gives_the_exact_motor(position):
    found = fit_motor(stepped(noise=0, position=position))
    assert {name: getattr(found.estimate, name) for name in TRUTH} == pytest.approx(TRUTH, rel=1e-3)
    assert found.fit > 99.9
    assert found.held_out_fit > 99.9
    assert (found.motor.second_lag, found.motor.reverse_gain) == (0, None)


@pytest.mark.parametrize(("signal", "sensor"), list(zip(SIGNALS, SENSORS[2:] + SENSORS[:2], strict=True)))
def test_intervals_hold_the_truth_of_a_random_rig(signal, sensor):
    trial = random_trial(0, signal, sensor, finest=16)
    found = fit_motor(trial.log)
    assert found.trust != "unusable"
    assert not missed(found, **{name: getattr(trial.motor, name).low for name in TRUTH})


@pytest.mark.parametrize(("seconds", "command", "speed"), [(1e-4, 1e3, 1e-6), (1e3, 1e-2, 1e7)])
def test_units_and_the_origin_of_time_do_not_matter(seconds, command, speed):
    log = stepped()
    scaled = Recording((log.time + 1e6) * seconds, log.command * command, log.output * speed)
    found = fit_motor(scaled)
    truth = {"gain": 50 * speed / command, "time_constant": 0.4 * seconds, "delay": 0.03 * seconds}
    assert_good(found, **truth, dead_zone=0.1 * command)
    assert found.motor.command_limit == pytest.approx(max(1, 0.9 * command))


def test_a_sensor_of_opposite_sign_with_an_offset():
    log = stepped()
    found = fit_motor(replace(log, output=512 - log.output))
    assert_good(found, gain=-50)
    assert found.estimate.offset == pytest.approx(512, abs=0.1)
    assert "negative" in found.notes[0]
    assert "offset" in found.notes[1]


@pytest.mark.parametrize("offset", [-2.0, 2.0])
def test_an_offset_that_shows_only_in_the_first_row_is_allowed_for(offset):
    log = stepped((0.4, 0.6, 0.9), delay=0.0)
    assert not missed(fit_motor(replace(log, output=log.output + offset)), delay=0.0)


def test_a_lowest_level_does_not_pass_for_rest_with_an_offset():
    wander = 0.015 * coloured(np.random.default_rng(2), 600, 30)
    found = fit_motor(stepped((0.3, 0.7, 0.4, 0.8, 0.5), drive=lambda command: command + wander))
    assert (found.estimate.offset, missed(found)) == (0, [])


def test_a_start_that_is_not_at_rest():
    found = fit_motor(rows_of(stepped(), slice(135, None)))
    assert_good(found)
    assert "does not start at rest" in found.notes[0]


@pytest.mark.parametrize("figures", [{"delay": 0.7}, {"dead_zone": 0.55}, {"dead_zone": 0.0, "delay": 0.0}])
def test_the_search_finds_extreme_motors(figures):
    assert_good(fit_motor(stepped(**figures)), **figures)


def test_a_step_lost_in_a_gap_does_no_harm():
    log = stepped()
    assert_good(fit_motor(rows_of(log, (log.time < 4.5) | (log.time > 5.3))))


def test_an_encoder_with_less_than_a_count_a_row():
    log = stepped(position=True, dt=0.004)
    found = fit_motor(replace(log, output=np.floor(log.output / 0.3) * 0.3, output_unit="rad"))
    assert_good(found)
    assert 80 < found.fit < 90 < found.smoothed_fit  # row by row it would be under 50
    assert found.motor.speed_unit == "rad/s"


@pytest.mark.parametrize("step", [0.7, 0.9, 1.3])
def test_rounding_that_does_not_average_out_is_covered(step):
    log = stepped((0, 0.47, 0.81), noise=0)
    assert not missed(fit_motor(replace(log, output=np.round(log.output / step) * step)))


def test_directions_are_told_apart_only_where_they_differ():
    assert fit_motor(stepped(BOTH_WAYS)).motor.reverse_gain is None
    found = fit_motor(stepped(BOTH_WAYS, reverse_gain=42.0, reverse_dead_zone=0.15))
    assert_good(found, reverse_gain=42, reverse_dead_zone=0.15)
    low, high = found.summary()["intervals"]["gain"]
    assert low < 42 < found.motor.gain.low < 50 < high


def test_a_second_lag_is_found():
    found = fit_motor(stepped(second_lag=0.12, noise=0.1))
    assert_good(found)
    assert found.motor.second_lag == pytest.approx(0.12, rel=0.15)


def test_a_filter_on_the_speed_is_told_from_a_lag_in_the_drive():
    log = stepped((0, 0.4, 0.9, 0, -0.6), noise=0.1)
    kernel = np.exp(-np.arange(200) * 0.02 / 0.25)
    kernel[0] /= 2
    found = fit_motor(replace(log, output=np.convolve(log.output, kernel / kernel.sum())[:600]))
    assert_good(found)
    assert found.estimate.lag_in_sensor
    assert found.motor.second_lag == pytest.approx(0.25, rel=0.05)


def test_a_drive_with_a_dead_band_and_no_friction_keeps_its_gain_and_time_constant():
    log = stepped((0, 0.3, 0.9, 0, -0.8, 0), dead_zone=0.0, drive=lambda u: u - np.clip(u, -0.08, 0.08))
    estimate = fit_motor(log).estimate
    assert (estimate.gain, estimate.time_constant) == pytest.approx((50, 0.4), rel=0.03)


def test_a_coast_does_not_widen_the_gain():
    log = stepped((0, 0.3, 0.9, 0.4, 0, -0.6), noise=0)
    noise = 0.4 * coloured(np.random.default_rng(5), 720, 5)
    assert_good(fit_motor(replace(log, output=log.output + noise)))


def test_a_command_from_just_before_the_log_does_not_bias_a_noisy_encoder():
    log = rows_of(stepped((0.5, 0.8, 0.5, 0.8), dt=0.004, hold=1, position=True), slice(8, None))
    found = fit_motor(replace(log, output=np.round(log.output * 50) / 50))
    assert found.estimate.time_constant == pytest.approx(0.4, rel=0.01)


def test_ramps_and_steps_as_sysid_records_them():
    time = np.arange(0, 5, 0.02)
    commands = [time / 5, -time / 5, np.full(100, 0.6), np.full(100, -0.6)]
    assert_good(fit_motor([simulate(MOTOR, time[: len(command)], command)[0] for command in commands]))


def test_intervals_cover_every_run():
    runs = [(46.0, 0.36), (50.0, 0.4), (55.0, 0.45)]
    found = fit_motor([stepped(gain=gain, time_constant=tau) for gain, tau in runs])
    assert not any(missed(found, gain=gain, time_constant=tau) for gain, tau in runs)
    assert found.intervals["time_constant"].radius < 0.07


def test_intervals_cover_every_step():
    taus = np.repeat([0.4, 0.35, 0.4, 0.46, 0.38], 120)
    log = stepped(noise=0)
    speed = np.zeros(len(taus))
    for row, target in enumerate(50 * np.maximum(log.command[:-1] - 0.1, 0)):
        speed[row + 1] = target + (speed[row] - target) * np.exp(-0.02 / taus[row])
    low, high = fit_motor(replace(log, output=speed)).intervals["time_constant"]
    assert 0.3 < low < 0.35 < 0.46 < high < 0.5


def test_a_known_dead_zone_gives_the_gain_from_one_step():
    found = fit_motor(stepped((0, 0.6)), dead_zone=0.1)
    assert found.estimate.gain == pytest.approx(50, rel=0.01)
    assert codes(found) == ["single_step"]


def test_a_finely_sampled_log_is_averaged_but_judged_on_its_rows():
    log = stepped(dt=0.0004, noise=2)
    found = fit_motor(log)
    assert_good(found)
    assert "30,000 rows were averaged" in found.notes[0]
    assert found.fit == pytest.approx(100 * (1 - 2 / log.output.std()), abs=0.3)


def test_a_very_long_log_is_fitted_in_excerpts(monkeypatch):
    monkeypatch.setattr("servolab.identify.runs.ENOUGH_SAMPLES", 300)
    monkeypatch.setattr("servolab.identify.runs.MOST_SAMPLES", 1500)
    found = fit_motor(stepped(np.random.default_rng(0).uniform(0.2, 1, 400), hold=0.6))
    assert_good(found)
    assert "of its 12,000 rows were used" in found.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"output_unit": "rpm"}, "fit logs of one unit"),
        ({"output": np.full(600, np.nan)}, "reaches nan"),
        ({"command": np.full(600, 1e200)}, "reaches 1e"),
        ({"time": np.zeros(600)}, "time must rise"),
        ({"time": np.arange(5.0)}, "three or more rows"),
    ],
)
def test_bad_recordings_are_refused(change, cause):
    log = replace(stepped(), output_unit="rad/s")
    with pytest.raises(InputError, match=cause):
        fit_motor([log, replace(log, name="other", **change)])


def test_a_ramp_on_a_sensor_that_holds_its_reading_is_no_closed_loop():
    ramp = stepped(np.linspace(0, 0.9, 600), hold=0.02, noise=0)
    held = replace(ramp, output=np.repeat(ramp.output[::6], 6))
    assert not any("closed loop" in note for note in fit_motor([held, stepped((0, 0.7), noise=0)]).notes)
