"""Intervals that cover the noise, and the spread between steps, levels, directions and runs.

The spread is covered whole, not divided by the root of a count: a controller meets every step, not their mean.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from servolab.identify.pieces import Piece
from servolab.identify.regression import LOGARITHMIC, Fit
from servolab.identify.static_curve import StaticCurve
from servolab.identify.structure import Choice, lone_level
from servolab.model.interval import Interval

FIGURES = ("gain", "time_constant", "delay", "dead_zone", "reverse_gain", "reverse_dead_zone")
UNSEEN_DEAD_ZONE = 0.5  # the most that friction is assumed to take of a lone level

_VAGUE = 0.3  # a part whose margin is wider than this share of a figure says nothing about it
_LEAST_SLOPE = 0.1
_WIDEST = math.log(100)


@dataclass(frozen=True)
class Finding:
    """A value that an interval must reach, and what showed it: noise, steps, levels, runs or lag."""

    figure: str
    value: float
    source: str


def findings(choice: Choice, curve: StaticCurve, pieces: list[Piece]) -> list[Finding]:
    """Everything that the intervals must cover, but for what a lone level hides."""
    fit = choice.fit
    found = [*_from_noise(fit, curve), *_from_levels(fit, curve), *_from_rivals(choice)]
    if len(pieces) > len(fit.runs):
        for piece in pieces:
            found += _from_step(fit, fit.part(piece.run, piece.lead, piece.last))
    if len(fit.runs) > 1:
        for index, run in enumerate(fit.runs):
            found += _from_run(fit, fit.part(index, 0, len(run)))
    return found


def intervals_of(choice: Choice, found: list[Finding]) -> dict[str, Interval]:
    motor = choice.fit.motor
    intervals = {}
    for name in FIGURES:
        if (value := getattr(motor, name)) is not None:
            values = [value, *(finding.value for finding in found if finding.figure == name)]
            intervals[name] = Interval(float(min(values)), float(max(values)))
    if choice.lone_level is not None:
        intervals["gain"] = intervals["gain"].hull(intervals["gain"].scaled(1 / (1 - UNSEEN_DEAD_ZONE)))
        intervals["dead_zone"] = Interval(0.0, UNSEEN_DEAD_ZONE * choice.lone_level)
    return intervals


def _figures(fit: Fit) -> list[str]:
    return [name for name in fit.free if name in FIGURES]


def _from_noise(fit: Fit, curve: StaticCurve) -> Iterator[Finding]:
    # A log cannot show when between two rows its command changed, nor much below its own resolution.
    dt = max(run.dt for run in fit.runs)
    resolutions = {"gain": 0.005, "time_constant": 0.01, "delay": dt, "dead_zone": 0.002 * fit.top_command}
    for name in _figures(fit):
        noise = curve.noise.margin(fit.combination(**{name: 1}))
        margin = math.hypot(noise, resolutions[name.removeprefix("reverse_")])
        bent = curve.shifts[name] if name in ("time_constant", "delay") else 0.0
        widest = _widest(fit, name)
        for change in (min(bent, 0) - margin, max(bent, 0) + margin):
            yield Finding(name, fit.shifted(name, min(max(change, -widest), widest)), "noise")


def _widest(fit: Fit, name: str) -> float:
    if name in LOGARITHMIC:
        return _WIDEST
    return max(run.duration for run in fit.runs) if name == "delay" else fit.top_command


def _from_levels(fit: Fit, curve: StaticCurve) -> Iterator[Finding]:
    for slope in curve.slopes:
        if (reach := _reach(slope.share - 1, slope.margin)) and slope.margin < _VAGUE:
            name = "reverse_gain" if slope.low < 0 and "reverse_gain" in fit.free else "gain"
            yield Finding(name, getattr(fit.motor, name) * max(1 + reach, _LEAST_SLOPE), "levels")


def _from_rivals(choice: Choice) -> Iterator[Finding]:
    """A second lag that the data hints at, or that was fitted, leaves the other figures less sure."""
    fit = choice.fit
    for rival in choice.rivals:
        shown = rival.motor.second_lag > rival.margin(second_lag=1)
        for name in ("time_constant", "delay"):
            margin = min(rival.margin(**{name: 1}), _widest(fit, name)) if shown else 0.0
            yield Finding(name, rival.shifted(name, -margin), "lag")
    if "second_lag" in fit.free:
        # The lag is kept as one number, so the delay carries what is unsure in their sum.
        margin = min(fit.margin(delay=1, second_lag=1), _widest(fit, "delay"))
        yield from (Finding("delay", fit.shifted("delay", change), "lag") for change in (-margin, margin))


def _from_step(fit: Fit, part: Fit) -> Iterator[Finding]:
    if np.ptp(part.predictions[0]) > 10 * fit.misfit and len(part.residual) > 3 * len(part.free):
        alone = part.holding("offset", "second_lag", "saturation").refined(12)
        # Far from rest, a dead zone is only the foot of a long extrapolation: it says nothing of friction.
        yield from _departures(fit, alone, ("gain", "reverse_gain", "time_constant", "delay"), "steps")


def _from_run(fit: Fit, part: Fit) -> Iterator[Finding]:
    if not part.motion.any() or len(part.residual) <= 3 * len(part.free):
        return
    part = part.holding("offset", "second_lag", "saturation")
    level = lone_level(part)
    if level is not None:
        # One level shows one of the two. Near the dead zone friction is the likelier to differ.
        low = level < 3 * fit.motor.dead_zone
        part = part.holding(*(name for name in FIGURES if name.endswith("gain" if low else "dead_zone")))
    yield from _departures(fit, part.refined(15), FIGURES, "runs")


def _departures(fit: Fit, part: Fit, names: tuple[str, ...], source: str) -> Iterator[Finding]:
    """The figures in which a part of the data differs from the whole by more than its own noise."""
    for name in set(names) & set(part.free):
        whole, own = getattr(fit.motor, name), getattr(part.motor, name)
        margin = part.margin(**{name: 1})
        if name in LOGARITHMIC:
            change, size = math.log(own / whole), 1.0
        else:
            change, size = own - whole, fit.motor.time_constant if name == "delay" else fit.top_command / 2
        if (reach := _reach(change, margin)) and margin < _VAGUE * size:
            yield Finding(name, fit.shifted(name, reach), source)


def _reach(change: float, margin: float) -> float:
    """How far an interval must reach to hold a departure; 0 if noise explains it."""
    return change + math.copysign(margin / 2, change) if abs(change) > margin else 0.0
