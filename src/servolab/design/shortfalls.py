"""Where a design falls short of its specification."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from servolab.analysis.check import Check
from servolab.design.confirmation import StepTest, StepTrial, reachable_speed
from servolab.design.problem import Problem
from servolab.model.motor import Motor

# Percent. A computed response that only creeps up to the reference may still show this much.
_NO_OVERSHOOT = 0.01
_AT_ITS_LIMIT = 0.97


@dataclass(frozen=True)
class Shortfall:
    """A limit that is out of reach.

    Attributes
    ----------
    limit : its name, as in :class:`Specification`.
    nearest : the value that the design does meet; infinite if there is none.
    held_by : what stands in the way.
    """

    limit: str
    asked: float
    nearest: float
    held_by: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        return option_name(self.limit)

    def at_least(self, nearest: float) -> "Shortfall":
        return replace(self, nearest=max(self.nearest, _rounded(nearest, math.ceil)))

    def __str__(self) -> str:
        under = f" with {' and '.join(self.held_by)}" if self.held_by else ""
        nearest = f"the nearest that can be met is {self.nearest:g}"
        if not math.isfinite(self.nearest):
            nearest = "no other value was met either"
        return f"{self.option} {self.asked:g} is out of reach{under}; {nearest}"


def find_shortfalls(problem: Problem, check: Check, trial: StepTrial | None) -> list[Shortfall]:
    """The limits that the worst plant exceeds. The nonlinear trial counts if its step was asked for."""
    asked, worst = problem.specification, check.worst_case
    if worst is None:
        return []
    reached = {"ms": worst.ms, "max_gain": worst.noise_gain}
    reached |= {"overshoot": worst.overshoot * (worst.overshoot > _NO_OVERSHOOT), "settling": worst.settling}
    unmade, saturating = [], []
    if trial and asked.step:
        if math.isinf(trial.settling) and math.isfinite(worst.settling):
            unmade.append(_unmade_step(problem, trial))
        else:
            seen = trial.overshoot * (trial.overshoot > 3 * trial.resolution)
            reached["overshoot"] = max(reached["overshoot"], seen)
            reached["settling"] = max(worst.settling, trial.settling)
            saturating = [f"a step of {trial.step:g} that saturates the drive"] * trial.saturated
    shortfalls = []
    binding: list[str] = []  # a limit can only be held up by those before it, which give way later
    for name, value in reached.items():
        if (limit := getattr(asked, name)) is None:
            continue
        if not value <= limit * (1 + 1e-9):
            causes = {"ms": [], "max_gain": _integral_floor(problem) or binding}.get(
                name, binding + saturating
            )
            shortfalls.append(Shortfall(name, limit, _rounded(value, math.ceil), tuple(causes)))
        elif value >= _AT_ITS_LIMIT * limit:
            binding.append(f"{option_name(name)} {limit:g}")
    return unmade + shortfalls


def _integral_floor(problem: Problem) -> list[str]:
    """With an integral ``|C S|`` starts at ``1/|P(0)|``. Says so if that is above the gain limit."""
    num, den = problem.family.num[-1], problem.family.den[-1]
    if problem.kind not in ("pi", "pid") or 0.0 in num:
        return []
    floor = max(map(abs, den)) / min(map(abs, num))
    too_high = floor > (problem.specification.max_gain or math.inf)
    return [f"an integral, which makes it at least {floor:.3g}"] * too_high


def _unmade_step(problem: Problem, trial: StepTrial) -> Shortfall:
    """A step that never ends inside the band is too large for the drive, or too small for the sensor."""
    assert isinstance(problem.plant, Motor)
    step, fastest = trial.step, reachable_speed(problem.plant)
    if problem.loop == "speed" and abs(step) >= fastest:
        nearest = math.copysign(_rounded(0.98 * fastest, math.floor), step)
        return Shortfall("step", step, nearest, ("the weakest motor at full command",))
    if trial.resolution >= 100 * StepTest.COARSEST:
        nearest = _rounded(abs(step) * trial.resolution / (100 * StepTest.COARSEST), math.ceil)
        return Shortfall("step", step, math.copysign(nearest, step), ("the sensor's resolution",))
    return Shortfall("step", step, math.inf, ("friction and saturation",))


def option_name(name: str) -> str:
    """As typed on the command line."""
    return f"--{name.replace('_', '-')}"


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """To three digits, on the safe side, so that a limit typed back as printed is still met."""
    if not 0 < value < math.inf:
        return value
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{direction(value / unit) * unit:.3g}")
