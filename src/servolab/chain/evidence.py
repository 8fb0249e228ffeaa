"""What a report rests on: a plant, a controller, a fit and a run, any of which may be missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from servolab.analysis.check import Check, check_loop
from servolab.chain.sources import refit
from servolab.errors import InputError, ServolabError
from servolab.files import PathLike
from servolab.identify.fitting import fit_motor
from servolab.identify.result import Identification
from servolab.logs.reading import read_log
from servolab.logs.runs import Run, is_run, read_run
from servolab.model.controller import Controller
from servolab.model.motor import Motor
from servolab.model.plant import Plant
from servolab.model.step_info import StepInfo
from servolab.model.storage import load_plant_or_controller
from servolab.model.trace import Trace
from servolab.model.units import controller_in_rig_units
from servolab.sim.replay import replay

PLANT_FILE, CONTROLLER_FILE, RUN_FILE = "plant.toml", "controller.toml", "run.csv"
TRIAL_FILES = "trial.csv", "sensitivity.csv"


@dataclass(frozen=True)
class Evidence:
    """``gaps`` tell what could not be shown, or does not fit together."""

    plant: Plant | Motor | None = None
    controller: Controller | None = None
    identification: Identification | None = None
    run: Run | None = None
    gaps: tuple[str, ...] = ()
    trials: tuple[Run, ...] = ()

    @cached_property
    def check(self) -> Check | None:
        """Of the loop as it ran, or else as it was designed."""
        if not (self.plant and self.controller):
            return None
        if self.run is None:
            return check_loop(self.plant, self.controller)
        setup = self.run.setup
        return check_loop(
            self.plant, self.controller, loop=self.run.loop, sampling=setup.sampling, hardware=setup.hardware
        )

    @cached_property
    def predicted(self) -> list[Trace]:
        """The run once more on each corner of the motor, with friction, saturation and quantisation."""
        if not (self.run and isinstance(self.plant, Motor)):
            return []
        motor = self.plant.both_ways()
        members = dict.fromkeys([*motor.corners(), motor.nominal])
        return [replay(self.run, self.run.controller, member).trace for member in members]

    @property
    def step(self) -> StepInfo | None:
        """The measured figures, if the run was one step."""
        return self.step_of(self.run.trace) if self.run else None

    def step_of(self, trace: Trace) -> StepInfo | None:
        return self.run.step_info(trace) if self.run else None


def gather(paths: Sequence[PathLike]) -> Evidence:
    """Sort files by what they hold. A folder stands for what ``tune`` left in it."""
    plants: dict[Path, Plant | Motor] = {}
    controllers: dict[Path, Controller] = {}
    runs: dict[Path, Run] = {}
    logs = []
    for path in (file for given in paths for file in _files(Path(given))):
        content = load_plant_or_controller(path) if path.suffix.lower() == ".toml" else None
        if isinstance(content, Controller):
            controllers[path] = content
        elif content:
            plants[path] = content
        elif is_run(path) and (run := read_run(path)).controller:
            runs[path] = run
        else:
            logs += read_log(path)
    for kind, found in (("plant", plants), ("controller", controllers), ("run", runs)):
        if len(found) > 1:
            raise InputError(f"{' and '.join(map(str, found))}: a report is of one {kind}; leave one out")
    evidence = Evidence(
        next(iter(plants.values()), None),
        next(iter(controllers.values()), None),
        fit_motor(logs) if logs else None,
        next(iter(runs.values()), None),
        trials=tuple(
            read_run(file) for path in paths for name in TRIAL_FILES if (file := Path(path, name)).is_file()
        ),
    )
    return _with_controller_that_ran(_with_fit(evidence, next(iter(plants), None)))


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    if found := [path / name for name in (PLANT_FILE, CONTROLLER_FILE, RUN_FILE) if (path / name).is_file()]:
        return found
    raise InputError(f"{path}: holds no {PLANT_FILE}, {CONTROLLER_FILE} or {RUN_FILE}; name the files")


def _with_fit(evidence: Evidence, plant_path: Path | None) -> Evidence:
    plant, found = evidence.plant, evidence.identification
    if found is None and plant_path and isinstance(plant, Motor) and plant.fit and plant.fit.logs:
        try:
            found = refit(plant.fit, plant_path)
        except ServolabError as error:
            return replace(evidence, gaps=(f"The fit cannot be drawn: {error}.",))
    if found is None:
        return evidence
    fitted = None if found.trust == "unusable" else found.motor
    if plant is None:
        return replace(evidence, plant=fitted)
    same = isinstance(plant, Motor) and fitted and replace(plant, origin=None, fit=fitted.fit) == fitted
    gaps = () if same else ("The plant file is not what the logs give; the proof is for the file.",)
    return replace(evidence, identification=found, gaps=gaps)


def _with_controller_that_ran(evidence: Evidence) -> Evidence:
    run, given = evidence.run, evidence.controller
    if not (run and run.loop and run.controller):
        return evidence
    if given is None:
        return replace(evidence, controller=run.controller)
    if "units" in run.setup.overrides or given.loop not in (None, run.loop):
        same = False
    else:
        converted = controller_in_rig_units(given, run.loop, run.setup.hardware)
        same = replace(converted, profile=run.controller.profile) == run.controller  # the rig caps its speed
    if same:
        return evidence
    gap = f"{run.name} was made with another controller than the file's; this report is of the one that ran."
    return replace(evidence, controller=run.controller, gaps=(*evidence.gaps, gap))
