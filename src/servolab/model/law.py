"""The running controller, shared by simulation, replay and the live loop. It reads no clock."""

import numpy as np

from servolab.model.checks import require_positive
from servolab.model.controller import Controller, Pid
from servolab.model.plant import Array


class RunningController:
    """A controller's state, stepped once every ``dt`` seconds, its command kept within ``±limit``.

    The start is bumpless: the first sample seeds the state as if the reference had long equalled that
    measurement while the output was ``command``.
    """

    def __init__(self, controller: Controller, dt: float, limit: float = 1.0, command: float = 0.0) -> None:
        require_positive(dt=dt)
        self.law = PidLaw(controller, dt) if isinstance(controller, Pid) else ObserverLaw(controller, dt)
        self.limit = limit
        self.friction = controller.friction
        self.on_position = controller.loop == "position"
        self.rest_band = controller.rest_band if self.on_position else 0.0
        self._start_command = command
        self._last_reference: float | None = None
        self._last_measurement = 0.0

    def update(self, reference: float, measurement: float, missed: int = 0) -> float:
        """The command for this tick, which follows ``missed`` ticks that had no update."""
        if self._last_reference is None:
            self._last_reference = measurement
            moving = 0.0 if self.on_position else _sign(measurement)
            self.law.seed(measurement, self._start_command - self.friction * moving)
        elif missed:
            # Cross the gap on a straight line, or the derivative would kick and the integral fall behind.
            for left in range(missed + 1, 1, -1):
                self.update(
                    self._last_reference + (reference - self._last_reference) / left,
                    self._last_measurement + (measurement - self._last_measurement) / left,
                )
        travel, error, limit = reference - self._last_reference, reference - measurement, self.limit
        self._last_reference, self._last_measurement = reference, measurement
        resting = travel == 0 and abs(error) < self.rest_band
        if not self.friction:
            return self.law.update(reference, measurement, -limit, limit, resting)
        push = self.friction * (self._direction(error, travel) if self.on_position else _sign(reference))
        # The law sees the room that compensation leaves it, so anti-windup acts on the total.
        linear = self.law.update(reference, measurement, -limit - push, limit - push, resting)
        return _clip(linear + push, -limit, limit)

    def _direction(self, error: float, travel: float) -> float:
        """Where the shaft should go, from −1 to 1.

        It follows the error and the reference, never the measured speed, whose sign is noise at rest.
        It fades in between one and two rest bands, so friction itself parks the shaft.
        """
        towards = _sign(error)
        if abs(error) < 2 * self.rest_band:
            towards *= _clip(abs(error) / self.rest_band - 1, 0.0, 1.0)
        return _clip(towards + _sign(travel), -1.0, 1.0) if travel else towards


class PidLaw:
    """:class:`Pid` in difference form. The integral never grows past what the limits let through."""

    def __init__(self, pid: Pid, dt: float) -> None:
        self.kp, self.b, self.c = pid.kp, pid.b, pid.c
        self.integral_gain = pid.ki * dt / 2
        self.derivative_gain = pid.kd / (pid.tf + dt)
        self.derivative_memory = pid.tf / (pid.tf + dt)
        self.seed(0.0, 0.0)

    def seed(self, measurement: float, command: float) -> None:
        self._integral = command - self.kp * (self.b - 1) * measurement if self.integral_gain else 0.0
        self._derivative = self._last_error = 0.0
        self._last_weighted = (self.c - 1) * measurement

    def update(self, reference: float, measurement: float, low: float, high: float, resting: bool) -> float:
        weighted = self.c * reference - measurement
        self._derivative = self.derivative_memory * self._derivative + self.derivative_gain * (
            weighted - self._last_weighted
        )
        error = 0.0 if resting else reference - measurement
        held = self.kp * (self.b * reference - measurement) + self._derivative + self._integral
        growth = self.integral_gain * (error + self._last_error)
        command = held + growth
        if not low < command < high:
            growth = _clip(growth, min(low - held, 0.0), max(high - held, 0.0))
            command = _clip(held + growth, low, high)
        self._integral += growth
        self._last_weighted, self._last_error = weighted, error
        return command


class ObserverLaw:
    """Any proper controller, written ``A·u = reference·r − feedback·y + (A − den)·u`` with ``A`` stable.

    The ``u`` on the right is the limited command, so the state stays bounded in saturation
    (Åström and Wittenmark's anti-windup). ``state' = transition·state + inputs·(r, y, u)`` and
    ``u = output·state + direct·(r, y)``.
    """

    def __init__(self, controller: Controller, dt: float) -> None:
        law = controller.sampled_polynomials(dt)
        reference, feedback, den = (polynomial / law.den[0] for polynomial in law)
        observer, speed = _observer_polynomial(feedback, den)
        order = len(den) - 1
        # Observer form, in a time scale that keeps the coefficients near one.
        scale = speed ** -np.arange(order + 1.0)
        rows = np.array([reference, -feedback, observer - den]) * scale
        output = np.eye(1, order)[0]
        a = speed * (np.eye(order, k=1) - np.outer((observer * scale)[1:], output))
        b = speed * (rows[:, 1:] - np.outer(rows[:, 0], (observer * scale)[1:])).T
        tustin = np.linalg.inv(np.eye(order) - a * dt / 2)
        self.transition = tustin @ (np.eye(order) + a * dt / 2)
        self.inputs = tustin @ b * dt
        direct = rows[:, 0] + output @ self.inputs / 2
        self.output = output @ tustin / (1 - direct[2])
        self.direct = direct[:2] / (1 - direct[2])
        self.at_rest = np.linalg.solve(np.eye(order) - self.transition, self.inputs)
        self._state = np.zeros(order)

    def seed(self, measurement: float, command: float) -> None:
        self._state = self.at_rest @ (measurement, measurement, command)

    def update(self, reference: float, measurement: float, low: float, high: float, resting: bool) -> float:
        if resting:
            measurement = reference
        wanted = float(self.output @ self._state + self.direct @ (reference, measurement))
        command = _clip(wanted, low, high)
        self._state = self.transition @ self._state + self.inputs @ (reference, measurement, command)
        return command


def _observer_polynomial(feedback: Array, den: Array) -> tuple[Array, float]:
    """``den`` with its slow and unstable roots moved left, and a typical frequency of it in rad/s."""
    poles = np.roots(den)
    # Unwinding at the pace of the slowest zero is what a PI's tracking time Ti does.
    corners = [abs(root) for root in np.roots(feedback) if root] or [abs(pole) for pole in poles if pole]
    slowest = min(corners, default=1.0)
    moved = -np.maximum(abs(poles.real), slowest) + 1j * poles.imag
    speed = float(np.exp(np.mean(np.log(abs(moved))))) if len(moved) else 1.0
    return np.atleast_1d(np.poly(moved)).real, speed


def _sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


def _clip(value: float, low: float, high: float) -> float:
    """NaN passes through, for the guards to see."""
    return low if value < low else high if value > high else value
