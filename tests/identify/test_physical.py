"""The INTECO's data sheet is turned into a log by hand, and must come back."""

import math
from dataclasses import replace

import pytest
from fitted_logs import stepped

from servolab.errors import InputError, Refusal
from servolab.identify.fitting import fit_motor
from servolab.identify.physical import Constants, physical_constants

K, R, J, B, T, VOLTS = 0.053, 2.71, 1.118e-3, 3.6e-4, 0.018, 12.0
SHEET = {"resistance": R, "inertia": J, "viscous_friction": B, "coulomb_friction": T}


@pytest.fixture(scope="module")
def found():
    drag = K**2 + R * B
    return fit_motor(stepped(gain=VOLTS * K / drag, time_constant=R * J / drag, dead_zone=R * T / K / VOLTS))


@pytest.mark.parametrize("known", ["resistance", "inertia"])
def test_the_data_sheet_comes_back(found, known):
    physical = physical_constants(found, Constants(K, supply_volts=VOLTS, **{known: SHEET[known]}))
    assert physical.values == pytest.approx(SHEET, rel=0.02)
    assert all(value in physical.intervals[name] for name, value in SHEET.items())


def test_volts_and_rpm_are_converted(found):
    (run,) = found.runs
    log = replace(stepped(), command=run.command * VOLTS, output=run.speed * 30 / math.pi)
    in_rpm = fit_motor(replace(log, command_unit="V", output_unit="rpm"))
    assert physical_constants(in_rpm, Constants(K, R)).values == pytest.approx(SHEET, rel=0.02)


def test_a_speed_beyond_back_emf_is_refused(found):
    with pytest.raises(Refusal, match="back-EMF"):
        physical_constants(found, Constants(2 * K, R, supply_volts=VOLTS))


def test_missing_constants_are_asked_for(found):
    with pytest.raises(InputError, match="`resistance`"):
        Constants(K)
    with pytest.raises(InputError, match="`supply_volts`"):
        physical_constants(found, Constants(K, R))
    with pytest.raises(InputError, match="`counts_per_turn`"):
        physical_constants(replace(found, speed_unit="counts/s"), Constants(K, R, supply_volts=VOLTS))
