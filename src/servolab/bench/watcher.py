"""Watching a run from outside its ticks: live views and progress bars."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from servolab.logs.run_header import Setup, Timing
from servolab.logs.runs import Row


@dataclass(frozen=True)
class Progress:
    """The rows since the last call (never none), the timing so far, and the run's planned seconds."""

    setup: Setup
    duration: float
    rows: Sequence[Row]
    timing: Timing


@dataclass(frozen=True)
class Request:
    """``set_point`` replaces the reference from now on; ``stop`` ends the run."""

    set_point: float | None = None
    stop: bool = False


class Watcher(Protocol):
    def __call__(self, progress: Progress, /) -> Request | None:
        """Called about twenty times a second, in a thread of its own.

        It may block or raise: it then loses rows or is dropped, and the loop goes on.
        """
