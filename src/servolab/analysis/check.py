"""Everything that ``servolab check`` says about a controller on a family of plants."""

import functools
from dataclasses import asdict, dataclass
from typing import Any

from servolab.analysis.loop import close_loop
from servolab.analysis.proof.guarantees import Guarantees, prove_guarantees
from servolab.analysis.proof.stability import Proof, prove_stability
from servolab.analysis.worst_case import WorstCase, find_worst_case
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.motor import Loop, Motor
from servolab.model.plant import Plant, PlantSample
from servolab.model.sampling import Sampling

_LIMITS = {"ms": "ms", "max_gain": "noise_gain", "settling": "settling", "overshoot": "overshoot"}
_SLACK = 1e-3  # share by which a figure may pass its limit, as figures are computed to about this


@dataclass(frozen=True)
class Check:
    """The proof, and the figures that a search of the family found.

    Attributes
    ----------
    family, controller, sampling : the loop that was checked, in the plant's units.
    worst_case : None unless stability is proved.
    """

    family: Plant
    controller: Controller
    sampling: Sampling | None
    proof: Proof
    worst_case: WorstCase | None
    warnings: tuple[str, ...] = ()

    @property
    def robustly_stable(self) -> bool:
        """Proved stable for every member."""
        return self.proof.stable

    @property
    def witness(self) -> PlantSample | None:
        """A member that is unstable or marginal."""
        return self.proof.witness

    @functools.cached_property
    def guarantees(self) -> Guarantees:
        """Decay rate, damping and widening. They take many more proofs, so they are found on demand."""
        return prove_guarantees(self.family, self.controller, self.sampling, self.robustly_stable)

    @property
    def limits(self) -> dict[str, float]:
        """What the controller's own specification asks, by the names of :class:`WorstCase`."""
        asked = asdict(self.controller.specification) if self.controller.specification else {}
        return {figure: asked[name] for name, figure in _LIMITS.items() if asked.get(name) is not None}

    @property
    def exceeded(self) -> list[str]:
        """The :attr:`limits` that the worst case breaks."""
        return [
            figure
            for figure, limit in self.limits.items()
            if not (self.worst_case and getattr(self.worst_case, figure) <= limit + _SLACK * (limit or 10.0))
        ]

    def summary(self) -> dict[str, Any]:
        """Plain data. ``servolab check --json`` adds the :attr:`guarantees`."""
        worst = self.worst_case
        return {
            "robustly_stable": self.robustly_stable,
            "verdict": self.proof.verdict,
            "reason": self.proof.reason,
            **({} if self.robustly_stable else {"witness": self.witness and asdict(self.witness)}),
            "sampling": self.sampling and asdict(self.sampling),
            "worst_case": worst.summary() if worst else dict.fromkeys(WorstCase.keys()),
            "worst_plants": worst and {name: asdict(member) for name, member in worst.members.items()},
            "specification_met": self.robustly_stable and not self.exceeded if self.limits else None,
            "warnings": list(self.warnings),
        }


def check_loop(
    plant: Plant | Motor,
    controller: Controller,
    *,
    loop: Loop | None = None,
    sampling: Sampling | None = None,
    hardware: Hardware | None = None,
) -> Check:
    """Prove the loop stable for every plant in the family, or find one that fails, and find its worst case.

    Parameters
    ----------
    loop, sampling : by default the controller's own.
    hardware : needed only to convert between units such as volts or encoder counts.
    """
    family, controller, sampling, warnings = close_loop(plant, controller, loop, sampling, hardware)
    proof = prove_stability(family, controller, sampling)
    worst_case = find_worst_case(family, controller, sampling) if proof.stable else None
    return Check(family, controller, sampling, proof, worst_case, warnings)
