"""The real-time loop beside an empty sleep-then-spin loop and loop-rate-limiters. Run it on a quiet machine.

python experiments/benchmark_loop.py [SECONDS]

SECONDS (default 5) is the length of one turn. The three loops take three turns each, interleaved and at the
same priority, so that the machine's own noise falls on all alike.
"""

import sys
import tempfile
import time
import tracemalloc
from array import array
from dataclasses import replace
from pathlib import Path

import numpy as np
from loop_rate_limiters import RateLimiter  # type: ignore[import-untyped]

from servolab.bench.clock import SPIN, Clock
from servolab.bench.loop import Job, RealTimeLoop
from servolab.bench.references import sine
from servolab.bench.running import ClosedLoop, run_controller
from servolab.bench.session import setup_on
from servolab.bench.watcher import Progress
from servolab.errors import ServolabError
from servolab.link.channel import Stream, StreamChannel
from servolab.link.drivers import open_link
from servolab.link.process import LOOP_PRIORITY, realtime_priority, without_pauses
from servolab.link.samples import sample_rig
from servolab.logs.run_header import Timing
from servolab.logs.runs import read_run
from servolab.model.controller import Pid
from servolab.model.plant import Array
from servolab.model.rig import Rig
from servolab.model.storage import load_rig

DT = 0.001
TURNS = 3
RATES = (200, 500, 1000, 2000, 3000, 5000, 8000, 12000, 20000)
HOLDS = 0.98  # of the ticks
PID = Pid(kp=0.25, ki=0.4, kd=0.05, tf=0.02, b=0.4, loop="position", friction=0.07, rest_band=0.005)
REFERENCE = sine(10.0, period=2.0)
SERIAL = replace(load_rig(sample_rig("virtual_serial")), rate=1 / DT)

now = time.perf_counter


def empty_loop(seconds: float) -> Array:
    """The times of its ticks. It skips a deadline that it is more than half a period late for."""
    times, start, tick = array("d"), now() + DT, 0
    while tick * DT < seconds:
        deadline = start + tick * DT
        time.sleep(max(deadline - SPIN - now(), 0.0))
        while (moment := now()) < deadline:
            pass
        times.append(moment - start)
        tick = round((moment - start) / DT) + 1
    return np.array(times)


def rate_limiter(seconds: float) -> Array:
    times, start, limiter = array("d"), now() + DT, RateLimiter(1 / DT, warn=False)
    while now() - start < seconds - DT:
        limiter.sleep()
        times.append(now() - start)
    return np.array(times)


class Stopwatch(Clock):
    """Both the loop's clock and its byte stream, to time all that a tick does but wait and move bytes."""

    def __init__(self, stream: Stream) -> None:
        self.ticks, self.work = array("d"), array("d")
        self._stream, self._since = stream, 0.0

    def wait_until(self, deadline: float, spin: float) -> float:
        self.work.append(now() - self._since)
        self._since = super().wait_until(deadline, spin)
        self.ticks.append(self._since)
        return self._since

    def write(self, data: bytes) -> None:
        start = now()
        self._stream.write(data)
        self._since += now() - start

    def read(self, timeout: float) -> bytes:
        start = now()
        data = self._stream.read(timeout)
        self._since += now() - start
        return data

    def close(self) -> None:
        self._stream.close()


def servolab(seconds: float, log: Path) -> tuple[Array, Array]:
    """The times of its ticks, finer than its log holds them, and the host's work in each."""
    policy = ClosedLoop(PID, REFERENCE, SERIAL)
    job = Job(setup_on(SERIAL, controller=PID), SERIAL.limits, policy, seconds, log)
    with open_link(SERIAL) as driver:
        assert isinstance(driver.channel, StreamChannel)
        watch = driver.channel.stream = Stopwatch(driver.channel.stream)
        RealTimeLoop(job, driver, watch).run()
    run = read_run(log)
    times = np.array(watch.ticks) - watch.ticks[0] + run.trace.time[0]
    return times[np.isin(np.round(times / DT), run.tick)], np.array(watch.work[1:])  # the ticks with a row


