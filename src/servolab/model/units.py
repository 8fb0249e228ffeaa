"""Named units, and conversion to a rig's: rad, rad/s and a command of ±1."""

import math
import re
from dataclasses import replace
from typing import TypeVar

from servolab.errors import InputError
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.motor import Loop, Motor

RIG_COMMAND_UNIT = "±1"
RIG_UNITS: dict[Loop, str] = {"position": "rad", "speed": "rad/s"}
VOLTS = ("v", "volt", "volts")

_TURN = 2 * math.pi
_ANGLES = {
    **dict.fromkeys(("rad", "rads", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), _TURN / 360),
    **dict.fromkeys(("rev", "revs", "rot", "rotation", "rotations", "turn", "turns"), _TURN),
    "rpm·s": _TURN / 60,
}
_COUNTS = ("count", "counts", "tick", "ticks", "step", "steps", "pulse", "pulses")
_COMMANDS = {
    **dict.fromkeys((RIG_COMMAND_UNIT, "1", "-", "pu", "duty"), 1.0),
    **dict.fromkeys(("%", "percent"), 0.01),
    **dict.fromkeys(("8bit", "8bits"), 1 / 255),
}

AnyController = TypeVar("AnyController", bound=Controller)


def position_unit(speed_unit: str) -> str:
    """The unit of a speed's integral over seconds."""
    angle, per_second = re.subn(r"\s*/\s*s(ec)?$", "", speed_unit, flags=re.IGNORECASE)
    return angle if per_second else f"{speed_unit}·s"


def measurement_unit(motor: Motor, loop: Loop) -> str | None:
    """The unit in which a controller of this motor measures."""
    return position_unit(motor.speed_unit) if motor.speed_unit and loop == "position" else motor.speed_unit


def command_scale(unit: str | None, hardware: Hardware) -> float:
    """The rig's command for one of ``unit``. None is taken as the rig's own."""
    name = (unit or RIG_COMMAND_UNIT).strip().lower()
    if name in _COMMANDS:
        return _COMMANDS[name]
    if name in VOLTS:
        if hardware.supply_volts is None:
            raise InputError("the command is in volts; give supply_volts under [hardware] in the rig file")
        return 1 / hardware.supply_volts
    raise InputError(f"the command unit {unit!r} cannot be converted to the rig's ±1; use ±1, %, 8bit or V")


def measurement_scale(unit: str | None, loop: Loop, hardware: Hardware) -> float:
    """Radians, or rad/s, in one of ``unit``. None is taken as the rig's own."""
    name = (unit or RIG_UNITS[loop]).strip().lower()
    angle = position_unit({"rps": "rev/s"}.get(name, name)) if loop == "speed" else name
    if angle in _ANGLES:
        return _ANGLES[angle]
    if angle in _COUNTS:
        return hardware.radians_per_count
    known = "rad/s, deg/s, rev/s, rpm or counts/s" if loop == "speed" else "rad, deg, rev or counts"
    raise InputError(f"the {loop} unit {unit!r} cannot be converted to {RIG_UNITS[loop]}; use {known}")


def controller_in_rig_units(controller: AnyController, loop: Loop, hardware: Hardware) -> AnyController:
    """The same behaviour, for a measurement in rad or rad/s and a command of ±1."""
    command = command_scale(controller.command_unit, hardware)
    measurement = measurement_scale(controller.measurement_unit, loop, hardware)
    converted = rescaled(controller, command, measurement)
    return replace(converted, loop=loop, command_unit=RIG_COMMAND_UNIT, measurement_unit=RIG_UNITS[loop])


def rescaled(controller: AnyController, command: float, measurement: float) -> AnyController:
    """The same behaviour where one of its units is ``command`` and ``measurement`` of the new ones."""
    asked = controller.specification
    return replace(
        controller.amplified(command / measurement),
        friction=controller.friction * command,
        rest_band=controller.rest_band * measurement,
        specification=asked
        and replace(
            asked,
            step=asked.step and asked.step * measurement,
            max_gain=asked.max_gain and asked.max_gain * command / measurement,
        ),
    )


def motor_in_rig_units(motor: Motor, hardware: Hardware) -> Motor:
    """The same motor, for a speed in rad/s and a command of ±1."""
    command = command_scale(motor.command_unit, hardware)
    converted = motor.rescaled(command, measurement_scale(motor.speed_unit, "speed", hardware))
    return replace(converted, command_limit=1.0, command_unit=RIG_COMMAND_UNIT, speed_unit=RIG_UNITS["speed"])
