"""A limit on the noise gain, for problems whose least IAE would otherwise take an infinite one."""

import math
from typing import Any

import numpy as np

from servolab.design.problem import Problem
from servolab.model.capability import top_speed
from servolab.model.motor import Motor
from servolab.model.plant import Array, PlantSample

_DERIVATIVE_BOOST = 5.0  # makes the filter about a tenth of the derivative time
_SPEED_UP = 10.0
_COMMAND_PER_COUNT = 0.05


def sensible_gain_limit(problem: Problem) -> float | None:
    """None where a limit is given, or where Ms bounds the gain by itself.

    Otherwise the gain that takes the plant to its limit: to where its phase gives out, or to ten times its
    own pace. A derivative may have five times that. On a rig, one count moves the command by 5 % at most.
    """
    asked = problem.specification
    if asked.max_gain or not (problem.has_derivative or _takes_any_gain(problem)):
        return None
    plant = problem.family.nominal
    s = 1j * _highest_useful_frequency(plant, problem.longest_delay)
    response = float(abs(np.polyval(plant.num, s) / np.polyval(plant.den, s)))
    # A plant that never rolls off has no such frequency, so its own gain sets the scale.
    boost = _DERIVATIVE_BOOST if problem.has_derivative or len(plant.num) == len(plant.den) else 1.0
    limit = min(boost / response if response else 1.0, _rig_limit(problem))
    return float(f"{limit:.2g}")


def _takes_any_gain(problem: Problem) -> bool:
    """Whether no lag ever stops a PI: no delay, minimum phase, and one pole more than zeros at most."""
    plant = problem.family.nominal
    lags = problem.family.delay.high or problem.sampling or len(plant.den) - len(plant.num) > 1
    return not lags and bool((np.roots(plant.num).real < 0).all())


def _highest_useful_frequency(plant: PlantSample, delay: float) -> float:
    zeros, poles = np.roots(plant.num), np.roots(plant.den)
    paces = [pace for pace in (*abs(zeros), *abs(poles), delay and 1 / delay) if pace] or [1.0]
    frequencies = np.geomspace(min(paces) / 4, max(paces) * _SPEED_UP, 200)

    def lag(roots: Any) -> Array:
        return np.arctan2(frequencies[:, None] - roots.imag, abs(roots.real)).sum(axis=1)

    total = lag(poles) - lag(zeros[zeros.real <= 0]) + lag(zeros[zeros.real > 0]) + delay * frequencies
    return float(frequencies[min(np.flatnonzero(total >= math.pi), default=-1)])


def _rig_limit(problem: Problem) -> float:
    motor, hardware, sampling = problem.plant, problem.hardware, problem.sampling
    if not (isinstance(motor, Motor) and hardware and sampling):
        return math.inf
    quantum = hardware.radians_per_count / (sampling.window * sampling.dt or 1.0)
    if problem.loop == "speed" and not sampling.window:
        quantum = top_speed(motor) / 200  # the order of a tachogenerator's noise
    return _COMMAND_PER_COUNT * motor.command_limit / quantum
