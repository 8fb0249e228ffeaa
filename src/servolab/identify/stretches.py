"""Stretches of a run that its command does not explain: a load, a hand on the shaft, a drive switched off."""

from dataclasses import dataclass, replace

import numpy as np

from servolab.identify.regression import Fit, rms
from servolab.identify.samples import Mask, Samples, spans_of
from servolab.identify.static_curve import static_curve
from servolab.identify.structure import plain_fit
from servolab.model.plant import Array

_LEAST_DEPARTURE = 0.03  # of the run's range of speed
_LEAST_DEPARTURE_AFTER_STEP = 0.12  # less than this is taken for spread between steps
_MOST_STRETCHES = 4
_MOST_LEFT_OUT = 0.65
# A long stretch drags a fit of the whole run along, so the search also starts from these parts of it.
_SEEDS = ((0.0, 0.25), (0.0, 0.5), (0.5, 1.0), (0.25, 0.75))


@dataclass(frozen=True)
class Stretch:
    """From ``start`` to ``end`` seconds, on the log's own time axis."""

    run: str
    start: float
    end: float


def stretches_of(run: Samples) -> list[Stretch]:
    """The stretches that are left out of a run."""
    time = run.origin + run.time
    return [
        Stretch(run.name, float(time[first]), float(time[last - 1])) for first, last in spans_of(~run.used)
    ]


def without_unexplained(fit: Fit) -> tuple[Samples, ...]:
    """The fit's runs, with any unexplained stretches left out."""
    alone = (
        replace(fit, runs=(run,), starts=(start,)) for run, start in zip(fit.runs, fit.starts, strict=True)
    )
    return tuple(_cleared(single) for single in alone)


def _cleared(fit: Fit) -> Samples:
    (run,) = fit.runs
    if len(run) < 50 or not _departs(fit, run, noise_allowed=False).any():
        return run
    whole = fit.refined(15)
    if not _departs(whole, run, noise_allowed=False).any():
        return run
    share = np.arange(len(run)) / len(run)
    parts = (run.without((share < begin) | (share >= end)) for begin, end in _SEEDS)
    seeds = [whole, *(plain_fit((part,)) for part in parts if part.command()[part.used].any())]
    best = min(seeds, key=lambda seed: np.minimum(_departure(seed, run), 2 * _least(run, whole)).mean())
    for _ in range(3):
        left_out = _departs(best, run, noise_allowed=True)
        if left_out.mean() > _MOST_LEFT_OUT:
            return run
        best = replace(best, runs=(run.without(left_out),)).refined(15)
    return best.runs[0] if _is_local(best, whole) else run


def _departure(fit: Fit, run: Samples) -> Array:
    """The size of the smoothed residual over the whole run, left out or not."""
    return np.abs(run.smoothed(run.speed - fit.predictions[0], fit.motor.time_constant))


def _least(run: Samples, fit: Fit) -> float:
    return _LEAST_DEPARTURE * float(np.ptp(run.smoothed(run.speed, fit.motor.time_constant)))


def _departs(fit: Fit, run: Samples, *, noise_allowed: bool) -> Mask:
    """Where the run leaves the fit, from the point at which it starts to until it is back."""
    departure, least = _departure(fit, run), _least(run, fit)
    noise = 1.5 * float(np.median(departure[fit.runs[0].used & _turning(fit)])) if noise_allowed else 0.0
    settling = round(3 * (fit.motor.time_constant + fit.motor.memory) / run.dt)
    since_step = (
        np.arange(len(run))
        - np.append(0, run.steps)[np.searchsorted(run.steps, np.arange(len(run)), "right")]
    )
    clear = np.where(since_step < settling, _LEAST_DEPARTURE_AFTER_STEP / _LEAST_DEPARTURE, 1.0) * least
    beyond = departure > np.maximum(clear, 6 * noise)
    left_out = np.zeros(len(run), dtype=bool)
    for first, last in spans_of(departure > max(least / 4, 2 * noise)):
        left_out[first:last] = np.count_nonzero(beyond[first:last]) >= 3
    for first, last in spans_of(~left_out):
        if first > 0 and last < len(run) and last - first < min(settling, len(run) / 20):
            left_out[first:last] = True
    return left_out


def _turning(fit: Fit) -> Mask:
    """Where the motor turns, or everywhere if it never does. At rest a sensor is often silent."""
    turning = (fit.predictions[0] != fit.motor.offset) & fit.runs[0].used
    return turning if turning.any() else ~turning


def _is_local(rest: Fit, whole: Fit) -> bool:
    """Whether a few stretches are at fault, rather than the model or its straight static curve."""
    (run,) = rest.runs
    if not 0 < len(spans_of(~run.used)) <= _MOST_STRETCHES:
        return False
    if (
        rest.misfit > rms(_departure(rest, whole.runs[0])[~run.used]) / 4
        or rest.margin(time_constant=1) > 0.5
    ):
        return False
    curve = static_curve(whole)
    rising = all(slope.share > -0.1 for slope in curve.slopes)
    return not (rising and curve.misfit < 0.55 * whole.misfit)
