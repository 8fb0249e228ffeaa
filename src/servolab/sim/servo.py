"""The one simulated servo, behind offline runs, the virtual device and the simulated boards."""

import math
from collections import deque

from servolab.model.hardware import Hardware
from servolab.model.simulation import Simulation

_TACHO_RANGE = 10.0  # volts either way
_TACHO_STEP = 2 * _TACHO_RANGE / 4096
_RIPPLES_PER_TURN = 7
_STEPS_PER_LAG = 8


class SimulatedServo:
    """A motor with friction, its drive and its sensors. Time moves only in :meth:`advance`.

    Between events the motion is solved exactly, stops included, so the step size does not matter.

    Attributes
    ----------
    time, angle, speed : the truth in s, rad and rad/s.
    load, friction, brake : present conditions, as in :class:`Disturbance`.
    """

    def __init__(self, simulation: Simulation | None = None, hardware: Hardware | None = None) -> None:
        self._simulation = simulation or Simulation()
        self._hardware = hardware or Hardware()
        motor = self._simulation.motor.nominal
        # Inside, a positive command turns the shaft forward; a negative gain only flips the sensors.
        self._polarity = math.copysign(1.0, motor.gain.low)
        self._forward = abs(motor.gain.low), motor.dead_zone.low
        self._reverse = (
            abs((motor.reverse_gain or motor.gain).low),
            (motor.reverse_dead_zone or motor.dead_zone).low,
        )
        self._time_constant, self._delay, self._lag = (
            motor.time_constant.low,
            motor.delay.low,
            motor.second_lag,
        )
        self._limit = motor.command_limit
        self._pwm_step = motor.command_limit / (2**self._hardware.pwm_bits - 1)
        self._count_step = self._hardware.encoder_sign * self._hardware.radians_per_count
        self._in_transit: deque[tuple[float, float]] = deque()
        self._applied = self._drive = self._angle = self._speed = self.time = 0.0
        self.restart_changes()

    def restart_changes(self) -> None:
        """Return to normal conditions and count the scheduled changes from now."""
        self.load, self.friction, self.brake = 0.0, 1.0, 0.0
        scheduled = sorted(self._simulation.changes, key=lambda change: change.time)
        self._changes = deque((self.time + change.time, change) for change in scheduled)

    def command(self, value: float) -> None:
        """Set the drive, which saturates and rounds to its PWM step; it acts after the motor's delay."""
        if abs(value) > self._limit:
            value = math.copysign(self._limit, value)
        self._in_transit.append((self.time + self._delay, round(value / self._pwm_step) * self._pwm_step))

    def advance(self, seconds: float) -> None:
        end = self.time + seconds
        while self._changes and self._changes[0][0] <= end:
            time, change = self._changes.popleft()
            self._run_until(time)
            for name in ("load", "friction", "brake"):
                if (value := getattr(change, name)) is not None:
                    setattr(self, name, value)
        self._run_until(end)

    @property
    def angle(self) -> float:
        return self._polarity * self._angle

    @property
    def speed(self) -> float:
        return self._polarity * self._speed

    @property
    def count(self) -> int:
        """The encoder's count, unwrapped."""
        return round(self._polarity * self._angle / self._count_step)

    @property
    def tacho_volts(self) -> float:
        """The tachogenerator, with commutator ripple, through a 12-bit converter over ±10 V."""
        ripple = math.sqrt(2) * self._simulation.tacho_ripple * math.sin(_RIPPLES_PER_TURN * self._angle)
        volts = self.speed * (1 + ripple) / self._hardware.tacho_gain
        return min(max(round(volts / _TACHO_STEP) * _TACHO_STEP, -_TACHO_RANGE), _TACHO_RANGE - _TACHO_STEP)

    def _run_until(self, end: float) -> None:
        in_transit = self._in_transit
        while in_transit and in_transit[0][0] <= end:
            arrival, value = in_transit.popleft()
            self._hold_until(arrival)
            self._applied = value
        self._hold_until(end)

    def _hold_until(self, end: float) -> None:
        remaining = end - self.time
        if remaining <= 0:
            return
        self.time = end
        # A lagging drive is followed in short steps, each at its exact mean, until it has arrived.
        while self._lag and remaining > 0 and abs(gap := self._drive - self._applied) > 1e-9 * self._limit:
            step = min(remaining, self._lag / _STEPS_PER_LAG)
            closed = -math.expm1(-step / self._lag)
            self._move(self._applied + gap * closed * self._lag / step, step)
            self._drive -= gap * closed
            remaining -= step
        self._move(self._applied, remaining)

    def _move(self, drive: float, seconds: float) -> None:
        net = drive - self.load
        drag = 1 + self.brake
        time_constant = self._time_constant / drag
        while seconds > 0:
            speed = self._speed
            direction = 1.0 if (speed or net) > 0 else -1.0
            gain, dead_zone = self._forward if direction > 0 else self._reverse
            target = gain * (net - direction * dead_zone * self.friction) / drag
            if speed == 0 and target * direction <= 0:
                return
            to_rest = time_constant * math.log1p(-speed / target) if target * direction < 0 else math.inf
            step = seconds if seconds < to_rest else to_rest
            change = (speed - target) * math.expm1(-step / time_constant)
            self._angle += target * step - time_constant * change
            self._speed = 0.0 if step == to_rest else speed + change
            seconds -= step
