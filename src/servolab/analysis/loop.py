"""A user's plant and controller, made into one linear loop that can be analysed."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from servolab.errors import InputError
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.motor import Loop, Motor, linear_family
from servolab.model.plant import Plant
from servolab.model.sampling import Sampling
from servolab.model.units import command_scale, measurement_scale, measurement_unit, rescaled

# Beyond these, powers of the frequency no longer fit a floating-point number.
_MAGNITUDES = 1e-60, 1e60
_SECONDS = 1e-30, 1e6
_WANTED_SECONDS = 1e-9, 1e9


class ClosedLoop(NamedTuple):
    """The controller is in the plant's units."""

    family: Plant
    controller: Controller
    sampling: Sampling | None
    warnings: tuple[str, ...]


def close_loop(
    plant: Plant | Motor,
    controller: Controller,
    loop: Loop | None,
    sampling: Sampling | None,
    hardware: Hardware | None,
) -> ClosedLoop:
    """A ``loop`` or ``sampling`` of None is the controller's own."""
    if loop and controller.loop and loop != controller.loop:
        raise InputError(f"the controller is for {controller.loop}, not {loop}; leave out --loop")
    loop, sampling = loop or controller.loop, sampling or controller.sampling
    family = linear_family(plant, loop)
    warnings: list[str] = []
    if isinstance(plant, Motor) and loop:
        controller, conversions = _in_units_of(plant, controller, loop, hardware)
        warnings += conversions + _fit_warnings(plant)
    require_computable(family, controller, sampling)
    return ClosedLoop(family, controller, sampling, tuple(warnings))


def require_computable(
    family: Plant, controller: Controller | None = None, sampling: Sampling | None = None
) -> None:
    """Refuse numbers so large or small that the analysis would overflow."""
    coefficients = [end for interval in (*family.num, *family.den) for end in interval]
    coefficients += [value for p in controller.polynomials() for value in p] if controller else []
    times = [family.delay.high, family.lag, *([sampling.dt, sampling.latency] if sampling else [])]
    for kind, values, (low, high) in (("coefficient", coefficients, _MAGNITUDES), ("time", times, _SECONDS)):
        for value in values:
            if value and not low <= abs(value) <= high:
                raise InputError(f"a {kind} of {value:g} is outside {low:g} to {high:g}; check the units")


def require_seconds(option: str, time: float | None) -> None:
    """Refuse a wanted time that no loop has. None and zero stand for "not given"."""
    low, high = _WANTED_SECONDS
    if time and not low <= time <= high:
        raise InputError(f"{option} {time:g} is outside {low:g} to {high:g}; give it in seconds")


def _fit_warnings(motor: Motor) -> list[str]:
    if motor.fit is None or motor.fit.trust == "good":
        return []
    doubt = f"the plant's fit is {motor.fit.trust}, and the proof holds only for that plant"
    return [doubt, *motor.fit.warnings]


def _in_units_of(
    motor: Motor, controller: Controller, loop: Loop, hardware: Hardware | None
) -> tuple[Controller, list[str]]:
    """The same behaviour in the motor's units, with a note on each conversion. Unnamed units are alike."""
    bench = hardware or Hardware()
    sides = (
        (controller.command_unit, motor.command_unit),
        (controller.measurement_unit, measurement_unit(motor, loop)),
    )
    command = _ratio(*sides[0], lambda unit: command_scale(unit, bench))
    measurement = _ratio(*sides[1], lambda unit: measurement_scale(unit, loop, bench))
    notes = [
        f"the controller was converted to the plant's units: 1 {own} is {ratio:.6g} {wanted}"
        for (own, wanted), ratio in zip(sides, (command, measurement), strict=True)
        if ratio != 1
    ]
    if not notes:
        return controller, notes
    converted = replace(
        rescaled(controller, command, measurement),
        command_unit=motor.command_unit or controller.command_unit,
        measurement_unit=measurement_unit(motor, loop) or controller.measurement_unit,
    )
    return converted, notes


def _ratio(own: str | None, wanted: str | None, scale: Callable[[str], float]) -> float:
    if not (own and wanted) or own.strip().lower() == wanted.strip().lower():
        return 1.0
    try:
        return scale(own) / scale(wanted)
    except InputError as error:
        raise InputError(f"the controller works in {own} and the plant in {wanted}, but {error}") from None
