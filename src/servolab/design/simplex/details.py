"""What the Routh method shows beside its controller: the walk, its last QP and the simplices."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from servolab.analysis.check import Check
from servolab.design.simplex.algorithm2 import QpDesign
from servolab.design.simplex.enclosure import enclosing_simplex
from servolab.design.simplex.loop_family import Enclosure
from servolab.design.simplex.walk import Walk
from servolab.routh import Simplex

_METRICS = ("ms", "noise_gain", "overshoot", "settling", "iae")


@dataclass(frozen=True)
class RouthDetails:
    """The Routh geometry of a design.

    Attributes
    ----------
    walk : from Algorithm 2's controller to the design's. Algorithm 2 as published is a walk of one step.
    chosen_max_gain : the limit on the noise gain, if it was not given but chosen.
    """

    check: Check
    walk: Walk
    chosen_max_gain: float | None = None

    @property
    def qp(self) -> QpDesign:
        """The last QP, with the tightest of its simplices."""
        last = self.walk[-1]
        return QpDesign(last.controller, min(last.cells, key=lambda cell: cell.margin, default=None))

    @cached_property
    def enclosure(self) -> Enclosure | None:
        """One stable region around the final closed-loop family; None if none was found."""
        last, check = self.walk[-1], self.check
        if last.whole and len(last.cells) == 1:
            return last.cells[0]
        return enclosing_simplex(check.family, last.controller, check.sampling)

    def summary(self) -> dict[str, Any]:
        worst, last = self.check.worst_case, self.walk[-1]
        walk = {
            "steps": last.qps,
            "cells": len(last.cells),
            "holds": "family" if last.whole else "middle plant" if last.cells else None,
            "worst_case": worst and {name: getattr(worst, name) for name in _METRICS},
        }
        return {
            "qp": self.qp.summary() | walk,
            "simplex": self.enclosure and self.enclosure.summary(),
            "chosen_max_gain": self.chosen_max_gain,
        }

    def rows(self) -> list[tuple[str, str]]:
        rows = [("walk", self.walk_sentence())] if len(self.walk) > 1 else []
        if self.chosen_max_gain:
            rows.append(("gain limit", f"{self.chosen_max_gain:g}, chosen; set your own with `max_gain`"))
        if form := self.qp.thesis_form:
            rows.append(("thesis's form", ", ".join(f"{name} {value:.7g}" for name, value in form.items())))
        for cell in self.walk[-1].cells:
            text = f"a* [{', '.join(f'{value:.4g}' for value in cell.region.origin)}]"
            if isinstance(cell.region, Simplex):
                text += f", alpha [{', '.join(f'{alpha:.3g}' for alpha in cell.region.alphas)}]"
            rows.append(("simplex", f"{text}; edges stable, corners inside by {cell.margin:.2g}"))
        return rows

    def walk_sentence(self) -> str:
        """How many QPs led to the gains, and what their simplices held."""
        steps, last = self.walk[1:], self.walk[-1]
        text = f"{last.qps} QPs made {len(steps)} steps from Algorithm 2's start"
        if partial := sum(not step.whole for step in steps):
            held = "the middle plant" if last.cells else "no plant"
            return (
                f"{text}; in {partial} of them the family fitted no simplices, so one held {held} "
                "and Nyquist's criterion was tested on the others"
            )
        cells = max((len(step.cells) for step in steps), default=1)
        held = f"up to {cells} stable simplices, one for each part of it" if cells > 1 else "a stable simplex"
        return f"{text}, each with the whole family inside {held}"
