"""The DC motor: a lag with delay and Coulomb friction, each figure an interval."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Literal

from servolab.errors import InputError
from servolab.model.checks import require_not_negative, require_positive
from servolab.model.interval import ZERO, Interval
from servolab.model.plant import Plant

Loop = Literal["speed", "position"]
Trust = Literal["good", "doubtful", "unusable"]

_UNCERTAIN = ("gain", "time_constant", "delay", "dead_zone", "reverse_gain", "reverse_dead_zone")


@dataclass(frozen=True)
class FitRecord:
    """What identification thought of a motor, kept with it so that later steps can repeat the warning.

    ``logs`` are relative to the plant's file, and ``options`` are those with which they were read.
    """

    trust: Trust
    percent: float
    warnings: tuple[str, ...] = ()
    logs: tuple[str, ...] = ()
    options: dict[str, int | float | str] | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Motor:
    """``time_constant·ω' + ω = gain·(u(t − delay) − dead_zone·sign ω)``; at rest it sticks.

    A number or a pair is taken for an interval. A negative gain stands for a sensor that counts the
    other way: friction still opposes the motion.

    Attributes
    ----------
    gain : speed per unit of command.
    time_constant, delay : seconds.
    dead_zone : the command that Coulomb friction takes up.
    second_lag : seconds; a further lag on the command, before friction acts.
    reverse_gain, reverse_dead_zone : for the direction of a negative command, where they differ.
    command_limit : the command at which the drive saturates.
    command_unit, speed_unit : names; None where the log gave none.
    origin : the command line that made this motor.
    """

    gain: Interval
    time_constant: Interval
    delay: Interval = ZERO
    dead_zone: Interval = ZERO
    second_lag: float = 0.0
    reverse_gain: Interval | None = None
    reverse_dead_zone: Interval | None = None
    command_limit: float = 1.0
    command_unit: str | None = None
    speed_unit: str | None = None
    origin: str | None = None
    fit: FitRecord | None = None

    def __post_init__(self) -> None:
        for name, value in self._intervals().items():
            object.__setattr__(self, name, Interval.of(value))
        require_positive(time_constant=self.time_constant.low, command_limit=self.command_limit)
        require_not_negative(delay=self.delay.low, dead_zone=self.dead_zone.low, second_lag=self.second_lag)
        if self.reverse_dead_zone:
            require_not_negative(reverse_dead_zone=self.reverse_dead_zone.low)
        if self.gain == ZERO:
            raise InputError("gain is zero, so the motor would never move")

    def _intervals(self) -> dict[str, Interval]:
        return {name: value for name in _UNCERTAIN if (value := getattr(self, name)) is not None}

    def _at(self, values: list[float] | tuple[float, ...]) -> "Motor":
        points = {name: Interval.of(value) for name, value in zip(self._intervals(), values, strict=True)}
        return replace(self, **points)  # type: ignore[arg-type]

    @property
    def nominal(self) -> "Motor":
        """The motor in the middle of every interval."""
        return self._at([interval.middle for interval in self._intervals().values()])

    def corners(self) -> list["Motor"]:
        """Every combination of end points."""
        ends = (interval.ends for interval in self._intervals().values())
        return [self._at(point) for point in itertools.product(*ends)]

    def both_ways(self) -> "Motor":
        """The family of motors that are alike in both directions, wide enough to span either of these."""
        return replace(
            self,
            gain=self.gain.hull(self.reverse_gain or self.gain),
            dead_zone=self.dead_zone.hull(self.reverse_dead_zone or self.dead_zone),
            reverse_gain=None,
            reverse_dead_zone=None,
        )

    def linear(self, loop: Loop) -> Plant:
        """The frictionless family from command to speed or position, covering both directions."""
        den = (self.time_constant, Interval.of(1.0), *([ZERO] if loop == "position" else []))
        return Plant((self.both_ways().gain,), den, self.delay, self.second_lag)


def linear_family(plant: Plant | Motor, loop: Loop | None) -> Plant:
    """The transfer functions that a controller of this loop sees."""
    if isinstance(plant, Plant):
        return plant
    if loop is None:
        raise InputError(
            'a [motor] needs a loop; give --loop, or loop = "speed" or "position" in the controller'
        )
    return plant.linear(loop)


INTECO = Motor(
    gain=Interval.of(186.0),
    time_constant=Interval.of(0.88),
    dead_zone=Interval.of(0.070),
    speed_unit="rad/s",
)
"""The INTECO Modular Servo, for a command of ±1."""
