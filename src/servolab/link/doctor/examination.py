"""Why a rig cannot be reached, or cannot keep its rate."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from servolab.diagnostic import Diagnostic
from servolab.errors import LinkError
from servolab.link.doctor.nudge import nudge
from servolab.link.doctor.ports import Port, check_access, check_ftdi_latency, find_ports
from servolab.link.driver import LINK_SHARE, LOWEST_RATE, Driver
from servolab.link.drivers import open_link
from servolab.link.protocol import WATCHDOG
from servolab.link.serial_link import SerialSettings
from servolab.link.settings import VIRTUAL, link_settings
from servolab.model.rig import Rig

LEVELS = {"yes": "ok", "doubt": "warning", "no": "problem"}  # the grades, in doctor's words

_PROBES = 200
_LONGEST_MEASUREMENT = 2.0  # seconds


@dataclass(frozen=True)
class RoundTrips:
    """Seconds from a request to its answer, over ``sent`` requests at the rig's rate."""

    sent: int
    lost: int
    median: float
    p99: float
    worst: float

    @property
    def highest_rate(self) -> int:
        """Ticks a second that a typical round trip leaves room for."""
        return math.floor(LINK_SHARE / self.median)


@dataclass(frozen=True)
class Diagnosis:
    """``failure`` says why the link could not be used, if it could not."""

    ports: list[Port]
    findings: list[Diagnostic]
    round_trip: RoundTrips | None = None
    failure: str | None = None

    @property
    def healthy(self) -> bool:
        return self.failure is None and not any(finding.fatal for finding in self.findings)

    def summary(self) -> dict[str, Any]:
        return {
            "healthy": self.healthy,
            "error": self.failure,
            "ports": [asdict(port) for port in self.ports],
            "round_trip": self.round_trip and asdict(self.round_trip),
            "highest_rate": self.round_trip and self.round_trip.highest_rate,
            "findings": [
                {"topic": found.subject, "level": LEVELS[found.grade], "text": found.text}
                for found in self.findings
            ],
        }


@dataclass(frozen=True)
class _Wire:
    """The port of a serial or CAN rig, the key that sets its speed, and a round trip's seconds on it."""

    port: str
    key: str
    speed: int
    seconds: float


def examine(rig: Rig | None = None, port: str | None = None, *, with_nudge: bool = False) -> Diagnosis:
    """List the ports, and try a rig's link. The motor is driven only ``with_nudge``."""
    ports = find_ports()
    if rig is None:
        return Diagnosis(ports, [])
    wire = _wire_of(rig, port)
    findings = list(check_access(wire.port)) if wire else []
    trips = failure = None
    try:
        with open_link(rig, port) as driver:
            trips = measure_round_trips(driver, rig.dt)
            findings += [
                Diagnostic("link", "yes", f"{driver.name} answers"),
                *judge_round_trips(trips, rig.rate),
            ]
            if wire:
                findings += check_ftdi_latency(wire.port, ports, trips.median)
            if with_nudge:
                findings += nudge(driver, rig, time.sleep)
    except LinkError as error:
        failure = str(error)
    if wire and (wire.port != VIRTUAL or wire.key in rig.link):
        findings.append(_judge_wire(wire, rig.rate, trips))
    return Diagnosis(ports, findings, trips, failure)


def measure_round_trips(
    driver: Driver,
    dt: float,
    clock: Callable[[], float] = time.perf_counter,
    sleep: Callable[[float], None] = time.sleep,
) -> RoundTrips:
    """Paced as in a run, because a link that is kept busy answers sooner than one that has to wake."""
    seconds, sent, end = [], 0, clock() + _LONGEST_MEASUREMENT
    while sent < _PROBES and (start := clock()) < end:
        sent += 1
        if driver.probe(WATCHDOG):
            seconds.append(clock() - start)
        sleep(max(start + min(dt, WATCHDOG) - clock(), 0.0))
    if not seconds:
        raise LinkError(f"{driver.name}: answered the greeting and nothing after it; check the cable")
    seconds.sort()
    p99 = seconds[math.ceil(0.99 * len(seconds)) - 1]
    return RoundTrips(sent, sent - len(seconds), statistics.median(seconds), p99, seconds[-1])


def judge_round_trips(trips: RoundTrips, rate: float) -> Iterator[Diagnostic]:
    figures = f"median {trips.median * 1e3:.3g} ms, 99 % within {trips.p99 * 1e3:.3g} ms"
    yield Diagnostic(
        "round trip", "yes", f"{figures}, worst {trips.worst * 1e3:.3g} ms, in {trips.sent} tries"
    )
    if trips.lost:
        lost = f"{trips.lost} of {trips.sent} requests went unanswered; check the cable and its shield"
        yield Diagnostic("losses", "no" if trips.lost > trips.sent / 10 else "doubt", lost)
    verdict = Diagnostic(
        "rate", "yes", f"{rate:g} Hz fits; the link has room for about {trips.highest_rate} Hz"
    )
    if rate < LOWEST_RATE:
        text = f"{rate:g} Hz would not feed the watchdog; set rate to {LOWEST_RATE:g} or more"
        verdict = replace(verdict, grade="no", reason=text)
    elif rate > trips.highest_rate:
        text = f"the link is too slow for {rate:g} Hz; set rate to {trips.highest_rate} or less"
        verdict = replace(verdict, grade="no", reason=text)
    elif trips.p99 > 1 / rate:
        text = f"at {rate:g} Hz some ticks will be missed; close other programs, or lower the rate"
        verdict = replace(verdict, grade="doubt", reason=text)
    yield verdict


def _wire_of(rig: Rig, port: str | None) -> _Wire | None:
    if rig.link["driver"] == "serial":
        line = link_settings(SerialSettings, rig, port)
        return _Wire(line.port, "baud", line.baud, line.wire_time)
    if rig.link["driver"] == "can":
        from servolab.link.can_link import can_settings

        bus = can_settings(rig, port)
        return _Wire(str(bus.channel), "bitrate", bus.bitrate, bus.wire_time)
    return None


def _judge_wire(wire: _Wire, rate: float, trips: RoundTrips | None) -> Diagnostic:
    most = LINK_SHARE / wire.seconds
    if rate <= most:
        return Diagnostic(wire.key, "yes", f"{wire.speed} carries up to {math.floor(most)} Hz")
    too_low = f"{wire.key} {wire.speed} is too low for {rate:g} Hz"
    if trips and trips.median < wire.seconds:
        return Diagnostic(
            wire.key, "doubt", f"{too_low} on a real line; this port is quicker, so it ignores it"
        )
    needed = wire.speed * rate / most
    way_out = f"set it above {needed:.6g}, on the device too, or set rate to {math.floor(most)} or less"
    return Diagnostic(wire.key, "no", f"{too_low}", way_out)
