"""From a rig to a proved controller that has run on it: record, identify, design, check, run."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from servolab.bench.log_writer import move_aside
from servolab.bench.recording import record
from servolab.bench.running import run_controller
from servolab.bench.session import RunResult
from servolab.bench.watcher import Watcher
from servolab.chain.evidence import CONTROLLER_FILE, PLANT_FILE, RUN_FILE, Evidence
from servolab.chain.report import compose_report, save_report
from servolab.chain.sources import save_fitted
from servolab.design.methods import Method, MethodOptions, design_controller
from servolab.design.problem import Kind
from servolab.design.result import Design
from servolab.errors import InputError
from servolab.files import PathLike
from servolab.identify.fitting import fit_motor
from servolab.identify.result import Identification
from servolab.logs.reading import read_log
from servolab.logs.runs import read_run
from servolab.model.motor import Loop
from servolab.model.rig import Rig
from servolab.model.specification import Specification
from servolab.model.storage import save_controller
from servolab.views.figure import save_figure
from servolab.views.run import run_figure

RECORD_FILE, PLOT_FILE, REPORT_FILE = "record.csv", "response.png", "report.html"

_SETTLING_TIMES = 2.5  # of running, to show that it stays put
_DURATIONS = 2.0, 60.0


@dataclass(frozen=True)
class Tuning:
    """What each stage gave. A stage is None if the one before it said no."""

    folder: Path
    recorded: RunResult
    identification: Identification
    design: Design | None = None
    run: RunResult | None = None

    @property
    def succeeded(self) -> bool:
        """A controller was proved, met its specification and ran without a guard tripping."""
        return self.run is not None and not self.run.tripped

    def summary(self) -> dict[str, Any]:
        stages: dict[str, RunResult | Identification | Design | None] = {
            "record": self.recorded,
            "identify": self.identification,
            "design": self.design,
            "run": self.run,
        }
        summaries = {name: stage.summary() if stage else None for name, stage in stages.items()}
        return {"succeeded": self.succeeded, "folder": str(self.folder), **summaries}


def tune(
    rig: Rig,
    folder: PathLike,
    kind: Kind | None = None,
    *,
    loop: Loop | None = None,
    specification: Specification | None = None,
    method: Method = "routh",
    options: MethodOptions | None = None,
    port: str | None = None,
    watcher: Watcher | None = None,
    announce: Callable[[str], None] = lambda _: None,
    notify: Callable[[str], None] = lambda _: None,
    origin: str | None = None,
) -> Tuning:
    """Tune ``rig`` at its own rate, and leave the logs, plant, controller, a plot and a report in ``folder``.

    Earlier files of those names are moved aside. An unusable fit or a design that falls short ends it early.

    Parameters
    ----------
    kind, loop : by default PID on position; either one alone implies the other (PI and speed go together).
    watcher : of the recording and the run.
    announce, notify : hear of each stage as it starts, and of each warning.
    """
    folder = Path(folder)
    loop = loop or ("speed" if kind == "pi" or rig.loops == ("speed",) else "position")
    if kind is None and method in ("routh", "roots"):
        kind = "pi" if loop == "speed" else "pid"
    _refuse_before_moving(rig, loop, method, options)
    on_rig: dict[str, Any] = {"port": port, "watcher": watcher, "notify": notify, "origin": origin}

    announce(f"1/4 Recording a staircase on {rig.name}")
    recorded = record(rig, folder / RECORD_FILE, **on_rig).unless_tripped()
    for name in (PLANT_FILE, CONTROLLER_FILE, RUN_FILE, PLOT_FILE, REPORT_FILE):
        if moved := move_aside(folder / name):
            notify(f"{folder / name} was there already, and is now {moved}")

    announce("2/4 Identifying the motor")
    found = fit_motor(read_log(recorded.path))
    for warning in found.warnings:
        notify(warning)
    if found.trust == "unusable":
        return _reported(Tuning(folder, recorded, found))
    save_fitted(found.motor, folder / PLANT_FILE, [recorded.path], origin=origin)

    announce("3/4 Designing the controller, and proving it stable")
    sampling = rig.hardware.sampling(rig.dt, loop)
    design = design_controller(
        found.motor, kind, loop=loop, specification=specification, sampling=sampling,
        hardware=rig.hardware, command_limit=rig.limits.command, method=method, options=options,
    )  # fmt: skip
    design = replace(design, controller=replace(design.controller, origin=origin))
    for warning in design.warnings:
        if warning not in found.warnings:
            notify(warning)
    if not design.met:
        return _reported(Tuning(folder, recorded, found, design))
    save_controller(design.controller, folder / CONTROLLER_FILE)

    announce("4/4 Running a step, and writing the report")
    proved_on = replace(rig, plant=folder / PLANT_FILE)
    run = run_controller(proved_on, design.controller, *_trial_step(design, rig), folder / RUN_FILE, **on_rig)
    return _reported(Tuning(folder, recorded, found, design, run))


def _refuse_before_moving(rig: Rig, loop: Loop, method: Method, options: MethodOptions | None) -> None:
    (options or MethodOptions()).given_to(method)
    if loop not in rig.loops:
        raise InputError(f"{rig.name}: has no {loop} loop; choose another with --loop, or add it to loops")


def _reported(tuning: Tuning) -> Tuning:
    """Write the plot and the report, as far as the tuning came."""
    setup, design = tuning.recorded.setup, tuning.design
    evidence = Evidence(
        plant=replace(tuning.identification.motor, origin=setup.origin) if design else None,
        controller=design.controller if design else None,
        identification=tuning.identification,
        run=read_run(tuning.run.path) if tuning.run and tuning.run.timing.samples else None,
    )
    if evidence.run:
        save_figure(run_figure(evidence.run, evidence.predicted), tuning.folder / PLOT_FILE)
    save_report(compose_report(evidence, f"Tuning {setup.rig}", setup.origin), tuning.folder / REPORT_FILE)
    return tuning


def _trial_step(design: Design, rig: Rig) -> tuple[float | None, float]:
    """The asked step, or else the design's own within the rig's limits; and seconds to run it."""
    assert design.check.worst_case
    step = design.problem.specification.step
    if step is None and design.trial:
        reach = rig.limits.speed if design.problem.loop == "speed" else rig.limits.travel
        step = min(design.trial.step, reach / 2) if reach else design.trial.step
    settling = max(design.check.worst_case.settling, design.trial.settling if design.trial else 0.0)
    return step, round(min(max(_SETTLING_TIMES * settling, _DURATIONS[0]), _DURATIONS[1]), 1)
