"""A design in words, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping

from servolab.design.result import Design
from servolab.model.controller import Controller, Pid, TransferController

_FIGURES = {
    "ms": "Ms",
    "noise_gain": "noise gain",
    "overshoot": "overshoot (%)",
    "settling": "settling (s)",
    "iae": "load IAE",
}


def verdict(design: Design) -> str:
    """Whether it is proved stable and, line by line, what is out of reach."""
    if not design.check.robustly_stable:
        return f"NOT proved stable: {design.check.proof.reason}."
    if design.shortfalls:
        reasons = "".join(f"\n  {shortfall}" for shortfall in design.shortfalls)
        return f"The specification is NOT met:{reasons}\nThe nearest design, proved stable for the family:"
    met = " The limits are met for the worst plant found." if design.controller.specification else ""
    return f"Proved stable for the whole family.{met}"


def comparison_rows(design: Design) -> list[list[str]]:
    """Gains and worst figures under a header: the design, the QP's start if it differs, and the limits."""
    worst = design.check.worst_case
    columns = {
        "design": controller_cells(design.controller) | _figure_cells(worst.summary() if worst else {})
    }
    if design.check.limits:
        columns["limit"] = _figure_cells(design.check.limits)
    rows = ([label, *(column.get(label, "") for column in columns.values())] for label in columns["design"])
    return [["", *columns], *rows]


def controller_cells(controller: Controller) -> dict[str, str]:
    """The gains that are in use, or the polynomials."""
    if isinstance(controller, TransferController):
        polynomials = {name: getattr(controller, name) for name in ("num", "den", "reference_num")}
        return {name: ", ".join(f"{c:.5g}" for c in row) for name, row in polynomials.items() if row}
    assert isinstance(controller, Pid)
    unused = ("ki",) * (not controller.ki) + ("kd", "tf", "c") * (not controller.kd)
    return {name: f"{gain:.5g}" for name, gain in controller.gains.items() if name not in unused}


def detail_rows(design: Design) -> Iterator[tuple[str, str]]:
    """Sampling, friction and the simulated step, then what the method adds."""
    controller, trial = design.controller, design.trial
    if sampling := controller.sampling:
        yield "sampling", f"every {sampling.dt:.4g} s, which adds {sampling.equivalent_delay:.4g} s of lag"
    if controller.friction:
        band = f", at rest within {controller.rest_band:.3g}" if controller.rest_band else ""
        yield "friction", f"compensated by {controller.friction:.3g}{band}"
    if trial:
        figures = f"overshoot {trial.overshoot:.2f} %, settling time {_figure(trial.settling, ' s')}"
        drive = "saturates the drive" if trial.saturated else f"{100 * trial.effort:.0f} % of the drive"
        yield f"step of {trial.step:g}", f"{figures}, {drive} (worst simulated motor)"
    if design.details:
        yield from design.details.rows()


def _figure_cells(figures: Mapping[str, float]) -> dict[str, str]:
    return {label: _figure(figures[name]) for name, label in _FIGURES.items() if name in figures}


def _figure(value: float, unit: str = "") -> str:
    return f"{value:.4g}{unit}" if math.isfinite(value) else "infinite"
