"""Watching a run: in a window of its own process, or else as a line in the terminal."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any, TextIO

from servolab.bench.watcher import Progress, Request, Watcher
from servolab.logs.run_header import UNITS

_ROWS_PER_MESSAGE = 10
_BACKLOG = 100  # messages kept for a window that has fallen behind
_PATIENCE = 30.0  # seconds for the window to open


@contextlib.contextmanager
def live_view() -> Iterator[Watcher]:
    """A window where one opens, else a line on standard error."""
    with contextlib.closing(LiveLine()) as line, contextlib.closing(WindowProcess(line)) as window:
        yield window


class LiveLine:
    """Rewrites one line of a terminal. Elsewhere it prints a line for each ``period`` seconds of the run."""

    def __init__(self, period: float = 1.0, stream: TextIO | None = None) -> None:
        self._stream = stream or sys.stderr
        self._period, self._due, self._width = period, 0.0, 0

    def __call__(self, progress: Progress) -> None:
        row, controller = progress.rows[-1], progress.setup.controller
        on_position = controller is not None and controller.loop == "position"
        value, unit = (row.position, UNITS["position"]) if on_position else (row.speed, UNITS["speed"])
        target = f" of {row.reference:.4g}" if controller else ""
        text = (
            f"  {row.time:5.1f}/{progress.duration:g} s  {value:8.2f}{target} {unit}  "
            f"command {row.command:+.3f}{' saturated' * _saturated(progress)}  "
            f"missed {progress.timing.missed}"
        )
        if self._stream.isatty():
            print(f"\r{text:{self._width}}", end="", file=self._stream, flush=True)
            self._width = len(text)
        elif row.time >= self._due:
            print(text, file=self._stream, flush=True)
            self._due = row.time + self._period

    def close(self) -> None:
        """End the line. Another run may follow."""
        if self._width:
            print(file=self._stream)
        self._due, self._width = 0.0, 0


class WindowProcess:
    """Feeds the window through a pipe without ever waiting for it. ``fallback`` stands in if it is gone."""

    def __init__(self, fallback: Watcher) -> None:
        self._fallback = fallback
        self._outbox: queue.Queue[dict[str, Any] | None] = queue.Queue(_BACKLOG)
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._answered = threading.Event()
        self._open = False
        self.process = subprocess.Popen(
            [sys.executable, "-m", "servolab.views.live_window"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the host
        )
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._send, self._receive)]
        for thread in self._threads:
            thread.start()
        # Starting takes a core for a moment, which must be over before the motor is armed.
        self._answered.wait(_PATIENCE)

    def __call__(self, progress: Progress) -> Request | None:
        if self._open:
            with contextlib.suppress(queue.Full):
                self._outbox.put_nowait(_message(progress))
        else:
            self._fallback(progress)
        return None if self._requests.empty() else self._requests.get()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(queue.Full):  # then the sender is writing, and finds the pipe broken
            self._outbox.put_nowait(None)
        for thread in self._threads:
            thread.join()

    def _send(self) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError), self.process.stdin as pipe:
            for message in iter(self._outbox.get, None):
                pipe.write(json.dumps(message).encode() + b"\n")
                pipe.flush()

    def _receive(self) -> None:
        assert self.process.stdout
        with self.process.stdout as pipe:
            for line in pipe:
                # The window's first line, an empty request, says that it is open.
                with contextlib.suppress(ValueError, TypeError):
                    self._requests.put(Request(**json.loads(line)))
                    self._open = True
                    self._answered.set()
        self._open = False
        self._answered.set()


def _saturated(progress: Progress) -> bool:
    return any(abs(row.command) >= progress.setup.command_limit for row in progress.rows)


def _message(progress: Progress) -> dict[str, Any]:
    setup, timing = progress.setup, progress.timing
    loop = setup.controller.loop if setup.controller else None
    rows = list(progress.rows)[::-1][:: -(-len(progress.rows) // _ROWS_PER_MESSAGE)][::-1]
    return {
        "loop": loop or "speed",
        "limit": setup.command_limit,
        "saturated": _saturated(progress),
        "rows": [
            (row.time, row.reference, row.position if loop == "position" else row.speed, row.command)
            for row in rows
        ],
        "status": (
            f"{setup.rig}:  {rows[-1].time:.1f} of {progress.duration:g} s  ·  {timing.rate:g} Hz  ·  "
            f"{timing.missed} ticks missed  ·  period error {timing.period_error_p99 * 1e3:.2f} ms (99 %)"
        ),
    }
