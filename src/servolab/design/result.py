"""The result of any design method, and the one way from a bare controller to it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from servolab.analysis.check import Check, check_loop
from servolab.design.confirmation import StepTest, StepTrial, typical_step
from servolab.design.friction import equipped
from servolab.design.problem import Problem
from servolab.design.shortfalls import Shortfall, find_shortfalls
from servolab.model.controller import Controller, Pid
from servolab.model.motor import Motor
from servolab.model.storage import controller_document


class Details(Protocol):
    """What one method has to say about its design."""

    def summary(self) -> dict[str, Any]:
        """Keys to add at the top level of the JSON."""

    def rows(self) -> list[tuple[str, str]]:
        """Label and text, for a person."""


@dataclass(frozen=True)
class Design:
    """A controller, ready to save and run, with its check.

    Attributes
    ----------
    shortfalls : the promises that do not hold, each with the nearest value that was reached.
    trial : a reference step on the nonlinear simulator; None unless the plant is a motor.
    details : the method's own results.
    """

    problem: Problem
    method: str
    controller: Controller
    check: Check
    shortfalls: tuple[Shortfall, ...] = ()
    trial: StepTrial | None = None
    details: Details | None = None
    warnings: tuple[str, ...] = ()

    @property
    def met(self) -> bool:
        """Proved stable for the whole family, with every promise kept."""
        return bool(self.check.robustly_stable) and not self.shortfalls

    def summary(self) -> dict[str, Any]:
        """Plain data, as ``servolab design --json`` prints it."""
        return {
            **self.check.summary(),
            "method": self.method,
            "met": self.met,
            "gains": self.controller.gains if isinstance(self.controller, Pid) else None,
            "controller": controller_document(self.controller),
            "binding": [shortfall.limit for shortfall in self.shortfalls],
            "nearest": {shortfall.limit: shortfall.nearest for shortfall in self.shortfalls},
            "reasons": [str(shortfall) for shortfall in self.shortfalls],
            "step": self.trial and self.trial.summary(),
            "warnings": list(self.warnings),
            **(self.details.summary() if self.details else {}),
        }


def finish_design(
    problem: Problem,
    controller: Controller,
    method: str,
    *,
    details: Details | None = None,
    warnings: Iterable[str] = (),
    shortfalls: Iterable[Shortfall] = (),
    promises_limits: bool = False,
) -> Design:
    """Give a bare linear law its loop, units, sampling and friction compensation, and check it.

    Parameters
    ----------
    shortfalls : the method's own broken promises.
    promises_limits : whether the method answers for the specification. If not, a limit that is exceeded
        is only a warning.
    """
    controller = equipped(controller, problem)
    if promises_limits:
        controller = replace(controller, specification=problem.specification)
    check = check_loop(
        problem.plant, controller, loop=problem.loop, sampling=problem.sampling, hardware=problem.hardware
    )
    step = problem.specification.step or (typical_step(problem) if promises_limits else None)
    trial = _trial(problem, controller, check, step)
    exceeded = find_shortfalls(problem, check, trial)
    notes = [*check.warnings, *_structure_warnings(problem), *warnings]
    if promises_limits:
        shortfalls = (*shortfalls, *exceeded)
    else:
        notes += [
            f"{miss.option} {miss.asked:g} is not met ({miss.nearest:g}); this method does not aim at it"
            for miss in exceeded
        ]
    notes += [] if exceeded else _trial_warnings(problem, trial)
    return Design(problem, method, controller, check, tuple(shortfalls), trial, details, tuple(notes))


def _trial(problem: Problem, controller: Controller, check: Check, step: float | None) -> StepTrial | None:
    if not (isinstance(problem.plant, Motor) and step and check.worst_case):
        return None
    settling = max(check.worst_case.settling, problem.specification.settling or 0.0)
    return StepTest.of(problem, step, settling).trial(controller)


def _trial_warnings(problem: Problem, trial: StepTrial | None) -> list[str]:
    asked, notes = problem.specification, []
    if trial is None:
        unused = asked.step and not isinstance(problem.plant, Motor)
        return ["--step is not used: a [plant] is linear, so all steps are alike"] if unused else []
    if trial.hunts:
        notes.append(
            f"the simulated shaft does not come to rest after a step of {trial.step:g}; lower --max-gain"
        )
    if not asked.step and trial.misses(asked):
        ending = (
            f"settles in {trial.settling:.3g} s" if math.isfinite(trial.settling) else "settles much later"
        )
        notes.append(
            f"with friction and saturation, a step of {trial.step:g} overshoots {trial.overshoot:.3g} % and "
            f"{ending}; give --step to design for the step that you will use"
        )
    return notes


def _structure_warnings(problem: Problem) -> list[str]:
    den = problem.family.den
    integrating = den[-1].low == den[-1].high == 0
    if problem.kind == "pi" and integrating and len(den) > 2:
        return [_pi_on_position(problem)]
    if problem.kind == "pd" and not integrating:
        return ["PD leaves a steady error on a plant that does not integrate; use PI or PID"]
    return []


def _pi_on_position(problem: Problem) -> str:
    reason = "PI is poor on position: it adds no damping"
    num, den = problem.family.nominal.num, problem.family.nominal.den
    if len(den) - len(num) >= 2 and (total := den[1] / den[0]) > 0:
        reason += (
            f" and cannot move the sum of the poles from {-total:.4g}, "
            f"so nothing decays faster than {total / len(den):.3g}/s"
        )
    return f"{reason}; use PD or PID (--type pd, --type pid)"
