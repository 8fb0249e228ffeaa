"""Overshoot and settling time of one step response, predicted or measured."""

import math
from typing import NamedTuple

import numpy as np

from servolab.model.plant import Array

SETTLING_BAND = 0.02


class StepInfo(NamedTuple):
    """``overshoot`` in percent of the step; ``settling`` in seconds, infinite if it ends outside the band."""

    overshoot: float
    settling: float


def step_info(time: Array, output: Array, target: float) -> StepInfo:
    """The figures of a step from zero to ``target`` that is applied at ``time[0]``."""
    error = output / target - 1
    overshoot = 100 * max(0.0, float(error.max()))
    outside = np.flatnonzero(~(abs(error) <= SETTLING_BAND))
    if len(outside) == 0:
        return StepInfo(overshoot, 0.0)
    last = outside[-1]
    if last == len(time) - 1:
        return StepInfo(overshoot, math.inf)
    share = (error[last] - math.copysign(SETTLING_BAND, error[last])) / (error[last] - error[last + 1])
    return StepInfo(overshoot, float(time[last] + share * (time[last + 1] - time[last]) - time[0]))
