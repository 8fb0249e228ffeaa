"""Least squares on the error of a free-running simulation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from servolab.identify.noise import Noise
from servolab.identify.response import Estimate, respond
from servolab.identify.samples import Samples
from servolab.model.plant import Array

LOGARITHMIC = ("gain", "reverse_gain", "time_constant")
NUDGE = 1e-6  # for derivatives, in coordinates that are of order one
_NOISE_FLOOR = 3e-4  # of the top speed
_WIDEST = 20.0  # keeps the exponential of an unbounded margin finite


@dataclass(frozen=True, eq=False)
class Fit:
    """A motor against some runs.

    Attributes
    ----------
    starts : each run's speed at its first stamp. These are fitted, but for None, which means at rest.
    free : the names of the figures that are fitted.
    """

    runs: tuple[Samples, ...]
    motor: Estimate
    starts: tuple[float | None, ...]
    free: tuple[str, ...]

    @cached_property
    def predictions(self) -> list[Array]:
        pairs = zip(self.runs, self.starts, strict=True)
        return [respond(self.motor, run, start or 0.0) for run, start in pairs]

    @cached_property
    def residual(self) -> Array:
        """Measured less predicted speed, weighted, over the samples in use."""
        return self.stacked(run.speed - speed for run, speed in zip(self.runs, self.predictions, strict=True))

    @property
    def weight(self) -> Array:
        return self.stacked(np.ones(len(run)) for run in self.runs)

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def misfit(self) -> float:
        """The RMS of the smoothed residual."""
        return rms(self.smoothed(self.residual))

    @cached_property
    def top_command(self) -> float:
        return max(float(np.abs(run.levels).max()) for run in self.runs) or 1.0

    @cached_property
    def top_speed(self) -> float:
        return max(float(np.abs(run.speed).max()) for run in self.runs) or 1.0

    @cached_property
    def motion(self) -> Array:
        """At each sample in use: 1 forward, −1 in reverse, 0 at rest."""
        speeds = np.concatenate([p[run.used] for run, p in zip(self.runs, self.predictions, strict=True)])
        pace = (speeds - self.motor.offset) / self.motor.gain
        return np.where(np.abs(pace) > 1e-4 * np.abs(pace).max(), np.sign(pace), 0.0)

    @cached_property
    def commands(self) -> Array:
        """The command that acts at each sample in use."""
        return np.concatenate([run.command(self.motor.delay)[run.used] for run in self.runs])

    def stacked(self, signals: Iterable[Array]) -> Array:
        """One signal a run, weighted and joined as :attr:`residual` is."""
        pairs = zip(self.runs, signals, strict=True)
        return np.concatenate([s if run.unweighted else (s * run.weight)[run.used] for run, s in pairs])

    def unstacked(self, values: Array) -> list[Array]:
        """The inverse of :meth:`stacked`, with zero at the samples left out."""
        signals = [np.zeros(len(run)) for run in self.runs]
        ends = np.cumsum([np.count_nonzero(run.used) for run in self.runs])
        for run, signal, part in zip(self.runs, signals, np.split(values, ends[:-1]), strict=True):
            signal[run.used] = part / run.weight[run.used]
        return signals

    def smoothed(self, values: Array) -> Array:
        """A stacked signal with the sensor's noise smoothed away."""
        pairs = zip(self.runs, self.unstacked(values), strict=True)
        return self.stacked(run.smoothed(signal, self.motor.time_constant) for run, signal in pairs)

    def changed(self, **figures: float | None) -> "Fit":
        return replace(self, motor=self.motor.changed(**figures))

    def freeing(self, *names: str) -> "Fit":
        return replace(self, free=tuple(dict.fromkeys((*self.free, *names))))

    def holding(self, *names: str) -> "Fit":
        return replace(self, free=tuple(name for name in self.free if name not in names))

    def part(self, index: int, first: int, last: int) -> "Fit":
        """The same motor against samples ``first`` up to ``last`` of one run."""
        start = float(self.predictions[index][first] - self.motor.offset) if first else self.starts[index]
        return replace(self, runs=(self.runs[index].part(first, last, self.motor.memory),), starts=(start,))

    def alone(self, index: int) -> "Fit":
        """The same motor against one run."""
        return self.part(index, 0, len(self.runs[index]))

    def refined(self, evaluations: int = 40) -> "Fit":
        """The nearest least-squares optimum."""
        low, high = np.array([self._bounds(name) for name in self.free] + [(-3, 3)] * len(self._loose)).T
        latest: dict[bytes, Fit] = {}

        def at(point: Array) -> Fit:
            if (key := point.tobytes()) not in latest:
                latest.clear()
                latest[key] = self._moved(point - 1)
            return latest[key]

        # The solver takes its first step from the size of the point, so the origin is put at one.
        unit = self.top_speed * math.sqrt(len(self.residual))
        solution = least_squares(
            lambda point: at(point).residual / -unit,
            np.clip(0.0, low + 1e-3 * (low > -1e-3), high) + 1,
            lambda point: at(point)._derivatives(self) / unit,
            bounds=(low + 1, high + 1),
            ftol=1e-5,
            xtol=1e-5,
            gtol=1e-12,
            max_nfev=evaluations,
        )
        return at(solution.x)

    @cached_property
    def jacobian(self) -> Array:
        """Of the weighted prediction, by each free figure (or its logarithm) and then each start."""
        units = [self._unit(name) for name in self.free] + [self.top_speed] * len(self._loose)
        return self._derivatives(self) / units

    @property
    def noise_floor(self) -> float:
        return _NOISE_FLOOR * self.top_speed

    def margin(self, **weights: float) -> float:
        """How far noise may have moved a weighted sum of figures, or of logarithms if in LOGARITHMIC."""
        return self._noise.margin(self.combination(**weights))

    def combination(self, **weights: float) -> Array:
        """The weights in the order of :attr:`jacobian`'s columns."""
        return np.array([weights.get(name, 0.0) for name in self.free] + [0.0] * len(self._loose))

    def shifted(self, name: str, change: float) -> float:
        """A figure after a change of it, or of its logarithm."""
        value = getattr(self.motor, name)
        if name in LOGARITHMIC:
            return value * math.exp(min(max(change, -_WIDEST), _WIDEST))
        return float(value + change if name == "offset" else max(value + change, 0.0))

    @cached_property
    def _noise(self) -> Noise:
        return Noise(self.jacobian, self.residual, self.weight, self.noise_floor)

    @property
    def _loose(self) -> list[int]:
        """The runs whose start is fitted."""
        return [index for index, start in enumerate(self.starts) if start is not None]

    def _unit(self, name: str) -> float:
        """The change of a figure, or of its logarithm, that counts as one for the solver."""
        if name in LOGARITHMIC:
            return 1.0
        if name in ("delay", "second_lag"):
            return min(max(self.motor.time_constant, self.runs[0].dt), self.runs[0].duration) / 2
        return self.top_speed if name == "offset" else self.top_command / 2

    def _bounds(self, name: str) -> tuple[float, float]:
        """How far the solver may move a figure from where it is."""
        value, longest = getattr(self.motor, name), max(run.duration for run in self.runs)
        if name == "time_constant":
            shortest = min(run.dt for run in self.runs) / 20
            return min(math.log(shortest / value), -1e-2), max(math.log(30 * longest / value), 1e-2)
        if name in LOGARITHMIC or name == "offset":
            return -8.0, 8.0
        most = {"delay": longest / 3, "second_lag": longest / 3}.get(name, self.top_command)
        return -value / self._unit(name), max((most - value) / self._unit(name), 1e-2)

    def _moved(self, step: Array, scale: "Fit | None" = None) -> "Fit":
        scale = scale or self
        changes = zip(self.free, step.tolist(), strict=False)
        figures = {name: self.shifted(name, change * scale._unit(name)) for name, change in changes}
        moves = iter((step[len(self.free) :] * scale.top_speed).tolist())
        starts = tuple(None if start is None else start + next(moves) for start in self.starts)
        return Fit(self.runs, self.motor.changed(**figures), starts, self.free)

    def _derivatives(self, scale: "Fit") -> Array:
        """By the solver's coordinates, which are those of ``scale``."""
        count, loose = len(self.free), self._loose

        def along(step: Array) -> Array:
            return (self.residual - self._moved(NUDGE * step, scale).residual) / NUDGE

        axes = np.eye(count + len(loose))
        columns = [along(axis) for axis in axes[:count]]
        if loose:
            # A start touches its own run only, so one simulation serves for all of them.
            starts = along(axes[count:].sum(axis=0))
            owner = np.repeat(np.arange(len(self.runs)), [np.count_nonzero(run.used) for run in self.runs])
            columns += [starts * (owner == index) for index in loose]
        return np.column_stack(columns)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def percent_fit(measured: Array, error: Array) -> float:
    """100 (1 − ‖y − ŷ‖ / ‖y − mean y‖)."""
    return float(100 * (1 - np.linalg.norm(error) / (np.linalg.norm(measured - measured.mean()) or math.inf)))
