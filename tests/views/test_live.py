import contextlib
import io
import itertools
import os
import shutil
import signal
import subprocess
import time

import pytest

from servolab.bench.watcher import Progress, Request
from servolab.logs.run_header import Setup, Timing
from servolab.logs.runs import Row
from servolab.model.controller import Pid
from servolab.views.live import LiveLine, WindowProcess, live_view

SETUP = Setup("bench", 0.005, Pid(1.0, loop="position"))


def progress(start=0.0, command=0.25):
    rows = [Row(start + k * 0.005, 10.0, 7.5, 3.0, command, k, 0.0) for k in range(10)]
    return Progress(SETUP, 4.0, rows, Timing(200.0, late=2))


def xdotool(*arguments):
    return subprocess.run(
        ["xdotool", *map(str, arguments)], capture_output=True, text=True, check=True
    ).stdout


def wait_for(answer):
    for _ in range(3000):
        if found := answer():
            return found
        time.sleep(0.01)
    pytest.fail("the window never answered")


def next_request(window):
    return wait_for(lambda: (request := window(progress())) != Request() and request)


@pytest.fixture
def display(monkeypatch):
    pytest.importorskip("tkinter")
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1200x800x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        monkeypatch.setenv("DISPLAY", f":{server.stdout.readline().strip()}")
        yield
        server.terminate()


def test_the_window_sets_and_stops_and_may_freeze_or_close(display):
    fallen_back = []
    with contextlib.closing(WindowProcess(fallen_back.append)) as window:
        handle = xdotool("search", "--sync", "--name", "servolab live").split()[0]
        xdotool("mousemove", "--window", handle, 110, 20, "click", 1, "windowfocus", handle)
        xdotool("key", "n", "a", "n", "Return", "minus", "2", "comma", "5", "Return")
        assert next_request(window) == Request(set_point=-2.5)

        width = int(xdotool("getwindowgeometry", "--shell", handle).split("WIDTH=")[1].split()[0])
        xdotool("mousemove", "--window", handle, width - 50, 20, "click", 1)
        assert next_request(window) == Request(stop=True)

        os.kill(window.process.pid, signal.SIGSTOP)
        assert not any(window(progress(k)) for k in range(2000))  # far more than a pipe holds
        assert not fallen_back

        window.process.kill()
        wait_for(lambda: window(progress()) or fallen_back)


def test_without_a_display_the_view_is_a_line(monkeypatch, capsys):
    monkeypatch.setenv("DISPLAY", "")
    with live_view() as watcher:
        assert watcher(progress(command=-1.0)) is None
    assert (
        " ".join(capsys.readouterr().err.split())
        == "0.0/4 s 7.50 of 10 rad command -1.000 saturated missed 2"
    )


@pytest.mark.parametrize(("terminal", "returns", "lines"), [(True, 8, 1), (False, 0, 3)])
def test_a_terminal_has_one_line_rewritten_and_a_file_a_line_a_second(terminal, returns, lines):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    with contextlib.closing(LiveLine(stream=stream)) as line:
        for start in itertools.islice(itertools.count(0, 0.4), 8):
            line(progress(start))
    assert (stream.getvalue().count("\r"), stream.getvalue().count("\n")) == (returns, lines)
