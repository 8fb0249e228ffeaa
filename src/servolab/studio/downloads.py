"""What can be taken away from the page."""

import io
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from servolab.chain.evidence import CONTROLLER_FILE, PLANT_FILE
from servolab.chain.report import write_report
from servolab.errors import InputError, Refusal
from servolab.export.writing import export_controller
from servolab.logs.runs import read_run
from servolab.studio.bench import Bench
from servolab.studio.screen import command_line, options
from servolab.studio.tuner import Tuner


def make(
    kind: str, folder: Path, tuner: Tuner, bench: Bench, run: Path | None, warn: Callable[[str], None]
) -> tuple[str, bytes, list[str]]:
    """Write it into the folder. Returns its name, its content, and the command that does the same."""
    if kind == "files":
        return "servolab-files.zip", _zipped(folder, sorted(folder.rglob("*"))), []
    if kind == "report":
        if tuner.check is None:
            raise Refusal("there is nothing to report yet; design a controller first")
        names = [PLANT_FILE, CONTROLLER_FILE]
        if run and (ran := read_run(run)).controller == tuner.check.controller and not ran.retunings:
            names.append(run.name)
        command = ["report", *names, "-o", "report.html"]
        write_report([folder / name for name in names], folder / "report.html", origin=command_line(command))
        return "report.html", (folder / "report.html").read_bytes(), command
    if kind not in ("c", "sketch"):
        raise InputError("there is no such download")
    sketch = kind == "sketch"
    name, rig = ("servo/servo.ino", bench.rig) if sketch else ("servo.c", None)
    files = export_controller(tuner.proved()[1], folder / name, rig=rig, notify=warn)
    command = ["export", CONTROLLER_FILE, *options(rig=bench.rig_file if sketch else None), "-o", name]
    return f"servo-{kind}.zip", _zipped(folder, files), command


def _zipped(folder: Path, files: Iterable[Path]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in filter(Path.is_file, files):
            archive.write(path, path.relative_to(folder))
    return content.getvalue()
