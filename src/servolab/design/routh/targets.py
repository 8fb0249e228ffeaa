"""Closed loops worth aiming at: a coarse survey of loop shapes, ranked by the specification."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from servolab.analysis.polynomials import Complex
from servolab.design.problem import Problem
from servolab.design.routh.judge import Figure, Judge, Limits, goal_of
from servolab.model.controller import Pid
from servolab.model.plant import Array, PlantSample

# Shapes, as crossover times the integral time, the derivative time and the filter.
_INTEGRAL = {"pi": (0.03, 0.15, 0.4, 1.0, 2.0, 4.0, 10.0, 40.0), "pid": (0.1, 0.5, 1.5, 5.0, 40.0)}
_DERIVATIVE = {"pd": (0.05, 0.2, 0.5, 1.0, 2.0, 5.0), "pid": (0.1, 0.4, 1.0, 3.0)}
_FILTER = {"pd": (0.01, 0.04, 0.15, 0.4), "pid": (0.015, 0.08, 0.4)}
_MOST_CROSSOVERS = 28
_MOST_SIMULATED = 60
_PENALTY = {"ms": 5.0, "max_gain": 2.0, "settling": 3.0}


@dataclass(frozen=True)
class Target:
    """A controller that is stable on the judged plants; its crossover in rad/s; lower scores are better."""

    controller: Pid
    crossover: float
    score: float


def survey(problem: Problem, judge: Judge, members: Sequence[PlantSample], limits: Limits) -> list[Target]:
    """The best loops of a coarse grid, best first. Unusual signs are tried if the usual ones fail."""
    found: list[Target] = []
    least_ms = math.inf
    for unusual in (False, True):
        for crossover in crossovers(problem, members, per_decade=7 if unusual else 4):
            for pid in filter(judge.is_stable, _loop_shapes(problem, crossover, unusual)):
                found.append(Target(pid, crossover, _score_floor(judge, pid, crossover, limits)))
                least_ms = min(least_ms, judge.peaks(pid).ms.max())
        if least_ms < max(limits["ms"], 1.3):
            break
    scored: list[Target] = []
    for target in _by_score(found)[:_MOST_SIMULATED]:
        if len(scored) >= 12 and target.score > scored[11].score:
            break
        scored = _by_score([*scored, weighted(judge, target.controller, target.crossover, limits)])
    return scored


def distinct(targets: Sequence[Target], count: int) -> list[Target]:
    """The first few whose shapes differ enough to lead to different optima."""
    chosen: list[Target] = []
    for target in targets:
        if all(abs(_shape(target) - _shape(other)).max() > 1.7 for other in chosen):
            chosen.append(target)
    return chosen[:count]


def weighted(judge: Judge, pid: Pid, crossover: float, limits: Limits) -> Target:
    """A stable controller with the reference weights that suit the limits, and its score."""
    choices = [pid]
    if pid.ki and limits.keys() & {"settling", "overshoot"}:
        choices += [replace(pid, b=0.7), replace(pid, b=0.0)]
    if pid.kd and "settling" in limits:
        choices += [replace(pid, c=1.0)]
    return _by_score([Target(choice, crossover, _score(judge, choice, limits)) for choice in choices])[0]


def crossovers(problem: Problem, members: Sequence[PlantSample], per_decade: float) -> Array:
    """From well below to well above all that the plants and the asked settling time suggest."""
    roots: Complex = np.concatenate([np.roots(p) for member in members for p in (member.num, member.den)])
    delay = problem.longest_delay
    settling = problem.specification.settling
    paces = [
        *abs(roots),
        *(abs(roots.real) + 1e-3 * abs(roots)),
        delay and 1 / delay,
        settling and 4 / settling,
    ]
    known = [pace for pace in paces if pace] or [1.0]
    high = min(30 * max(known), 2 / delay if delay else math.inf)
    low = min(known) / 30
    return np.geomspace(low, high, round(per_decade * min(math.log10(high / low), _MOST_CROSSOVERS / 4)) + 1)


def _loop_shapes(problem: Problem, crossover: float, unusual: bool) -> Iterator[Pid]:
    """Controllers that take the nominal loop through unit gain at ``crossover``, with some phase margin."""
    plant, s, kind = problem.family.nominal, 1j * crossover, str(problem.kind)
    delay = plant.delay + problem.sampling_delay
    num, den = np.polyval(plant.num, s) * np.exp(-s * delay), np.polyval(plant.den, s)
    if not (num and den):
        return
    grid = itertools.product(
        _INTEGRAL.get(kind, [math.inf]),
        _DERIVATIVE.get(kind, [0.0]),
        _FILTER.get(kind, [0.0]),
        (1, -1) if unusual or kind == "pi" else (1,),
        (1, -1) if unusual and kind != "pi" else (1,),
        # Without an integral, the loop's gain need never reach one.
        (1.0, 0.3) if kind == "pd" else (1.0,),
    )
    for integral, derivative, lag, kp, kd_sign, level in grid:
        loop = (kp - 1j / integral + 1j * kd_sign * derivative / (1 + 1j * lag)) * num / den
        gain = float(level / abs(loop)) * (1 if loop.imag < 0 else -1)
        if abs(1 + gain * loop) > (0.05 if unusual else 0.3):
            pid = Pid(kp, crossover / integral, kd_sign * derivative / crossover, lag / crossover)
            yield pid.amplified(gain)


def _score_floor(judge: Judge, pid: Pid, crossover: float, limits: Limits) -> float:
    """What the score is likely to be at best, from the frequency response alone."""
    peaks = judge.peaks(pid)
    ms, noise_gain = float(peaks.ms.max()), float(peaks.noise_gain.max())
    penalty = _penalty("ms", ms, limits) + _penalty("max_gain", noise_gain, limits)
    if "settling" in limits:
        return math.log(noise_gain) + penalty + _penalty("settling", 2 / crossover, limits)
    if pid.ki:
        return penalty - math.log(abs(pid.ki))
    return penalty + math.log(max(judge.figure("iae", pid), 1e-300)) if penalty < 3 else penalty + 1e3


def _score(judge: Judge, pid: Pid, limits: Limits) -> float:
    """The logarithm of the goal, plus roughly what mending each exceeded limit will add to it."""
    score = math.log(max(judge.figure(goal_of(limits), pid), 1e-300))
    for name in limits:
        score += _penalty(name, judge.figure(name, pid), limits)
    return score if math.isfinite(score) else 1e6


def _penalty(name: Figure, value: float, limits: Limits) -> float:
    limit = limits.get(name, math.inf)
    if value <= limit:
        return 0.0
    return (value - limit) / 20 if name == "overshoot" else _PENALTY[name] * math.log(min(value / limit, 1e9))


def _shape(target: Target) -> Array:
    pid, crossover = target.controller, target.crossover
    ratios = [crossover, pid.ki / pid.kp / crossover, pid.kd / pid.kp * crossover]
    return np.array([*(math.log(abs(ratio)) if ratio else 0.0 for ratio in ratios), 2 * np.sign(pid.kp)])


def _by_score(targets: Sequence[Target]) -> list[Target]:
    return sorted(targets, key=lambda target: target.score)
