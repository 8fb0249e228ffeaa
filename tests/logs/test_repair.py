"""Faults in time stamps and readings are mended and noted; sound data is left alone."""

import numpy as np
import pytest
from sample_logs import COMMAND, COUNTS, SPEED, TIME, assert_is_the_experiment, lines, noted, read_one, saved
from scipy.ndimage import median_filter

from servolab.errors import InputError
from servolab.logs.reading import read_arrays, read_log
from servolab.logs.repair.spikes import median_of_five
from servolab.logs.selection import Selection

ALL = np.arange(300)


def log(time=TIME, command=COMMAND, speed=SPEED, header="time,u,speed"):
    return "".join([header + "\n", *(f"{t},{u},{y}\n" for t, u, y in zip(time, command, speed, strict=True))])


def changed(values, row, value):
    values = values.copy()
    values[row] = value
    return values


def stamp(seconds):
    return f"{int(seconds // 3600) % 24:02}:{int(seconds // 60) % 60:02}:{seconds % 60:06.3f}"


@pytest.mark.parametrize(
    ("name", "scale", "options"),
    [("time (ms)", 1e3, {}), ("t_us", 1e6, {}), ("Time [µs]", 1e6, {}), ("millis()", 1e3, {}),
     ("timeMs", 1e3, {}), ("Zeit / ms", 1e3, {}), ("time", 1e3, {}), ("time", 1e6, {}),
     ("time", 1e9, {}), ("time (s)", 1e3, {"time_unit": "ms"})],
)  # fmt: skip
def test_units_of_time(tmp_path, name, scale, options):
    assert_is_the_experiment(
        read_one(tmp_path, log(np.round(TIME * scale), header=f"{name},u,speed"), **options)
    )


def test_a_guessed_unit_is_a_concern_and_a_doubtful_one_refused(tmp_path):
    (concern,) = read_one(tmp_path, log(ALL * 10)).concerns
    assert (concern.subject, concern.grade, "taken as ms" in concern.reason) == ("time_unit", "doubt", True)
    for text in (log(ALL), log(ALL * 500), log(ALL * 80, header="timestep,u,speed")):
        with pytest.raises(InputError, match="give `time_unit`, or `tick`"):
            read_one(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (log(ALL * 80, header="timestep,u,speed"), {"tick": 1 / 8000}),
        (log(ALL * 80, header="timestep (8kHz),u,speed\n[#],[V],[rpm]"), {}),
        (log(ALL, header="n,u,speed"), {"tick": 0.01}),
        (log(ALL * 80, header="ticks,u,speed"), {"tick": 1 / 8000}),
        (log(ALL * 10, header="time (100Hz),u,speed"), {}),
        ("# sample rate: 100 Hz\n" + log(ALL * 10), {}),
        (lines("12:00:{t:06.3f} -> t: {ms} u: {u} speed: {y}"), {}),
        (log(ALL * 10 + 1_700_000_000_000), {}),
    ],
    ids=[
        "tick",
        "rate as unit",
        "counted rows",
        "ticks",
        "rate of the rows",
        "stated rate",
        "monitor's clock",
        "unix time",
    ],
)
def test_a_unit_that_is_given_or_confirmed_is_no_concern(tmp_path, text, options):
    recording = read_one(tmp_path, text, **options)
    assert_is_the_experiment(recording)
    assert not recording.concerns


def test_a_rate_that_would_put_rows_seconds_apart_is_a_misprint(tmp_path):
    with pytest.raises(InputError, match=r"10 s apart.*`tick`"):
        read_one(tmp_path, log(ALL * 80, header="timestep (8Hz),u,speed"))


