"""What the default method shows beside its controller: the QP's design and the simplex."""

from dataclasses import dataclass
from typing import Any

from servolab.analysis.frequency import FrequencyEvaluator, frequency_grid
from servolab.analysis.responses import ResponseEvaluator
from servolab.design.routh.search import Search
from servolab.design.simplex.algorithm2 import QpDesign
from servolab.design.simplex.loop_family import Enclosure
from servolab.routh import Simplex


@dataclass(frozen=True)
class RouthDetails:
    """The Routh geometry of a design.

    Attributes
    ----------
    qp : the design of Algorithm 2, with its simplex; None if none that was tried holds the family.
    qp_figures : its worst figures on the plants of the search, where it was only the start.
    enclosure : a stable region around the final closed-loop family; None if none was found.
    chosen_max_gain : the limit on the noise gain, if it was not given but chosen.
    """

    qp: QpDesign | None
    enclosure: Enclosure | None
    qp_figures: dict[str, float] | None = None
    chosen_max_gain: float | None = None

    def summary(self) -> dict[str, Any]:
        return {
            "qp": self.qp and self.qp.summary() | {"worst_case": self.qp_figures},
            "simplex": self.enclosure and self.enclosure.summary(),
            "chosen_max_gain": self.chosen_max_gain,
        }

    def rows(self) -> list[tuple[str, str]]:
        rows = []
        if self.chosen_max_gain:
            rows.append(("gain limit", f"{self.chosen_max_gain:g}, chosen; set your own with --max-gain"))
        if self.qp is None:
            rows.append(
                ("QP", "no stable simplex that was tried holds the family; the survey gave the start")
            )
        elif self.qp.enclosure is not self.enclosure:
            rows.append(("QP's simplex", _described(self.qp.enclosure)))
        elif form := [(name, value) for name, value in self.qp.summary().items() if name[0] in "pq"]:
            rows.append(("thesis's form", ", ".join(f"{name} {value:.7g}" for name, value in form)))
        missing = "none found around the final family; the proof does not need one"
        return [*rows, ("simplex", _described(self.enclosure) if self.enclosure else missing)]


def worst_figures(search: Search, qp: QpDesign) -> dict[str, float]:
    """Under the names that the check gives them."""
    members, sampling = search.members, search.problem.sampling
    grid = frequency_grid(members, sampling, qp.controller)
    peaks = FrequencyEvaluator(members, sampling, grid).peaks(qp.controller)
    steps = ResponseEvaluator(members, sampling).steps(qp.controller)
    figures = {"ms": peaks.ms, "noise_gain": peaks.noise_gain}
    figures |= {name: getattr(steps, name) for name in ("overshoot", "settling", "iae")}
    return {name: float(values.max()) for name, values in figures.items()}


def _described(enclosure: Enclosure) -> str:
    region = enclosure.region
    text = f"a* [{', '.join(f'{value:.4g}' for value in region.origin)}]"
    if isinstance(region, Simplex):
        text += f", alpha [{', '.join(f'{alpha:.3g}' for alpha in region.alphas)}]"
    return f"{text}; edges stable, corners inside by {enclosure.margin:.2g}"
