import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from fake_bench import POSITION_PID, FakeBench

from servolab import Pid, Plant, Specification, save_controller, save_plant, write_report
from servolab.chain.evidence import gather
from servolab.chain.report import save_report_figures
from servolab.chain.verdict import findings
from servolab.errors import InputError

HOSTILE = "<script>document.title='run'</script> $x^$ & co"


@pytest.fixture
def files(monkeypatch, tmp_path, repository):
    """A plant, a controller and a run of it."""
    bench = FakeBench(monkeypatch, tmp_path)
    bench.run(replace(POSITION_PID, specification=Specification(settling=0.1)), duration=2.5)
    save_controller(POSITION_PID, tmp_path / "controller.toml")
    return repository / "examples/inteco.toml", tmp_path / "controller.toml", bench.path


def grades(*paths):
    return {finding.subject: finding.grade for finding in findings(gather(paths))}


def test_a_full_report_in_chromium(servolab, files, repository, tmp_path):
    plant, report = tmp_path / "fitted" / "plant.toml", tmp_path / "report.html"
    servolab("identify", repository / "examples/steps.csv", "-o", plant)
    assert servolab("report", files[2], plant, "-o", report, "--title", HOSTILE).status == 0
    html = report.read_text("utf-8")
    order = [
        "verdict",
        "fit",
        "controller",
        "proof",
        "simplex",
        "poles",
        "frequency",
        "run",
        "timing",
        "commands",
    ]
    assert re.findall(r'<section id="(\w+)"', html) == order
    assert re.findall(r'(?:src|href)="(.{10})', html) == ["data:image"] * 5
    assert "servolab identify" in html

    if not (browser := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", report.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<h1>&lt;script&gt;" in shown
    assert ("<script" in shown, shown.count("<img")) == (False, 5)


def test_the_verdict_is_on_the_controller_that_ran_and_says_so(files):
    assert grades(*files) == {"Stability": "yes", "Specification": "no", "Run": "no", "Files": "doubt"}


def test_a_run_without_a_plant_is_not_called_stable(files):
    assert grades(files[2])["Stability"] == "doubt"


def test_a_plant_edited_after_its_fit_or_without_its_log_is_flagged(servolab, repository, tmp_path):
    log, plant = shutil.copy(repository / "examples/steps.csv", tmp_path), tmp_path / "plant.toml"
    servolab("identify", log, "--to", 20, "--speed", 3, "-o", plant)
    assert grades(plant) == {"Fit": "yes"}
    plant.write_text(re.sub(r"\ngain = .*", "\ngain = 100", plant.read_text("utf-8"), count=1), "utf-8")
    assert grades(plant)["Files"] == "doubt"
    (tmp_path / "steps.csv").unlink()
    assert "steps.csv" in gather([plant]).gaps[0]


def test_an_unstable_loop_fails_with_its_witness_and_figures_save_in_every_format(tmp_path):
    save_plant(Plant(((1, 3),), (1, 3, 3, 1)), tmp_path / "plant.toml")
    save_controller(Pid(4.0), tmp_path / "controller.toml")  # the limit is a loop gain of 8
    page = write_report([tmp_path], tmp_path / "report.html")
    assert page.headline == "Failed: stability"
    assert "Witness" in (tmp_path / "report.html").read_text("utf-8")
    page = replace(page, sections=[each for each in page.sections if each.name == "poles"])
    for kind, start in (("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")):
        assert [
            path.read_bytes().startswith(start) for path in save_report_figures(page, tmp_path, kind)
        ] == [True]


def test_a_report_never_replaces_a_measurement(files):
    with pytest.raises(InputError, match="would be lost"):
        write_report([files[1]], files[2])
