"""The nonlinear loop, offline: the live loop's controller and sensors around the simulated servo."""

import math
from array import array
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from servolab.errors import InputError
from servolab.model.checks import require_positive
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware, Sensors
from servolab.model.interval import Interval
from servolab.model.law import RunningController
from servolab.model.motor import Motor
from servolab.model.sampling import Sampling
from servolab.model.simulation import Disturbance, Simulation
from servolab.model.trace import Trace
from servolab.sim.servo import SimulatedServo

MAX_TICKS = 10_000_000


def simulate(
    motor: Motor,
    controller: Controller,
    reference: float | Callable[[float], float],
    duration: float,
    *,
    sampling: Sampling | None = None,
    hardware: Hardware | None = None,
    changes: tuple[Disturbance, ...] = (),
) -> Trace:
    """Run the middle of ``motor``'s intervals from rest, with friction, saturation and quantisation.

    Parameters
    ----------
    reference : a step, or a function of time in seconds.
    duration : seconds.
    sampling : by default the controller's own, or else a rig's at 1 kHz.
    hardware : by default the INTECO's drive and sensors.
    changes : of load, friction and brake during the run.
    """
    require_positive(duration=duration)
    if controller.loop is None:
        raise InputError('the controller names no loop; add loop = "speed" or "position"')
    hardware = hardware or Hardware()
    sampling = sampling or controller.sampling or hardware.sampling(0.001, controller.loop)
    dt = sampling.dt
    ticks = round(duration / dt) + 1
    if ticks > MAX_TICKS:
        raise InputError(f"{ticks:,} ticks are more than the limit of {MAX_TICKS:,}; shorten the duration")

    late_motor = replace(motor, delay=Interval.of(motor.delay.middle + sampling.latency))
    servo = SimulatedServo(Simulation(late_motor, changes=changes), hardware)
    window = sampling.window or hardware.window(dt)
    on_position = controller.loop == "position"
    read = Sensors(hardware, window).read
    update = RunningController(controller, dt, motor.command_limit).update
    rows = array("d")
    for tick in range(ticks):
        time = tick * dt
        wanted = reference(time) if callable(reference) else reference
        position, speed = read(time, servo.count, 0.0 if window else servo.tacho_volts)
        command = update(wanted, position if on_position else speed)
        if math.isnan(command):
            raise InputError(f"the command is not a number at {time:g} s; check the reference and the gains")
        rows.fromlist([time, wanted, position, speed, command])
        servo.command(command)
        servo.advance(dt)
    return Trace(*np.frombuffer(rows).reshape(ticks, 5).T)
