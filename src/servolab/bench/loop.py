"""The real-time loop. However it ends, it stops the motor first and completes the log next."""

import signal
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from servolab.bench.clock import Clock, Deadlines, TimingStats
from servolab.bench.guards import DeadlineGuard, Guards, Trip
from servolab.bench.log_writer import LogWriter
from servolab.bench.watcher import Progress, Request, Watcher, WatcherThread
from servolab.errors import LinkError
from servolab.link.driver import LINK_SHARE, DeviceStopped, Driver
from servolab.link.process import LOOP_PRIORITY, realtime_priority, signals_to, without_pauses
from servolab.link.protocol import State
from servolab.logs.run_header import Ending, Setup
from servolab.logs.runs import Row
from servolab.model.control_law import Measurement, Setpoint
from servolab.model.hardware import Sensors
from servolab.model.rig import Limits
from servolab.model.step_info import StepInfo

_BATCH_SECONDS = 0.025  # of rows, about all that SIGKILL can take with it
# Seconds. A lost frame costs one tick, but a reading that is a few quick ticks late is better than none.
_SHORTEST_TIMEOUT = 0.004
_SECOND_TIMEOUT = 0.01  # after a tick without an answer, in case the device is only slow


class Policy(Protocol):
    """What decides the commands."""

    def decide(self, measurement: Measurement) -> tuple[Setpoint, float]:
        """The set-point and the command. The measurement's time is the tick's deadline."""

    def steer(self, set_point: float) -> None:
        """Take a watcher's set-point. Called from the watcher's thread."""

    def figures(self) -> StepInfo | None:
        """Of the response so far, if it is that to one step."""


@dataclass(frozen=True)
class Job:
    """One run, ready to start. ``duration`` is in seconds."""

    setup: Setup
    limits: Limits
    policy: Policy
    duration: float
    path: Path
    watcher: Watcher | None = None


class RealTimeLoop:
    """Runs a job once.

    Attributes
    ----------
    caught : the signal that ended the run, if one did.
    warnings : what went wrong without ending it.
    """

    def __init__(self, job: Job, driver: Driver, clock: Clock) -> None:
        self.caught: signal.Signals | None = None
        self.warnings: list[str] = []
        self._job, self._driver, self._clock = job, driver, clock
        self._timing = TimingStats(job.setup.dt)
        self._rows: list[tuple[float, ...]] = []
        self._asked_to_end: Ending | None = None
        self._watcher: WatcherThread | None = None

    def run(self) -> Ending:
        """Faults of the rig and the disk become the ending; any other exception is passed on."""
        job = self._job
        self._log_writer = LogWriter(job.path, job.setup)
        with signals_to(self._interrupt):
            ending = Ending()
            try:
                if job.watcher is not None:
                    self._watcher = WatcherThread(job.watcher, self._progress, self._obey)
                ending = self._run_armed()
            except BaseException as error:
                ending = Ending("failed", f"{type(error).__name__}: {error}")
                raise
            finally:
                ending = self._finish(ending)
        return ending

    def _run_armed(self) -> Ending:
        with ExitStack() as stack:
            stack.enter_context(without_pauses())
            self._timing.realtime = stack.enter_context(realtime_priority(LOOP_PRIORITY))
            stack.callback(self._stop_motor)
            try:
                return self._tick_until_done()
            except Trip as trip:
                return Ending("tripped", str(trip))
            except LinkError as error:
                latched = isinstance(error, DeviceStopped) and error.state == State.TIMED_OUT
                return Ending("tripped" if latched else "link lost", str(error))

    def _tick_until_done(self) -> Ending:
        job, timing, now = self._job, self._timing, self._clock.now
        dt, hardware = job.setup.dt, job.setup.hardware
        sense = Sensors(hardware, hardware.window(dt)).read
        decide, exchange = job.policy.decide, self._driver.exchange
        guard = Guards(job.limits, hardware, job.setup.controller).check
        deadline_guard = DeadlineGuard(job.limits, dt, self._driver.silent_for)
        ticks, batch = max(round(job.duration / dt), 1), max(round(_BATCH_SECONDS / dt), 1)
        timeout = usual_timeout = max(LINK_SHARE * dt, _SHORTEST_TIMEOUT)
        command, origin = 0.0, None

        self._driver.arm()
        deadlines = Deadlines(dt, self._clock)
        while deadlines.tick + 1 < ticks:
            time = deadlines.wait()
            if self._asked_to_end:
                return self._asked_to_end
            tick = deadlines.tick
            timing.starts.append(time)
            deadline_guard.check(tick, time)
            sent = now()
            reading = exchange(command, timeout)
            if reading is None:  # the same command is sent again
                timing.unanswered += 1
                deadline_guard.unanswered()
                timeout = max(usual_timeout, _SECOND_TIMEOUT)
                continue
            round_trip, timeout = now() - sent, usual_timeout
            deadline_guard.answered(time)
            origin = reading.time if origin is None else origin
            device_time = reading.time - origin
            position, speed = sense(device_time, reading.count, reading.tacho_volts)
            (reference, *derivatives), command = decide(Measurement(tick * dt, position, speed))
            self._rows.append((time, reference, position, speed, command, tick, device_time, *derivatives))
            guard(device_time, reference, position, speed, command)
            timing.round_trips.append(round_trip)
            if len(self._rows) >= batch:
                self._hand_over()
            timing.work.append(abs(now() - deadlines.start - time - round_trip))
        return Ending("completed")

    def _hand_over(self) -> None:
        """Wake the other threads now that the tick is over, so that they work while the loop sleeps."""
        rows, self._rows = self._rows, []
        self._timing.samples += len(rows)
        self._timing.tally()
        self._log_writer.add(rows)
        if self._watcher:
            self._watcher.add(rows)
        if self._log_writer.failure:
            self._asked_to_end = Ending("failed", self._log_writer.failure)

    def _stop_motor(self) -> None:
        if not self._driver.stop():
            self.warnings.append("the device did not confirm the stop; if the motor runs on, cut its power")

    def _finish(self, ending: Ending) -> Ending:
        self._hand_over()
        ending = replace(ending, timing=self._timing.timing())
        self._log_writer.close(ending)
        if self._watcher:
            self._watcher.close()
            if self._watcher.failure:
                self.warnings.append(f"the view failed and was dropped: {self._watcher.failure!r}")
        if self._log_writer.failure and not ending.tripped:
            return replace(ending, kind="failed", reason=self._log_writer.failure)
        return ending

    def _interrupt(self, number: signal.Signals) -> None:
        self.caught = self.caught or number
        self._asked_to_end = Ending("interrupted", f"interrupted by {self.caught.name}")

    def _obey(self, request: Request) -> None:
        if request.stop:
            self._asked_to_end = Ending("stopped", "stopped on request")
        if request.set_point is not None:
            self._job.policy.steer(request.set_point)

    def _progress(self, rows: Sequence[Row]) -> Progress:
        return Progress(self._job.setup, self._job.duration, rows, self._timing.timing())
