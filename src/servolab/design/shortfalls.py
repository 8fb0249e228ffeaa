"""Where a design falls short of its specification."""

import math
from dataclasses import dataclass

from servolab.analysis.check import Check
from servolab.design.confirmation import StepTrial
from servolab.model.specification import Specification


@dataclass(frozen=True)
class Shortfall:
    """A limit that binds: its name as in :class:`Specification`, and the nearest value that is met."""

    limit: str
    asked: float
    nearest: float

    def __str__(self) -> str:
        option = f"--{self.limit.replace('_', '-')}"
        if not math.isfinite(self.nearest):
            return f"{option} {self.asked:g} is out of reach, and so is any other value"
        return f"{option} {self.asked:g} is out of reach; the nearest that can be met is {self.nearest:g}"


def find_shortfalls(asked: Specification, check: Check, trial: StepTrial | None) -> list[Shortfall]:
    """The limits that the worst plant exceeds. The nonlinear trial counts if its step was asked for."""
    worst = check.worst_case
    reached = {
        "ms": worst.ms,
        "max_gain": worst.noise_gain,
        "overshoot": worst.overshoot,
        "settling": worst.settling,
    }
    if trial and asked.step:
        reached["overshoot"] = max(worst.overshoot, trial.overshoot)
        reached["settling"] = max(worst.settling, trial.settling)
    return [
        Shortfall(name, limit, round_up(value))
        for name, value in reached.items()
        if (limit := getattr(asked, name)) is not None and not value <= limit
    ]


def round_up(value: float, digits: int = 3) -> float:
    """To significant digits, upwards, so that a limit typed back as printed is still met."""
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.{digits}g}")
