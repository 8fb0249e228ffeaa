"""A bench: how to reach it, what it is made of, and what it must never do."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from servolab.errors import InputError
from servolab.model.checks import require_positive
from servolab.model.hardware import Hardware
from servolab.model.simulation import Simulation


@dataclass(frozen=True)
class Limits:
    """What the guards enforce."""

    command: float = 1.0

    def __post_init__(self) -> None:
        require_positive(command=self.command)


@dataclass(frozen=True)
class Rig:
    """The content of a rig file.

    Attributes
    ----------
    link : ``driver`` names the driver; the other keys are that driver's settings.
    rate : ticks a second.
    plant : the plant file against which a controller is checked before arming.
    simulation : the servo behind a virtual device or a simulated board.
    """

    link: dict[str, Any]
    name: str = "rig"
    rate: float = 200.0
    plant: Path | None = None
    hardware: Hardware = field(default_factory=Hardware)
    limits: Limits = field(default_factory=Limits)
    simulation: Simulation = field(default_factory=Simulation)

    def __post_init__(self) -> None:
        require_positive(rate=self.rate)
        if not isinstance(self.link.get("driver"), str):
            raise InputError('[link] names no driver; add one, such as driver = "serial"')

    @property
    def dt(self) -> float:
        return 1 / self.rate
