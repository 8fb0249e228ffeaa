"""Columns are guessed from their names, and a doubt is put to the user."""

import numpy as np
import pytest
from sample_logs import COMMAND, COUNTS, SPEED, TIME, assert_is_the_experiment, noted, read_one

from servolab.errors import InputError
from servolab.logs.selection import Selection
from servolab.logs.units import split_unit

SIGNALS = {"t": TIME, "u": COMMAND, "y": SPEED, "p": COUNTS, "x": np.cos(TIME * 40), "n": np.arange(300)}


def log(header, order="tuy"):
    rows = zip(*(SIGNALS[key] for key in order), strict=True)
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Tiempo,Voltaje,Velocidad angular", "tuy"),
        ("Motordrehzahl,Eingangsspannung,Zeit", "yut"),
        ("timestamp,speed_setpoint,dutyCycle,motorSpeed", "txuy"),
        ("t,target rpm,pwm,measured rpm", "txuy"),
        ("time,battery voltage,motor voltage,tacho voltage", "txuy"),
        ("time,voltage,pwm,encoder speed", "txuy"),
        ("time,speed command,control,speed,speed error", "txuyx"),
        ("step,time,voltage,speed_filtered,speed", "ntuxy"),
        ("loop time,time,u,w", "xtuy"),
        ("seconds,a (%),b (rad/s)", "tuy"),
        ("a,u,y", "tuy"),
        ("t,pwm,encoder", "tuy"),
        ("Zeit,Sollgeschwindigkeit,Geschwindigkeit,Motorspannung", "txyu"),
        ("tiempo,velocidad deseada,velocidad medida,pwm", "txyu"),
        ("时间,目标速度,实际速度,占空比", "txyu"),
        ("t,Input,Output", "tyu"),
    ],
)
def test_guesses(tmp_path, header, order):
    recording = read_one(tmp_path, log(header, order))
    assert_is_the_experiment(recording)
    assert recording.measures == "speed"
    assert noted(recording, f"speed = {header.split(',')[order.index('y')]}")


@pytest.mark.parametrize("name", ["y", "output", "theta", "Encoder counts", "Ângulo (graus)"])
def test_a_position_is_not_taken_for_a_speed(tmp_path, name):
    recording = read_one(tmp_path, log(f"t,u,{name}", "tup"))
    assert recording.measures == "position"
    np.testing.assert_array_equal(recording.output, COUNTS)


@pytest.mark.parametrize(
    ("header", "order", "message"),
    [
        ("t,u,speed1,speed2", "tuyx", "which of speed1, speed2 is the speed or position; add `speed` or"),
        ("t,pwm A,pwm B,speed", "tuxy", 'which of pwm A, pwm B is the input.*try: `input="pwm A"`'),
        ("t,u,rpm,rpm", "tuyx", r"rpm \(column 3\), rpm \(column 4\).*`speed=.3.`"),
        ("t,a,b,c", "txyu", 'which of a, b, c is the input.*try: `input="c"` `speed="b"`'),
        ("t,u,b", "tup", 'try: .*`position="b"`'),
        ("t,speed", "ty", "no column for the input, only t, speed; add `input` or `step`$"),
        ("t,setpoint,speed", "tuy", "setpoint is a set-point: give the gains .* as `controller`$"),
        ("n,u,speed", "nuy", "no time column.*add `dt`"),
    ],
)
def test_doubts_list_the_candidates_and_the_option(tmp_path, header, order, message):
    with pytest.raises(InputError, match=message):
        read_one(tmp_path, log(header, order))


@pytest.mark.parametrize(
    "header",
    ["t,right voltage,left voltage,left velocity,right velocity", "t,voltage_L,voltage_R,speed_R,speed_L"],
)
def test_left_goes_with_left(tmp_path, header):
    recording = read_one(tmp_path, log(header, "txuyx"), speed=header.split(",")[3])
    assert_is_the_experiment(recording)
    assert not recording.concerns


def test_a_suggestion_keeps_to_one_side(tmp_path):
    with pytest.raises(InputError) as caught:
        read_one(tmp_path, log("t,left pwm,right pwm,right rpm,left rpm", "tuuyx"))
    assert caught.value.suggestion == {"input": "right pwm", "speed": "right rpm"}


def test_the_end_of_a_path_names_a_column(tmp_path):
    text = log("t,NT:/Drive/Left/Output,NT:/Drive/Left/Rate,NT:/Drive/Right/Rate", "tuyx")
    assert_is_the_experiment(read_one(tmp_path, text, input="output", speed="Left/Rate"))


def test_names_in_any_case_without_their_unit_or_by_number(tmp_path):
    text = log("Zeit [s],Poti (V),Größe (1/min)")
    for options in ({"input": "POTI", "speed": "größe"}, {"time": "1", "input": "poti (v)", "speed": 3}):
        recording = read_one(tmp_path, text, **options)
        assert_is_the_experiment(recording)
        assert (recording.command_unit, recording.output_unit) == ("V", "rpm")
    with pytest.raises(InputError, match=r"no column '4'.*give `speed` one of Zeit \[s\], Poti"):
        read_one(tmp_path, text, speed="4")
    with pytest.raises(InputError, match="cannot have two roles"):
        read_one(tmp_path, text, input=3, speed=3)


def test_the_user_names_other_units(tmp_path):
    recording = read_one(tmp_path, log("t,u (V),speed"), input_unit="%", output_unit="deg/s")
    assert_is_the_experiment(recording)
    assert (recording.command_unit, recording.output_unit) == ("%", "deg/s")


@pytest.mark.parametrize(
    ("heading", "parts"),
    [
        ("speed_rad_s", ("speed", "rad/s")),
        ("omega / rad/s", ("omega", "rad/s")),
        ("motor_speed_rpm", ("motor_speed", "rpm")),
        ("Zeit in ms", ("Zeit", "ms")),
        ("inputSignal(8bits)", ("inputSignal", "8bit")),
        ("voltage_V", ("voltage", "V")),
        ("RPM", ("RPM", "rpm")),
        ("Channel A", ("Channel A", None)),
    ],
)
def test_units_in_headings(heading, parts):
    assert split_unit(heading) == parts


@pytest.mark.parametrize(
    "options",
    [{"time": "t", "dt": 0.1}, {"input": "u", "step": 1}, {"speed": "a", "position": "b"}, {"dt": 0},
     {"dt": float("nan")}, {"step": 0}, {"time_unit": "h"}, {"start": 2, "end": 1}, {"wrap": -1},
     {"step_at": 1}, {"dt": 1e307}],
)  # fmt: skip
def test_options_that_make_no_sense(options):
    with pytest.raises(InputError, match="`"):
        Selection(**options)


def test_a_column_named_as_an_angle_stays_one_even_if_it_follows_like_a_speed(tmp_path):
    assert read_one(tmp_path, log("t,input,encoder angle")).measures == "position"


@pytest.mark.parametrize(
    ("order", "options", "measures"),
    [
        ("tuy", {"input": 2}, "speed"),
        ("tup", {"input": 2}, "position"),
        ("y", {"step": 1, "dt": 0.01}, "speed"),
    ],
)
def test_the_last_column_left_of_a_log_without_a_header_is_the_output(tmp_path, order, options, measures):
    recording = read_one(tmp_path, log("", order), **options)
    assert recording.measures == measures
    np.testing.assert_array_equal(recording.output, SIGNALS[order[-1]])
