"""python-control's systems, wherever a plant or a controller goes."""

from typing import TypeVar

import numpy as np

from servolab.errors import InputError
from servolab.model.controller import Controller, Pid, TransferController
from servolab.model.motor import Motor
from servolab.model.plant import Plant, PlantSample, System, control_coefficients
from servolab.model.sampling import Sampling

Law = TypeVar("Law")


def as_plant(plant: Plant | Motor | PlantSample | System) -> Plant | Motor:
    """A system, or a single plant such as a check's witness, becomes a family of one."""
    if isinstance(plant, System):
        return Plant.from_control(plant)
    if isinstance(plant, PlantSample):
        return Plant(plant.num, plant.den, plant.delay)  # type: ignore[arg-type]
    if not isinstance(plant, Plant | Motor):
        raise InputError(f"{plant!r:.60} is no plant; give a Motor, a Plant or a python-control system")
    return plant


def as_law(controller: Law | System) -> Law | Controller:
    """A system becomes a controller that acts on the error. Anything else stays as it is.

    A discrete one keeps its period, and an ideal PD or PID, which has no proper form, becomes a ``Pid``.
    """
    if not isinstance(controller, System):
        return controller
    num, den, dt = control_coefficients(controller)
    if dt:
        order = max(len(num), len(den)) - 1
        return TransferController(_in_w(num, order, dt), _in_w(den, order, dt), sampling=Sampling(dt))
    if len(num) == len(den) + 1 and den[1:] in ((), (0.0,)):
        kd, kp, ki = (value / den[0] for value in (*num, 0.0)[:3])
        return Pid(kp, ki, kd, c=1.0)
    return TransferController(num, den)


def as_controller(controller: Controller | System) -> Controller:
    """For where a user's own law will not do."""
    if not isinstance(converted := as_law(controller), Controller):
        raise InputError(
            f"{controller!r:.60} is no linear controller; give a Pid, a TransferController or a "
            "python-control system"
        )
    return converted


def _in_w(polynomial: tuple[float, ...], order: int, dt: float) -> tuple[float, ...]:
    """With ``z = (1 + w·dt/2) / (1 − w·dt/2)``, which the controller's sampling by Tustin's rule undoes."""
    rising, falling = np.poly1d([dt / 2, 1]), np.poly1d([-dt / 2, 1])
    terms = [(value * rising**k * falling ** (order - k)).coeffs for k, value in enumerate(polynomial[::-1])]
    padded = np.array([np.pad(term, (order + 1 - len(term), 0)) for term in terms])
    total = padded.sum(axis=0)
    # A pole at z = 1 must stay an exact integrator, whatever rounding leaves of it.
    return tuple(np.where(abs(total) > 1e-13 * abs(padded).sum(axis=0), total, 0.0))
