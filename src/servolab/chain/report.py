"""The report: a verdict, then the evidence for it in the order of the chain."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from servolab.analysis.check import Check
from servolab.chain.evidence import Evidence, gather
from servolab.chain.verdict import findings, overall
from servolab.design.simplex.enclosure import enclosing_simplex
from servolab.errors import InputError
from servolab.export.standard_form import standard_form
from servolab.files import PathLike, write_output
from servolab.logs.runs import Run
from servolab.model.controller import Controller, Pid
from servolab.model.motor import Motor
from servolab.model.step_info import StepInfo
from servolab.model.storage import as_toml
from servolab.views import check_text, design_text, fit_text, run_text
from servolab.views.figure import FORMATS, save_figure
from servolab.views.fit import fit_figure
from servolab.views.frequency import frequency_figure
from servolab.views.page import PAGE_MARK, Page, Section, Table, page_html
from servolab.views.poles import pole_figure
from servolab.views.run import run_figure
from servolab.views.simplex import simplex_figure

_LAWS = {
    True: "u = kp (b r − y) + ki/s (r − y) + kd s/(tf s + 1) (c r − y)",
    False: "den(s) u = reference_num(s) r − num(s) y",
}


def write_report(
    files: Sequence[PathLike], path: PathLike, *, title: str = "Servo report", origin: str | None = None
) -> Page:
    """Report on a plant, a controller, a run and logs, in any order, or on a folder that ``tune`` wrote.

    ``origin`` is the command line that asks for the report.
    """
    page = compose_report(gather(files), title, origin)
    save_report(page, path)
    return page


def compose_report(evidence: Evidence, title: str, origin: str | None = None) -> Page:
    found = findings(evidence)
    grade, headline = overall(found)
    sections = [*_plant(evidence), *_controller(evidence.controller)]
    if evidence.check:
        sections += _proof(evidence.check)
    if evidence.run:
        sections += _run(evidence, evidence.run)
    return Page(title, headline, grade, found, [*sections, _reproduction(evidence, origin)])


def save_report(page: Page, path: PathLike) -> None:
    """Write one self-contained HTML file. Only another report is overwritten."""
    write_output({Path(path): page_html(page)}, PAGE_MARK)


def save_report_figures(page: Page, folder: PathLike, kind: str = "png") -> list[Path]:
    """Write each figure to a file of its own, named as its section."""
    if kind not in FORMATS:
        raise InputError(f"{kind!r} is no kind of figure; use {', '.join(FORMATS)}")
    figures = {Path(folder, f"{each.name}.{kind}"): each.figure for each in page.sections if each.figure}
    for path, figure in figures.items():
        save_figure(figure, path)
    return list(figures)


def _plant(evidence: Evidence) -> Iterator[Section]:
    if found := evidence.identification:
        model = (
            "The model is time_constant·ω′ + ω = gain·(u(t − delay) − dead_zone·sign ω); at rest it sticks."
        )
        table = Table("", fit_text.fit_rows(found), ("", "estimate", "interval", "unit"))
        yield Section(
            "fit", "Fit", [model, fit_text.fit_sentence(found)], [table], fit_figure(found), found.notes
        )
    elif plant := evidence.plant:
        known = isinstance(plant, Motor) and plant.fit
        words = "Its logs are not at hand." if known else "No log stands behind these intervals here."
        yield Section("plant", "Plant", [words], code=as_toml(plant))


def _controller(controller: Controller | None) -> Iterator[Section]:
    if controller is None:
        return
    unnamed = "the plant's own unit"
    units = (
        f"The command u is in {controller.command_unit or unnamed}, "
        f"and the {controller.loop or 'output'} y in {controller.measurement_unit or unnamed}."
    )
    rows = list(design_text.controller_cells(controller).items())
    if standard := {
        name: value for name, value in standard_form(controller).items() if 0 < abs(value) < math.inf
    }:
        rows.append(("standard form", ", ".join(f"{name} {value:.4g}" for name, value in standard.items())))
    if controller.friction:
        rows.append(("friction compensation", f"{controller.friction:.3g}"))
    yield Section(
        "controller", "Controller", [f"{_LAWS[isinstance(controller, Pid)]}. {units}"], [Table("", rows)]
    )


def _proof(check: Check) -> Iterator[Section]:
    loop = check.family, check.controller, check.sampling
    witness = [("fails", check_text.member_text(check.witness))] if check.witness else []
    found = [row[:2] for row in check_text.found_rows(check.worst_case)] if check.worst_case else []
    tables = [
        Table("Witness", witness),
        Table("Proved for the whole family", list(check_text.proved_rows(check.guarantees))),
        Table("Worst found among the plants tried (not proved)", found),
    ]
    words = f"{check_text.headline(check)} {check_text.sampling_sentence(check.sampling)}"
    yield Section("proof", "Proof and worst case", [words], tables, remarks=check.warnings)
    if check.robustly_stable:
        yield _simplex(check)
    try:
        words = "The closed loop's poles, as the plant ranges over its family."
        yield Section("poles", "Pole region", [words], figure=pole_figure(*loop, check.guarantees))
    except InputError as error:
        yield Section("poles", "Pole region", [f"It cannot be drawn: {error}."])
    words = "The open loop, with its delay, for plants that span the family."
    yield Section("frequency", "Nyquist and Bode bands", [words], figure=frequency_figure(*loop))


def _simplex(check: Check) -> Section:
    title = "The family inside its simplex"
    enclosure = enclosing_simplex(check.family, check.controller, check.sampling)
    if enclosure is None:
        return Section("simplex", title, ["No stable simplex was found around it. The proof needs none."])
    words = "Each closed loop is a point: the coefficients of its characteristic polynomial. All of them lie "
    words += "inside a simplex on Routh rays whose every edge is stable."
    pade = " Here alone, delay is a Padé approximant; the proof above uses the true one." * enclosure.pade
    return Section("simplex", title, [words + pade], figure=simplex_figure(enclosure))


def _run(evidence: Evidence, run: Run) -> Iterator[Section]:
    words = f"{run.name}: {run.setup.signal} on {run.setup.rig}, {run.setup.started}."
    if evidence.predicted:
        words += " The band spans the family's corners, simulated with friction, saturation and quantisation."
    tables = []
    if step := evidence.step:
        rows: list[tuple[str, ...]] = list(run_text.step_rows(step))
        if predicted := [figures for trace in evidence.predicted if (figures := evidence.step_of(trace))]:
            worst = run_text.step_rows(StepInfo(*map(max, zip(*predicted, strict=True))))
            rows = [(*row, other) for row, (_, other) in zip(rows, worst, strict=True)]
        tables.append(Table("", rows, ("", "measured", "worst predicted")[: len(rows[0])]))
    yield Section("run", "Measured run", [words], tables, run_figure(run, evidence.predicted), run.notes)
    if run.timing:
        yield Section("timing", "Timing", tables=[Table("", list(run_text.timing_rows(run.timing)))])


def _reproduction(evidence: Evidence, origin: str | None) -> Section:
    plant, controller, run = evidence.plant, evidence.controller, evidence.run
    origins = [
        getattr(plant, "origin", None),
        controller and controller.origin,
        run and run.setup.origin,
        origin,
    ]
    commands = "\n".join(dict.fromkeys(line for line in origins if line))
    typed = [as_toml(each) for each in (plant, controller) if each and not getattr(each, "origin", None)]
    words = "These commands made this report." + " The files below were typed or made in Python." * bool(
        typed
    )
    return Section("commands", "To reproduce it", [words], code="\n\n".join([commands, *typed]).strip())