def test_rows_that_a_busy_computer_stamped_in_bursts_are_spaced_evenly(tmp_path):
    # It reads 15 rows at twice their rate, and then draws its plot.
    stamps = (ALL // 15 * 15 + ALL % 15 / 2) * 0.01
    recording = read_one(tmp_path, log(stamps))
    np.testing.assert_allclose(recording.time, TIME, atol=0.01)
    assert noted(recording, "bursts")


def test_rows_that_were_lost_in_regular_pauses_keep_their_times(tmp_path):
    kept = ALL[ALL % 20 < 14]
    assert_is_the_experiment(read_one(tmp_path, log(TIME[kept], COMMAND[kept], SPEED[kept])), kept)


def test_a_point_that_groups_thousands_of_milliseconds(tmp_path):
    stamps = [f"{1000 + 10 * n:,}".replace(",", ".") for n in ALL]
    alone = read_one(tmp_path, log(stamps, header="ms,u,speed"))
    assert_is_the_experiment(alone, start=1)
    assert "read 1.010 in ms as 1010" in str(alone.concerns[0])
    counts = [f"{count / 40:,.0f}".replace(",", ".") for count in COUNTS]
    shown = read_one(
        tmp_path, log(stamps, (100 * COMMAND).astype(int), counts, "ms,u,angle").replace(",", ";")
    )
    np.testing.assert_allclose([shown.time, shown.output], [TIME + 1, np.round(COUNTS / 40)])
    assert not shown.concerns


@pytest.mark.parametrize("options", [{}, {"dt": 0.01}])
@pytest.mark.parametrize("padding", ["0,0,0\n" * 80, "0,0,1000\n" * 8], ids=["zeros", "stale"])
def test_the_unused_rows_of_a_buffer_are_dropped(tmp_path, padding, options):
    assert_is_the_experiment(read_one(tmp_path, log() + padding, **options))


def test_padding_without_a_time_column_and_an_unsound_one_under_dt(tmp_path):
    assert_is_the_experiment(read_one(tmp_path, "u,speed\n" + lines("{u},{y}") + "0,0\n" * 50, dt=0.01))
    assert_is_the_experiment(read_one(tmp_path, log(ALL % 7), dt=0.01))


@pytest.mark.parametrize("time", [TIME + 1.7e9, ALL * 10 + 1_700_000_000_000, map(stamp, TIME + 86399)])
def test_clocks_count_from_the_first_row_and_pass_midnight(tmp_path, time):
    assert_is_the_experiment(read_one(tmp_path, log(time)))


@pytest.mark.parametrize(("bits", "tick"), [(32, 1e-6), (16, 1e-3)])
def test_a_counter_that_rolls_over(tmp_path, bits, tick):
    first = 2**bits - round(1 / tick)
    recording = read_one(tmp_path, log((first + np.round(TIME / tick)) % 2**bits))
    assert_is_the_experiment(recording, start=first * tick)


@pytest.mark.parametrize("row", [0, 1, 120, 298, 299])
@pytest.mark.parametrize("value", [-50.0, 0.0, 9999.0, 4e9, np.nan])
def test_one_corrupt_stamp_costs_one_row(tmp_path, row, value):
    recording = read_one(tmp_path, log(changed(TIME + 5, row, value)))
    assert_is_the_experiment(recording, np.delete(ALL, row), start=5)
    assert noted(recording, "dropped 1 row")


def test_rows_logged_twice(tmp_path):
    for rows in (np.sort(np.append(ALL, [7, 100, 100, 250])), np.repeat(ALL, 2)):
        recording = read_one(tmp_path, log(TIME[rows], COMMAND[rows], SPEED[rows]))
        assert_is_the_experiment(recording)
        assert noted(recording, "logged twice")


def test_a_repeated_stamp(tmp_path):
    assert_is_the_experiment(read_one(tmp_path, log(changed(TIME, [80, 200], TIME[[79, 199]]))))


@pytest.mark.parametrize("tick", [0.0156, 0.047, 0.1])
def test_a_coarse_clock(tmp_path, tick):
    recording = read_one(tmp_path, log(map(stamp, 40000 + (TIME + 0.013) // tick * tick)))
    np.testing.assert_allclose(recording.time, TIME, atol=0.003)
    np.testing.assert_array_equal(recording.output, SPEED)


@pytest.mark.parametrize(
    "rows", [ALL[::-1], np.random.default_rng(1).permutation(ALL), np.r_[:9, 10, 9, 11:300]]
)
def test_rows_out_of_order(tmp_path, rows):
    assert_is_the_experiment(read_one(tmp_path, log(TIME[rows], COMMAND[rows], SPEED[rows])))


def test_uneven_stamps_and_gaps_are_kept(tmp_path):
    rows = np.r_[:60, 90:300]
    time = (TIME + np.random.default_rng(2).uniform(0, 0.006, 300))[rows]
    recording = read_one(tmp_path, log(time, COMMAND[rows], SPEED[rows]))
    np.testing.assert_array_equal(recording.time, time)
    assert noted(recording, "1 gap in time")


def test_a_gap_that_hides_a_step_splits_the_run(tmp_path):
    rows = np.r_[:80, 130:300]
    before, after = read_log(saved(tmp_path, log(TIME[rows], COMMAND[rows], SPEED[rows])))
    assert_is_the_experiment(before, slice(80))
    assert_is_the_experiment(after, slice(130, None))


def test_a_restart_gives_two_runs_and_stale_rows_go(tmp_path):
    path = saved(tmp_path, "7.31,0.1,55\n7.32,0.1,56\n7.33,0.1,55\n" + log() + log())
    first, second = read_log(path)
    assert_is_the_experiment(first)
    assert_is_the_experiment(second)
    assert noted(first, "skipped 3 lines")
    assert [each.name for each in read_log(path, Selection(run=2))] == ["log.csv:2"]


def test_from_and_to(tmp_path):
    assert_is_the_experiment(read_one(tmp_path, log(), start=0.5, end=1.2), slice(50, 121))
    with pytest.raises(InputError, match=r"its time runs from 0 to 2\.99 s"):
        read_one(tmp_path, log(), start=10)


@pytest.mark.parametrize(
    ("span", "low", "scale"),
    [(65536, -32768, 1), (65536, 0, -1), (2**32, 0, -1), (4096, 0, 1), (2000, 0, 0.3), (360, -180, 0.05),
     (2 * np.pi, 0, 0.001), (1024, 0, 1), (5000, 0, 1)],
)  # fmt: skip
def test_wrapped_positions(span, low, scale):
    true = COUNTS * scale if span < 1000 else np.round(COUNTS * scale)
    recording = read_arrays(TIME, COMMAND, position=(true - low) % span + low)
    np.testing.assert_allclose(recording.output - recording.output[0], true, atol=1e-6)
    assert noted(recording, "unwrapped")


def test_wraps_with_a_gap_and_a_spike():
    rows = np.r_[:120, 130:300]
    wrapped = changed(COUNTS % 4096, 80, 60000)
    recording = read_arrays(TIME[rows], COMMAND[rows], position=wrapped[rows])
    np.testing.assert_allclose(recording.output, COUNTS[rows], atol=10)


def test_wraps_with_many_lost_rows():
    rows = np.random.default_rng(5).random(300) > 0.25
    recording = read_arrays(TIME[rows], COMMAND[rows], position=COUNTS[rows] % 4096)
    np.testing.assert_array_equal(recording.output, COUNTS[rows])


def test_wraps_that_cannot_be_followed_are_noted():
    assert noted(read_arrays(TIME, COMMAND, position=COUNTS % 256), "too fast to be followed")
    assert not noted(read_arrays(TIME, COMMAND, position=COUNTS % 4096), "too fast to be followed")


def test_the_user_has_the_last_word_on_wraps():
    wrapped = COUNTS % 4096
    kept = read_arrays(TIME, COMMAND, position=wrapped, selection=Selection(wrap=0))
    np.testing.assert_array_equal(kept.output, wrapped)
    odd = read_arrays(TIME, COMMAND, position=COUNTS % 3291.5, selection=Selection(wrap=3291.5))
    np.testing.assert_allclose(odd.output, COUNTS)


@pytest.mark.parametrize("rows", [[0], [30], [90, 91], [140, 240, 299]])
@pytest.mark.parametrize("size", [900, -5e4, 1e38])
def test_spikes_in_speed(rows, size):
    recording = read_arrays(TIME, COMMAND, speed=changed(SPEED, rows, SPEED[rows] + size))
    np.testing.assert_allclose(recording.output, SPEED[np.isin(TIME, recording.time)], atol=10)
    assert noted(recording, "spike" if size < 1e30 else "dropped")


@pytest.mark.parametrize("rows", [[0], [30], [90, 91], [140, 240], [299]])
@pytest.mark.parametrize("size", [2000, -1e6])
def test_spikes_in_position(rows, size):
    recording = read_arrays(TIME, COMMAND, position=changed(COUNTS, rows, COUNTS[rows] + size))
    np.testing.assert_allclose(recording.output - recording.output[0], COUNTS, atol=15)


@pytest.mark.parametrize("row", [1, 2, 9])
@pytest.mark.parametrize("lag", [0.7, 0.06])
def test_a_spike_early_in_a_step_from_the_first_row(row, lag):
    speed = 45 * -np.expm1(-TIME / lag)
    recording = read_arrays(TIME, np.full(300, 0.5), speed=changed(speed, row, 2.1e9))
    np.testing.assert_allclose(recording.output, speed, atol=0.45 / lag)  # one row of the rise


def test_a_counter_that_is_zeroed_in_mid_run():
    recording = read_arrays(TIME, COMMAND, position=COUNTS - COUNTS[90] * (ALL >= 90))
    np.testing.assert_allclose(recording.output, COUNTS, atol=15)
    assert noted(recording, "jump")


@pytest.mark.parametrize(
    ("rows", "size"), [(np.r_[120:126], 5000), (np.r_[52], 900), (np.r_[140], 150), (ALL[3::7], 6e4)]
)
def test_bursts_and_small_or_crowded_spikes(rows, size):
    recording = read_arrays(TIME, COMMAND, speed=changed(SPEED, rows, SPEED[rows] + size))
    np.testing.assert_allclose(recording.output, SPEED, atol=135)  # the first row of the steepest rise


@pytest.mark.parametrize("width", [1, 3, 6])
@pytest.mark.parametrize("delay", [1, 7])
def test_a_quick_motors_answer_to_a_pulse_is_no_spike(width, delay):
    command = np.where(width > (ALL - 20) % 60, 0.8, 0.3)
    speed = np.convolve(np.append(np.zeros(delay), command), np.exp(-np.arange(9.0)))[:300]
    np.testing.assert_array_equal(read_arrays(TIME, command, speed=speed).output, speed)


def test_sound_signals_are_left_alone():
    generator = np.random.default_rng(3)
    pulses = np.where(ALL % 40 == 20, 1.0, 0.0)
    for command, speed in (
        (COMMAND, SPEED),
        (COMMAND, SPEED + generator.normal(0, 300, 300)),
        (COMMAND, np.round(SPEED / 400 + generator.normal(0, 0.2, 300))),
        (pulses, np.roll(pulses, 1) * 100 + np.roll(pulses, 2) * 20 + np.roll(pulses, 3) * 4),
    ):
        recording = read_arrays(TIME, command, speed=speed)
        np.testing.assert_array_equal([recording.command, recording.output], [command, speed])
    for position in (COUNTS, np.round(COUNTS / 5000), np.round(COUNTS + generator.normal(0, 200, 300))):
        np.testing.assert_array_equal(read_arrays(TIME, COMMAND, position=position).output, position)


def test_the_running_median_is_scipys():
    signal = np.random.default_rng(4).normal(size=200)
    np.testing.assert_array_equal(median_of_five(signal)[2:-2], median_filter(signal, 5)[2:-2])


def test_size_and_direction_in_two_columns(tmp_path):
    rows = "".join(f"{t},{abs(u)},{int(u < 0)},{y}\n" for t, u, y in zip(TIME, COMMAND, SPEED, strict=True))
    assert_is_the_experiment(read_one(tmp_path, "t,pwm,dir,speed\n" + rows))


@pytest.mark.parametrize(
    ("first", "moves", "step"), [(0, 0.03, 0), (0, 0.8, 0.8), (-0.5, 0.02, 0), (-1, -0.5, -0.5)]
)
@pytest.mark.parametrize("measures", ["speed", "position"])
def test_an_unlogged_step_is_placed(first, moves, step, measures):
    time = TIME + first
    speed = 100 * -np.expm1(-np.maximum(time - moves, 0) / 0.3)
    signal = speed if measures == "speed" else np.cumsum(speed) * 0.01
    recording = read_arrays(time, None, **{measures: signal}, selection=Selection(step=6.0))
    assert set(recording.command[recording.command != 0]) == {6.0}
    assert step - 0.03 <= time[np.argmax(recording.command)] <= step + 1e-9
    assert noted(recording, "`step_at`")


@pytest.mark.parametrize("seed", range(3))
def test_an_unlogged_step_is_found_under_a_potentiometers_noise(seed):
    time = np.arange(1500) * 0.002
    elapsed = np.maximum(time - 1.3, 0)
    angle = 2.7 * (elapsed + 0.2 * np.expm1(-elapsed / 0.2)) + np.random.default_rng(seed).normal(
        0, 0.015, 1500
    )
    recording = read_arrays(time, None, position=angle, selection=Selection(step=3.0))
    assert time[np.argmax(recording.command)] == pytest.approx(1.3, abs=0.03)


def test_each_file_gets_its_own_level(tmp_path):
    paths = [saved(tmp_path, "t,speed\n" + lines("{t},{y}"), name) for name in ("a.csv", "b.csv")]
    assert [run.command.max() for run in read_log(paths, Selection(step=(90, 100)))] == [90, 100]
    assert [run.command.max() for run in read_log(paths, Selection(step=90))] == [90, 90]
    with pytest.raises(InputError, match="3 levels of `step` for 2 files"):
        read_log(paths, Selection(step=(1, 2, 3)))


def test_the_user_places_the_step(tmp_path):
    recording = read_one(tmp_path, "t,speed\n" + lines("{t},{y}"), step=2.0, step_at=0.5)
    np.testing.assert_array_equal(recording.command, 2.0 * (ALL >= 50))


def test_arrays():
    assert_is_the_experiment(read_arrays(TIME.tolist(), COMMAND[:, None], speed=SPEED))
    assert_is_the_experiment(read_arrays(None, COMMAND, speed=SPEED, selection=Selection(dt=0.01)))
    clock = np.datetime64("2024-03-01T12:00") + ALL * np.timedelta64(10, "ms")
    assert_is_the_experiment(read_arrays(clock, COMMAND, speed=SPEED))
    masked = np.ma.masked_array(SPEED, ALL == 9)
    assert_is_the_experiment(read_arrays(TIME, COMMAND, speed=masked), np.delete(ALL, 9))


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, "either speed or position"),
        ({"speed": SPEED[1:]}, "lengths differ"),
        ({"speed": ["fast"] * 300}, "not a vector of real numbers"),
        ({"speed": np.ones((300, 2))}, "not a vector of real numbers"),
        ({"speed": np.full(300, np.nan)}, "fewer than 5 rows"),
    ],
)
def test_bad_arrays(arrays, cause):
    with pytest.raises(InputError, match=cause):
        read_arrays(TIME, COMMAND, **arrays)
