"""From a motor to the family of transfer functions on which its loop is designed and proved."""

import itertools
import math

from servolab.model.interval import ZERO, Interval
from servolab.model.motor import Loop, Motor
from servolab.model.plant import Plant

_ONE = Interval(1.0, 1.0)


def linearise(motor: Motor, loop: Loop) -> Plant:
    """The frictionless family from command to speed or position, over every operating point."""
    gain, drag = motor.both_ways().gain, motor.drag or _ONE
    if motor.coasting:  # between pulses the back-EMF does not brake
        drag = drag.hull(ZERO)
    num, den = _two_masses(motor, gain, drag) if motor.resonance else ([gain], [motor.time_constant, drag])
    if loop == "position":
        # An arm's weight is a spring where it hangs, and a negative one where it stands up.
        spring = max(map(abs, gain)) * motor.gravity.high if motor.gravity else 0.0
        den.append(Interval(-spring, spring) if spring else ZERO)
    return Plant(tuple(num), tuple(den), motor.delay, motor.second_lag)


def _two_masses(motor: Motor, gain: Interval, drag: Interval) -> tuple[list[Interval], list[Interval]]:
    """Rotor and load on a damped spring, with the back-EMF on the rotor. Each coefficient gets its range."""
    assert motor.resonance
    assert motor.resonance_damping
    assert motor.rotor_share
    box = gain, motor.time_constant, drag, motor.resonance, motor.resonance_damping, motor.rotor_share
    rows = []
    for k, tau, emf, hertz, damping, share in itertools.product(*box):
        period = 1 / (math.tau * hertz)
        anti = 0.0 if motor.encoder_side == "load" else period**2 / share
        shaft = 2 * damping * period
        den = tau * period**2, tau * shaft + emf * period**2 / share, tau + emf * shaft, emf
        rows.append((k * anti, k * shaft, k, *den))
    ranges = [Interval(min(column), max(column)) for column in zip(*rows, strict=True)]
    return ranges[:3], ranges[3:]
