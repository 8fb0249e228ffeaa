"""From recordings to an identified motor."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from servolab.errors import InputError
from servolab.identify.intervals import findings, intervals_of
from servolab.identify.pieces import cut, held_out_fit, smoothed_fit
from servolab.identify.regression import Fit, percent_fit
from servolab.identify.response import respond
from servolab.identify.result import FittedRun, Identification
from servolab.identify.samples import Samples
from servolab.identify.static_curve import static_curve
from servolab.identify.stretches import stretches_of, without_unexplained
from servolab.identify.structure import Choice, choose
from servolab.identify.verdict import Evidence, judge, obstacle
from servolab.logs.recording import Recording
from servolab.model.checks import require_not_negative


def fit_motor(
    recordings: Recording | Iterable[Recording], *, dead_zone: float | None = None
) -> Identification:
    """Fit one motor to one or more recordings, with intervals and a verdict.

    Parameters
    ----------
    recordings : of the same motor, in the same units.
    dead_zone : in units of the command, if it is known. It is then held, and a single step gives the gain.
    """
    logs = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not logs:
        raise InputError("there is no recording to fit; give at least one")
    require_not_negative(dead_zone=dead_zone)
    runs = tuple(Samples.of(log) for log in logs)
    unfitted = Identification(
        runs=tuple(FittedRun(run.name, run.origin + run.time, run.command(), run.speed) for run in runs),
        concerns=(),
        command_limit=max(1.0, *(float(np.abs(log.command).max()) for log in logs)),
        command_unit=_shared_unit("input", {log.name: log.command_unit for log in logs}),
        speed_unit=_shared_unit("speed", {log.name: _speed_unit(log) for log in logs}),
        notes=tuple(dict.fromkeys(note for log in logs for note in log.notes)),
    )
    if concern := obstacle(runs):
        return replace(unfitted, concerns=(concern,))
    choice = choose(runs, dead_zone)
    cleared = without_unexplained(choice.fit)
    if not all(run.used.all() for run in cleared):
        choice = choose(cleared, dead_zone)
    return _completed(unfitted, _evidence(choice))


def _evidence(choice: Choice) -> Evidence:
    fit = choice.fit
    curve, pieces = static_curve(fit), cut(fit)
    found = findings(choice, curve, pieces)
    return Evidence(
        choice,
        curve,
        found,
        intervals_of(choice, found),
        smoothed_fit(fit, fit.residual),
        held_out_fit(fit, pieces),
    )


def _completed(unfitted: Identification, evidence: Evidence) -> Identification:
    fit, curve = evidence.fit, evidence.curve
    runs = tuple(
        replace(shown, predicted=predicted, unexplained=tuple(stretches_of(run)))
        for shown, run, predicted in zip(unfitted.runs, fit.runs, fit.predictions, strict=True)
    )
    speed = np.concatenate([run.speed[run.used] for run in fit.runs])
    predicted = np.concatenate([p[run.used] for run, p in zip(fit.runs, fit.predictions, strict=True)])
    return replace(
        unfitted,
        runs=runs,
        concerns=judge(evidence),
        notes=(*unfitted.notes, *_notes(fit)),
        estimate=fit.motor,
        intervals=evidence.intervals,
        fit=percent_fit(speed, speed - predicted),
        smoothed_fit=evidence.smoothed_fit,
        held_out_fit=evidence.held_out_fit,
        static_points=tuple(zip(curve.commands.tolist(), curve.speeds.tolist(), strict=True)),
    )


def _notes(fit: Fit) -> Iterator[str]:
    motor = fit.motor
    if motor.gain < 0:
        yield "the sensor counts against the command, so the gain is negative"
    if abs(motor.offset) > 0.005 * fit.top_speed:
        yield f"the speed sensor reads {motor.offset:.3g} at rest; that offset was taken off"
    for run, start in zip(fit.runs, fit.starts, strict=True):
        if abs(start) > 0.05 * fit.top_speed:
            yield f"{run.name} does not start at rest but at a speed of {start:.3g}"
    if abs(fit.motion.sum()) == len(fit.motion):
        yield "the motor never stops, so the dead zone is only where the fitted line meets zero speed"


def _speed_unit(log: Recording) -> str | None:
    unit = log.output_unit
    return f"{unit}/s" if unit and log.measures == "position" else unit


def _shared_unit(signal: str, units: dict[str, str | None]) -> str | None:
    named = {unit.lower(): (name, unit) for name, unit in units.items() if unit}
    if len(named) > 1:
        (first, one), (second, other), *_ = named.values()
        raise InputError(
            f"{second}: the {signal} is in {other}, but in {one} in {first}; fit logs of one unit"
        )
    return next((unit for _, unit in named.values()), None)