def compare_loops(seconds: float, log: Path) -> None:
    empty, limited, own, work = [], [], [], []
    for _ in range(TURNS):
        with without_pauses(), realtime_priority(LOOP_PRIORITY):
            empty.append(empty_loop(seconds))
            limited.append(rate_limiter(seconds))
        times, durations = servolab(seconds, log)
        own.append(times)
        work.append(durations)
    print(f"{'1 kHz':20}{'ticks':>8}{'median':>11}{'99 %':>11}{'shortest':>11}{'off grid':>11}")
    empty_ticks, _, empty_p99 = table_row("empty loop", empty)
    _, limited_median, _ = table_row("loop-rate-limiters", limited)
    ticks, median, p99 = table_row("servolab", own)
    print(f"\nticks, of the empty loop's             {ticks / empty_ticks:8.4f}  (at least 0.98)")
    print(f"median error, of loop-rate-limiters'   {median / limited_median:8.4f}  (at most 0.1)")
    print(f"99th percentile, of the empty loop's   {p99 / empty_p99:8.4f}  (at most 1.5)")
    print(
        f"host work a tick, framing included     {1e6 * np.median(np.concatenate(work)):8.1f}  µs (about 30)"
    )


def table_row(name: str, turns: list[Array]) -> tuple[int, float, float]:
    """Prints a loop's figures; returns its ticks and the median and 99th percentile of its period error."""
    periods = np.concatenate([np.diff(times) for times in turns])
    ticks, (median, p99) = sum(map(len, turns)), np.percentile(abs(periods - DT), [50, 99])
    durations = median, p99, periods.min(), max(map(off_grid, turns))
    print(f"{name:20}{ticks:8}" + "".join(f"{1e6 * seconds:8.2f} µs" for seconds in durations))
    return ticks, median, p99


def off_grid(times: Array) -> float:
    """How far the last hundred ticks lie from the first deadline's grid: the drift."""
    return float(np.median(abs((times[-100:] + DT / 2) % DT - DT / 2)))


def memory(seconds: float, log: Path) -> None:
    sizes = array("d")

    def weigh(_: Progress) -> None:
        sizes.append(tracemalloc.get_traced_memory()[0])

    log.unlink()
    tracemalloc.start()
    result = run_controller(SERIAL, PID, REFERENCE, seconds, log, watcher=weigh)
    tracemalloc.stop()
    _, second, _, last = (np.median(part) for part in np.array_split(np.array(sizes), 4))
    growth = (last - second - sizes.itemsize * len(sizes) / 2) / (result.timing.samples / 2)
    print(f"memory gained a tick, over {seconds:3g} s        {growth:8.2f}  bytes (flat)")


def highest_rate(rig: Rig, seconds: float, log: Path) -> str:
    """The highest of RATES that holds, where all below it did too. The machine's pauses may spoil a turn."""
    held = "none"
    for rate in RATES:
        turns = (holding_timing(rig, rate, seconds, log) for _ in range(TURNS))
        if (timing := next(filter(None, turns), None)) is None:
            break
        held = f"{rate:6} Hz, round trip {1e6 * timing.round_trip_median:.0f} µs"
    return held


def holding_timing(rig: Rig, rate: float, seconds: float, log: Path) -> Timing | None:
    """Of a run that makes nearly all its ticks."""
    log.unlink(missing_ok=True)
    try:
        timing = run_controller(rig, PID, REFERENCE, seconds, log, rate=rate).unless_tripped().timing
    except ServolabError:
        return None
    return timing if timing.samples >= HOLDS * rate * seconds else None


def main(seconds: float) -> None:
    can = load_rig(sample_rig("virtual_can"))
    links = {
        "serial, pty": SERIAL,
        "CAN, virtual": can,
        "CAN, slcan on a pty": replace(can, link={**can.link, "interface": "slcan"}),
        "proxy, loopback TCP": load_rig(sample_rig("virtual_proxy")),
    }
    with realtime_priority(LOOP_PRIORITY) as granted:
        print(f"Real-time priority is {'' if granted else 'not '}permitted.\n")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "run.csv"
        compare_loops(seconds, log)
        memory(6 * seconds, log)
        print(f"\nHighest rate that makes {100 * HOLDS:g} % of its ticks:")
        for name, rig in links.items():
            print(f"  {name:22}{highest_rate(rig, seconds / 2, log)}", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 5.0)
