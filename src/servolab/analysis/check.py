"""Everything that ``servolab check`` says about a controller on a family of plants."""

import functools
from dataclasses import asdict, dataclass, replace
from typing import Any

from servolab.analysis.guarantees import Guarantees, prove_guarantees
from servolab.analysis.stability import Proof, prove_stability
from servolab.analysis.worst_case import WorstCase, find_worst_case
from servolab.errors import InputError
from servolab.model.controller import Controller
from servolab.model.hardware import Hardware
from servolab.model.motor import Loop, Motor, linear_family
from servolab.model.plant import Member, Plant
from servolab.model.sampling import Sampling
from servolab.model.units import command_scale, measurement_scale, measurement_unit

# Beyond these, powers of the frequency no longer fit a floating-point number.
_MAGNITUDES = 1e-60, 1e60
_SECONDS = 1e-30, 1e6
_LIMITS = {"ms": "ms", "max_gain": "noise_gain", "settling": "settling", "overshoot": "overshoot"}
_SLACK = 1e-3  # share by which a figure may pass its limit, as figures are computed to about this


@dataclass(frozen=True)
class Check:
    """The proof, and the figures that a search of the family found.

    Attributes
    ----------
    family, controller, sampling : the loop that was checked, in the plant's units.
    worst_case : None if a member fails, or the plant's degree is not fixed.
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
    def witness(self) -> Member | None:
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
    if loop and controller.loop and loop != controller.loop:
        raise InputError(f"the controller is for {controller.loop}, not {loop}; leave out --loop")
    loop, sampling = loop or controller.loop, sampling or controller.sampling
    family = linear_family(plant, loop)
    warnings: list[str] = []
    if isinstance(plant, Motor) and loop:
        controller, conversions = _in_units_of(plant, controller, loop, hardware)
        warnings += conversions + _fit_warnings(plant)
    require_computable(family, controller, sampling)
    proof = prove_stability(family, controller, sampling)
    searchable = proof.stable or not (proof.witness or 0.0 in family.den[0])
    worst_case = find_worst_case(family, controller, sampling) if searchable else None
    return Check(family, controller, sampling, proof, worst_case, tuple(warnings))


def require_computable(family: Plant, controller: Controller | None, sampling: Sampling | None) -> None:
    """Refuse numbers so large or small that the analysis would overflow."""
    coefficients = [end for interval in (*family.num, *family.den) for end in interval]
    coefficients += [value for p in controller.polynomials() for value in p] if controller else []
    times = [family.delay.high, family.lag, *([sampling.dt, sampling.latency] if sampling else [])]
    for kind, values, (low, high) in (("coefficient", coefficients, _MAGNITUDES), ("time", times, _SECONDS)):
        for value in values:
            if value and not low <= abs(value) <= high:
                raise InputError(f"a {kind} of {value:g} is outside {low:g} to {high:g}; check the units")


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
        (controller.command_unit, motor.command_unit, lambda unit: command_scale(unit, bench)),
        (
            controller.measurement_unit,
            measurement_unit(motor, loop),
            lambda unit: measurement_scale(unit, loop, bench),
        ),
    )
    ratios, notes = [], []
    for own, wanted, scale in sides:
        differ = own and wanted and own.strip().lower() != wanted.strip().lower()
        try:
            ratios.append(scale(own) / scale(wanted) if differ else 1.0)
        except InputError as error:
            raise InputError(
                f"the controller works in {own} and the plant in {wanted}, but {error}"
            ) from None
        if ratios[-1] != 1:
            notes.append(
                f"the controller was converted to the plant's units: 1 {own} is {ratios[-1]:.6g} {wanted}"
            )
    if not notes:
        return controller, notes
    command, measurement = ratios
    asked = controller.specification
    if asked and asked.max_gain:
        asked = replace(asked, max_gain=asked.max_gain * command / measurement)
    converted = replace(
        controller.amplified(command / measurement),
        friction=controller.friction * command,
        rest_band=controller.rest_band * measurement,
        command_unit=motor.command_unit or controller.command_unit,
        measurement_unit=measurement_unit(motor, loop) or controller.measurement_unit,
        specification=asked and replace(asked, step=asked.step and asked.step * measurement),
    )
    return converted, notes
