import math

import pytest

from servolab.errors import InputError
from servolab.model.controller import Pid
from servolab.model.hardware import Hardware
from servolab.model.motor import Motor
from servolab.model.units import controller_in_rig_units, motor_in_rig_units


def test_a_controller_in_volts_and_degrees_is_converted():
    pid = Pid(0.6, friction=1.2, rest_band=1.0, command_unit="V", measurement_unit="deg")
    converted = controller_in_rig_units(pid, "position", Hardware(supply_volts=12))
    assert converted.kp == pytest.approx(0.6 / 12 * 180 / math.pi)
    assert (converted.friction, converted.rest_band) == pytest.approx((0.1, math.pi / 180))


def test_a_motor_in_percent_and_rpm_is_converted():
    motor = motor_in_rig_units(Motor(30, 0.5, dead_zone=7, command_unit="%", speed_unit="RPM"), Hardware())
    assert (motor.gain.low, motor.dead_zone.low) == pytest.approx((100 * math.pi, 0.07))


@pytest.mark.parametrize(
    ("units", "complaint"),
    [
        ({"command_unit": "V"}, "supply_volts"),
        ({"command_unit": "A"}, "cannot be converted"),
        ({"measurement_unit": "rad/s"}, "cannot be converted"),
    ],
)
def test_units_that_cannot_be_converted_are_refused(units, complaint):
    with pytest.raises(InputError, match=complaint):
        controller_in_rig_units(Pid(1.0, **units), "position", Hardware())
