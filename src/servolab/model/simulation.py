"""Settings of a simulated servo: its true motor, and what happens to it."""

from dataclasses import dataclass

from servolab.errors import InputError
from servolab.model.checks import require_finite, require_not_negative
from servolab.model.motor import INTECO, Motor

_LARGEST_CHANGE = 1e6


@dataclass(frozen=True)
class Disturbance:
    """New conditions from ``time`` seconds into a run. None keeps a figure as it is.

    Attributes
    ----------
    load : torque against a positive command, as the command that balances it.
    friction : Coulomb friction, as a multiple of the motor's own.
    brake : the magnetic brake's drag, as a multiple of the motor's own viscous drag.
    """

    time: float = 0.0
    load: float | None = None
    friction: float | None = None
    brake: float | None = None

    def __post_init__(self) -> None:
        require_finite(load=self.load)
        require_not_negative(time=self.time, friction=self.friction, brake=self.brake)
        for name in ("load", "friction", "brake"):
            if abs(value := getattr(self, name) or 0.0) > _LARGEST_CHANGE:
                raise InputError(f"{name} is {value:g}; the limit is {_LARGEST_CHANGE:g}")


@dataclass(frozen=True)
class Simulation:
    """The middle of ``motor``'s intervals is simulated. ``tacho_ripple`` is an RMS share of the speed."""

    motor: Motor = INTECO
    tacho_ripple: float = 0.045
    changes: tuple[Disturbance, ...] = ()

    def __post_init__(self) -> None:
        require_not_negative(tacho_ripple=self.tacho_ripple)
