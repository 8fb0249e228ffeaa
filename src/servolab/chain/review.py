"""How good the gains are that ran while a log was recorded, and what would be better."""

from dataclasses import dataclass, replace
from typing import Any

from servolab.analysis.check import Check, check_loop
from servolab.design.methods import design_controller
from servolab.design.problem import Kind
from servolab.errors import ServolabError
from servolab.model.controller import Controller, Pid
from servolab.model.motor import Loop, Motor
from servolab.model.sampling import Sampling
from servolab.model.specification import Specification

_OVERSHOOT = 5.0  # percent
_MORE_NOISE = 3.0  # times the present noise gain: a step forward that the drive and the sensor should bear


@dataclass(frozen=True)
class Review:
    """``better`` is a design of the same ``kind`` for the same PID block; None if none is better."""

    present: Check
    better: Check | None
    kind: Kind

    def summary(self) -> dict[str, Any]:
        better = self.better and {**self.better.summary(), "gains": _gains(self.better.controller)}
        return {"present": self.present.summary(), "better": better}


def review_gains(motor: Motor, controller: Controller, loop: Loop, dt: float) -> Review:
    """Check a controller on its fitted motor, at its own sampling or else every ``dt`` seconds."""
    # The fit's delay already holds the latency of the loop that was logged.
    sampling = controller.sampling or Sampling(dt)
    present = check_loop(motor, controller, loop=loop, sampling=sampling)
    kind: Kind = "pi" if loop == "speed" else "pid" if controller.polynomials().den[-1] == 0 else "pd"
    now = present.worst_case
    max_gain = float(f"{_MORE_NOISE * now.noise_gain:.3g}") if now else None
    asked = Specification(overshoot=_OVERSHOOT, max_gain=max_gain)
    try:
        design = design_controller(motor, kind, loop=loop, specification=asked, sampling=sampling, plain=True)
    except ServolabError:
        return Review(present, None, kind)
    better = check_loop(motor, replace(design.controller, specification=asked))
    then = better.worst_case
    improves = then and (not now or then.iae < now.iae or then.settling < now.settling or now.ms > asked.ms)
    return Review(present, better if improves else None, kind)


def _gains(controller: Controller) -> dict[str, float]:
    return controller.gains if isinstance(controller, Pid) else {}
