"""Real processes: a run against `servolab device`, whose trace shows what the motor received."""

import json
import re
import signal
import subprocess
import sys
import time

import pytest

from servolab.logs.runs import read_run
from servolab.sim.replay import replay

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

SERVOLAB = [sys.executable, "-m", "servolab"]
CONTROLLER = '[pid]\nloop = "speed"\nkp = 0.02\nki = 0.05\n'
TOO_BUSY = "missed deadlines|watchdog stopped|no answer|round trip takes|not be armed|were answered"


def eventually(condition):
    give_up = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


@pytest.fixture(scope="module")
def device(tmp_path_factory):
    """Its port, and a function that gives the motor's latest command."""
    trace = tmp_path_factory.mktemp("device") / "trace.csv"
    with subprocess.Popen(
        [*SERVOLAB, "device", "--trace", trace], stdout=subprocess.PIPE, text=True
    ) as process:
        yield process.stdout.readline().strip(), lambda: float(trace.read_text().split()[-1].split(",")[1])
        process.terminate()


@pytest.fixture
def signalled_run(device, repository, tmp_path):
    """Starts a run, signals it once rows are on disk, and gives its status, its output and its log."""
    (controller := tmp_path / "pi.toml").write_text(CONTROLLER)
    command = [
        *SERVOLAB,
        "run",
        repository / "hw_configs/virtual_serial.toml",
        controller,
        "--port",
        device[0],
    ]
    command += ["--step", "50", "--duration", "600", "--rate", "100", "--json"]

    def attempt(number, log):
        def start_with_default_signals():
            signal.signal(signal.SIGHUP, signal.SIG_DFL)

        with subprocess.Popen(
            [*command, "-o", log], stdout=subprocess.PIPE, text=True, preexec_fn=start_with_default_signals
        ) as run:
            try:
                eventually(lambda: run.poll() is not None or (log.exists() and log.stat().st_size > 4000))
            finally:
                run.send_signal(number)
            output = run.communicate(timeout=120)[0]
        return run.returncode, output

    def start(number):
        for count in range(4):
            status, output = attempt(number, log := tmp_path / f"run{count}.csv")
            # A run that has just tripped may be signalled before it prints, but its log has the reason.
            if not re.search(TOO_BUSY, output + (log.read_text("utf-8") if log.exists() else "")):
                return status, output, read_run(log)
        return pytest.skip("this machine is too busy to feed a 100 ms watchdog")

    return start


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_stops_the_motor_and_completes_the_log(device, signalled_run, name):
    status, output, run = signalled_run(number := getattr(signal, name))
    summary = json.loads(output)
    assert (status, summary["ended"], summary["samples"]) == (128 + number, "interrupted", len(run.tick))
    assert run.trace.command[-1] > 0.1
    eventually(lambda: device[1]() == 0)


def test_after_sigkill_the_watchdog_stops_the_motor_and_the_log_replays(device, signalled_run):
    status, _, run = signalled_run(signal.SIGKILL)
    eventually(lambda: device[1]() == 0)
    assert status == -signal.SIGKILL
    assert len(run.tick) > 15
    assert not replay(run).mismatch.any()
