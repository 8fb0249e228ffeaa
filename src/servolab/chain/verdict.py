"""The three questions that a report answers first: is the fit good, the loop proved, the run as promised?"""

from collections.abc import Iterator

from servolab.chain.evidence import Evidence
from servolab.diagnostic import Diagnostic, Grade
from servolab.model.motor import Motor, Trust
from servolab.views.check_text import headline

_TRUST: dict[Trust, Grade] = {"good": "yes", "doubtful": "doubt", "unusable": "no"}
_FIGURES = {
    "ms": "Ms {:.3g}",
    "noise_gain": "noise gain {:.3g}",
    "settling": "settling {:.3g} s",
    "overshoot": "overshoot {:.1f} %",
}
# Percent. An encoder that flickers by one count is no overshoot.
_UNSEEN_OVERSHOOT = 0.5


def findings(evidence: Evidence) -> list[Diagnostic]:
    gaps = (Diagnostic("Files", "doubt", gap) for gap in evidence.gaps)
    return [*_fit(evidence), *_proof(evidence), *_run(evidence), *gaps]


def overall(found: list[Diagnostic]) -> tuple[Grade, str]:
    """The worst grade, and a headline that names what earned it."""
    for grade, word in (("no", "Failed"), ("doubt", "In doubt")):
        if worst := [finding for finding in found if finding.grade == grade]:
            return worst[0].grade, f"{word}: {_subjects(worst)}"
    return ("yes", f"Passed: {_subjects(found)}") if found else ("doubt", "Nothing was checked")


def _subjects(found: list[Diagnostic]) -> str:
    return ", ".join(dict.fromkeys(finding.subject.lower() for finding in found))


def _fit(evidence: Evidence) -> Iterator[Diagnostic]:
    found, plant = evidence.identification, evidence.plant
    if found:
        trust, percent, warnings = found.trust, found.fit, found.warnings
    elif isinstance(plant, Motor) and plant.fit:
        trust, percent, warnings = plant.fit.trust, plant.fit.percent, plant.fit.warnings
    else:
        return
    figure = "" if percent is None else f" ({percent:.1f} %)"
    reasons = "".join(f" {warning[0].upper()}{warning[1:]}." for warning in warnings)
    yield Diagnostic("Fit", _TRUST[trust], f"The fit is {trust}{figure}.{reasons}")


def _proof(evidence: Evidence) -> Iterator[Diagnostic]:
    if (check := evidence.check) is None:
        if evidence.controller:
            yield Diagnostic("Stability", "doubt", "Not checked, as there is no plant.")
        return
    yield Diagnostic("Stability", "yes" if check.robustly_stable else "no", headline(check))
    if check.limits and check.worst_case:
        figures = (
            f"{_FIGURES[name].format(check.metrics[name])} (limit {limit:g})"
            for name, limit in check.limits.items()
        )
        verb = "breaks" if check.exceeded else "meets"
        text = f"The worst plant found {verb} it: {', '.join(figures)}."
        yield Diagnostic("Specification", "no" if check.exceeded else "yes", text)


def _run(evidence: Evidence) -> Iterator[Diagnostic]:
    if (run := evidence.run) is None:
        return
    if run.ending.kind != "completed":
        grade: Grade = "no" if run.ending.tripped else "doubt"
        yield Diagnostic("Run", grade, f"It ended early: {run.ending.reason or run.ending.kind}.")
    elif (step := evidence.step) is None or run.setup.changes:
        yield Diagnostic("Run", "yes", f"Completed on {run.setup.rig}, and no guard tripped.")
    else:
        asked = run.controller.specification if run.controller else None
        late = asked and asked.settling and step.settling > asked.settling
        high = (
            asked and asked.overshoot is not None and step.overshoot > max(asked.overshoot, _UNSEEN_OVERSHOOT)
        )
        settled = step.settling < float("inf")
        text = f"On {run.setup.rig} the step overshot by {step.overshoot:.1f} % and " + (
            f"settled in {step.settling:.2f} s" if settled else "did not settle"
        )
        grade = "no" if late or high else "yes" if settled else "doubt"
        yield Diagnostic("Run", grade, text + (", which misses the specification." if late or high else "."))
    if run.setup.overrides:
        yield Diagnostic("Run", "doubt", f"Checks skipped before arming: {', '.join(run.setup.overrides)}.")
