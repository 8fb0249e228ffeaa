"""A design in words, for a person."""

import math
from collections.abc import Iterator, Mapping

from servolab.cli.output import aligned
from servolab.design.result import Design
from servolab.design.routh_details import RouthDetails
from servolab.model.controller import Controller, Pid, TransferController

_FIGURES = {
    "ms": "Ms",
    "noise_gain": "noise gain",
    "overshoot": "overshoot (%)",
    "settling": "settling (s)",
    "iae": "load IAE",
}


def described(design: Design) -> str:
    """The verdict, then the gains and the worst figures, then what the method adds."""
    rows = [*_running_rows(design), *(design.details.rows() if design.details else ())]
    parts = [_verdict(design), aligned(_table(design)), aligned(rows)]
    return "\n\n".join(part for part in parts if part)


def _verdict(design: Design) -> str:
    if not design.check.robustly_stable:
        return f"NOT proved stable: {design.check.proof.reason}."
    if design.shortfalls:
        reasons = "".join(f"\n  {shortfall}" for shortfall in design.shortfalls)
        return (
            f"The specification is NOT met:{reasons}\nThe nearest design, proved stable for the whole family:"
        )
    met = " The limits are met for the worst plant found." if design.controller.specification else ""
    return f"Proved stable for the whole family.{met}"


def _table(design: Design) -> list[list[str]]:
    """A column for the design, one for the QP's start if it differs, and one for the limits."""
    worst, details = design.check.worst_case, design.details
    columns = {"design": _cells(design.controller, worst.summary() if worst else {})}
    if isinstance(details, RouthDetails) and details.qp and details.qp_figures:
        columns["Routh QP"] = _cells(details.qp.controller, details.qp_figures)
    if limits := design.check.limits:
        columns["limit"] = {_FIGURES[name]: f"{limit:g}" for name, limit in limits.items()}
    rows = ([label, *(column.get(label, "") for column in columns.values())] for label in columns["design"])
    return [["", *columns], *rows]


def _cells(controller: Controller, figures: Mapping[str, float]) -> dict[str, str]:
    cells = {}
    if isinstance(controller, Pid):
        unused = ("ki",) * (not controller.ki) + ("kd", "tf", "c") * (not controller.kd)
        cells = {name: f"{gain:.5g}" for name, gain in controller.gains.items() if name not in unused}
    elif isinstance(controller, TransferController):
        polynomials = {name: getattr(controller, name) for name in ("num", "den", "reference_num")}
        cells = {name: ", ".join(f"{c:.5g}" for c in row) for name, row in polynomials.items() if row}
    shown = ((label, figures[name]) for name, label in _FIGURES.items() if name in figures)
    return cells | {label: _figure(value) for label, value in shown}


def _running_rows(design: Design) -> Iterator[tuple[str, str]]:
    controller, trial = design.controller, design.trial
    if sampling := controller.sampling:
        yield "sampling", f"every {sampling.dt:.4g} s, which adds {sampling.equivalent_delay:.4g} s of lag"
    if controller.friction:
        band = f", at rest within {controller.rest_band:.3g}" if controller.rest_band else ""
        yield "friction", f"compensated by {controller.friction:.3g}{band}"
    if trial:
        figures = f"overshoot {trial.overshoot:.2f} %, settling {_figure(trial.settling)} s"
        drive = "the drive saturates" if trial.saturated else f"it takes {trial.effort:.0%} of the drive"
        yield f"step of {trial.step:g}", f"{figures} on the worst simulated motor; {drive}"


def _figure(value: float) -> str:
    return f"{value:.4g}" if math.isfinite(value) else "infinite"
