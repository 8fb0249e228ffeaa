"""A gentle push that shows whether the sensors count the way the rig file says."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from servolab.diagnostic import Diagnostic
from servolab.link.driver import Driver
from servolab.link.protocol import WATCHDOG
from servolab.model.rig import Rig

_TICK = 0.005  # seconds
_REST_TICKS = 20
_RAMP_TICKS = 300
_ENOUGH_ANGLE = 0.2  # rad
_ENOUGH_SPEED = 5.0  # rad/s; ends the push where only the tachogenerator works
_TACHO_NOISE = 1.0  # rad/s
_FEWEST_COUNTS = 2  # one is a shaft that trembles on an edge


@dataclass(frozen=True)
class Push:
    """The command at which the push ended, and by how much each sensor had changed, signed as in the file."""

    command: float
    counts: int
    tacho_speed: float

    @property
    def moved(self) -> bool:
        return abs(self.counts) >= _FEWEST_COUNTS or abs(self.tacho_speed) >= _ENOUGH_SPEED


def nudge(driver: Driver, rig: Rig, sleep: Callable[[float], None]) -> list[Diagnostic]:
    """Raise the command slowly from zero, at most to the rig's ``stall_command``, until the shaft moves."""
    strongest = min(rig.limits.stall_command, rig.limits.command)
    try:
        if _push(driver, rig, [0.0] * _REST_TICKS, sleep).moved:
            return [Diagnostic("nudge", "no", "the shaft is turning, so it was not pushed; let it stop")]
        push = _push(driver, rig, [strongest * (n + 1) / _RAMP_TICKS for n in range(_RAMP_TICKS)], sleep)
    finally:
        driver.stop()
    if not push.moved:
        way_out = "check the motor's power, the brake and the sensors' wiring"
        return [Diagnostic("nudge", "no", f"nothing moved at a command of {push.command:.2f}", way_out)]
    if rig.hardware.speed_sensor == "encoder":
        return [_judge_encoder(push, rig)]
    if "position" not in rig.loops:
        return [_judge_tacho(push, rig)]
    return [_judge_encoder(push, rig), _judge_tacho(push, rig)]


def _push(driver: Driver, rig: Rig, commands: list[float], sleep: Callable[[float], None]) -> Push:
    hardware = rig.hardware
    angle = min(_ENOUGH_ANGLE, (rig.limits.travel or math.inf) / 4)
    enough_counts = max(angle / hardware.radians_per_count, _FEWEST_COUNTS)
    # An input with no tachogenerator on it floats.
    tacho_gain = hardware.tacho_gain if hardware.speed_sensor == "tacho" else 0.0
    start, push = driver.arm(), Push(0.0, 0, 0.0)
    for command in commands:
        if reading := driver.exchange(command, WATCHDOG / 3):
            counts = (reading.count - start.count) * hardware.encoder_sign
            push = Push(command, counts, (reading.tacho_volts - start.tacho_volts) * tacho_gain)
        if abs(push.counts) >= enough_counts or abs(push.tacho_speed) >= _ENOUGH_SPEED:
            break
        sleep(_TICK)
    return push


def _judge_encoder(push: Push, rig: Rig) -> Diagnostic:
    sign = rig.hardware.encoder_sign
    if abs(push.counts) < _FEWEST_COUNTS:
        return Diagnostic("encoder", "no", "the shaft turned but the count stood still; check its wiring")
    if push.counts < 0:
        way_out = f"set encoder_sign = {-sign} under [hardware]"
        return Diagnostic("encoder", "no", "it counts against the command, so a loop would run away", way_out)
    moved = push.counts * rig.hardware.radians_per_count
    return Diagnostic(
        "encoder",
        "yes",
        f"encoder_sign = {sign} is right: {moved:.2g} rad by a command of {push.command:.2f}",
    )


def _judge_tacho(push: Push, rig: Rig) -> Diagnostic:
    gain = rig.hardware.tacho_gain
    if abs(push.tacho_speed) < _TACHO_NOISE:
        return Diagnostic("tacho", "doubt", "too little signal to tell its sign; check its wiring")
    if push.tacho_speed < 0:
        way_out = f"set tacho_gain = {-gain:g} under [hardware]"
        return Diagnostic("tacho", "no", "it reads against the command, so a loop would run away", way_out)
    return Diagnostic("tacho", "yes", f"the sign of tacho_gain = {gain:g} is right")
