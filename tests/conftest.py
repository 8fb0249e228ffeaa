import json
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from servolab.cli.main import main

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout)


@pytest.fixture
def servolab(capsys, monkeypatch):
    """Runs the command in this process: ``servolab("check", plant, controller, "--json").json``."""

    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["servolab", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Outcome(exit_.value.code or 0, *capsys.readouterr())

    return invoke


@pytest.fixture(scope="session")
def repository():
    return Path(__file__).parent.parent


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium, under Playwright."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture(scope="session")
def real_logs():
    folder = os.environ.get("SERVOLAB_REAL_LOGS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SERVOLAB_REAL_LOGS names no folder of real motor logs")
    return Path(folder)
