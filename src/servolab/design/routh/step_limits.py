"""Overshoot and settling as constraints: how far step responses are from them, continuously in the gains."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from servolab.model.plant import Array
from servolab.model.step_info import SETTLING_BAND, step_info

STEP_FIGURES = ("overshoot", "settling")

# A lobe in a stretch of its own is a smooth function of the gains; the highest of all is not.
_STRETCHES = np.array([1.0, 1.02, 1.15, 1.4, 2.0, 3.5])  # their starts, in settling times
_ERROR_UNIT = 0.1  # of the step: weighs as much as a factor e in any other figure
_NO_OVERSHOOT = 3e-5  # a response that creeps up to the reference leaves no room, and needs none


class Room(NamedTuple):
    """What is left unused of the limits: a share of the settling time, and one of the step."""

    time: float
    output: float


@dataclass(frozen=True, eq=False)
class Steps:
    """Responses to a unit reference step, a row a plant."""

    time: Array
    output: Array
    room: Room

    def figure(self, name: str, tolerance: float) -> float:
        """The least limit at which no excess is above ``tolerance``."""
        if name == "overshoot":
            return 100 * max(0.0, float(self.output.max()) - 1 + self.room.output)
        error = abs(self.output - 1).max(axis=0) / (self._band + tolerance * _ERROR_UNIT)
        return step_info(self.time, 1 + error * SETTLING_BAND, 1.0).settling / (1 - self.room.time)

    def excess(self, name: str, limit: float) -> Array:
        """A row a plant, at most zero where the limit is met.

        For settling: how far the error is above the band in each stretch, then how far below it.
        """
        error = self.output - 1
        if name == "overshoot":
            allowed = max(limit / 100 - self.room.output, _NO_OVERSHOOT)
            return (error.max(axis=1, keepdims=True) - allowed) / _ERROR_UNIT
        starts = np.minimum(limit * (1 - self.room.time) * _STRETCHES, self.time[-1])
        after = np.searchsorted(self.time, starts).clip(1)
        share = (starts - self.time[after - 1]) / (self.time[after] - self.time[after - 1])
        at_starts = error[:, after - 1] * (1 - share) + error[:, after] * share
        highest = np.maximum(at_starts, np.maximum.reduceat(error, after, axis=1))
        lowest = np.minimum(at_starts, np.minimum.reduceat(error, after, axis=1))
        return (np.hstack([highest, -lowest]) - self._band) / _ERROR_UNIT

    @property
    def _band(self) -> float:
        return max(SETTLING_BAND - self.room.output, SETTLING_BAND / 4)
