"""What a motor's controller needs beside its linear law: friction compensation and a rest band."""

import contextlib
import math
from dataclasses import replace

from servolab.design.problem import Problem
from servolab.errors import InputError
from servolab.model.hardware import Hardware
from servolab.model.motor import Motor
from servolab.model.units import AnyController, measurement_scale, measurement_unit

_FRICTION_MARGIN = 1.1  # a cold motor has more friction than the one that was logged
_REST_COUNTS = 2
# Without a rig the encoder is taken to be no coarser than this share of the travel in one time constant.
_COARSEST_COUNT = 1 / 2000


def equipped(controller: AnyController, problem: Problem) -> AnyController:
    """A bare linear law with its loop and sampling and, for a motor, its units and compensation."""
    controller = replace(controller, loop=problem.loop, sampling=problem.sampling)
    motor = problem.plant
    if not isinstance(motor, Motor) or problem.loop is None:
        return controller
    units = motor.command_unit, measurement_unit(motor, problem.loop)
    controller = replace(controller, command_unit=units[0], measurement_unit=units[1])
    return _with_compensation(controller, motor.both_ways(), problem)


def _with_compensation(controller: AnyController, motor: Motor, problem: Problem) -> AnyController:
    dead_zone = motor.dead_zone
    if problem.loop == "speed":
        return replace(
            controller, friction=float(f"{math.copysign(dead_zone.middle, motor.gain.middle):.4g}")
        )
    # Too little leaves the shaft stuck short of the target; too much fades out inside the rest band.
    friction = max(dead_zone.high, _FRICTION_MARGIN * dead_zone.middle)
    if not friction:
        return controller
    # Compensation acts late, and must not throw the shaft across the band in that time.
    lateness = motor.delay.high + motor.second_lag + problem.sampling_delay
    throw = friction * max(map(abs, motor.gain)) / motor.time_constant.low * lateness**2
    # The shaft parks within two bands, which must leave most of the settling band of a small step.
    widest = abs(problem.specification.step or math.inf) / 250
    rest_band = max(_REST_COUNTS * count_size(motor, problem.hardware), min(throw, widest))
    friction = math.copysign(friction, motor.gain.middle)
    return replace(controller, friction=float(f"{friction:.4g}"), rest_band=float(f"{rest_band:.3g}"))


def count_size(motor: Motor, hardware: Hardware | None) -> float:
    """One encoder count in the motor's unit of position: the rig's, or else the default encoder's."""
    if hardware:
        return hardware.radians_per_count
    count = _COARSEST_COUNT * top_speed(motor) * motor.time_constant.low
    with contextlib.suppress(InputError):  # a unit that is no angle says nothing of the encoder
        default = Hardware()
        count = min(count, default.radians_per_count / measurement_scale(motor.speed_unit, "speed", default))
    return count


def top_speed(motor: Motor) -> float:
    """The speed of the weakest motor at full command, friction aside."""
    return min(abs(gain) for gain in motor.both_ways().gain if gain) * motor.command_limit
