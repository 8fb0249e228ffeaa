"""The moves by which a bench shows what a controller does on it: their sizes, and what they showed."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from servolab.analysis.verdict import TOLERANCE, violations
from servolab.bench.references import through
from servolab.bench.session import too_many_missed
from servolab.chain.sensitivity import Sensitivity
from servolab.design.result import Design
from servolab.diagnostic import Diagnostic
from servolab.logs.runs import Run
from servolab.model.capability import quickest_step, top_speed, typical_step
from servolab.model.motor import Loop, Motor
from servolab.model.numerics import significant
from servolab.model.reference import Reference
from servolab.model.rig import Rig
from servolab.model.specification import Specification
from servolab.model.step_info import UNSEEN_COUNTS, StepInfo

_ROOM = 0.5  # of the travel or the speed limit, that a step takes at most
_LONG_MOVE = 4.0  # steps
_LONG_ROOM = 0.7  # of the travel, or of the top speed
_WATCHED = 2.0, 0.3  # a step is watched for this many times its predicted settling time, and these seconds
_LONGEST_WATCH = 20.0  # seconds
_SHORTEST_SPEED_STEP = 1.0  # seconds; a coarse encoder needs them to show 2 %
_AT_REST = 0.25  # seconds at the end of a step, in which the shaft must be still
_QUIET = 0.1  # of the command limit: the most that the command may swing by then


def trial_step(motor: Motor, rig: Rig, loop: Loop, settling: float | None) -> float | None:
    """A step in rad or rad/s that suits the motor, the encoder and the rig's limits."""
    limits = rig.limits
    step = typical_step(motor, loop, rig.hardware.radians_per_count, settling, _ROOM * limits.speed)
    if step and limits.travel:
        seconds = 1.0 if loop == "position" else max(2 * _SHORTEST_SPEED_STEP, 3 * (settling or 0.0))
        step = min(step, significant(_ROOM * limits.travel / seconds, 2))
    return step


def step_seconds(design: Design, step: float, rig: Rig) -> float:
    """How long to watch a step, to see that it settles and stays put."""
    motor, loop, linear = design.problem.plant, design.problem.loop, design.check.worst_case
    assert isinstance(motor, Motor)
    assert design.trial
    assert linear
    assert loop
    # One simulated motor that creeps in is no reason to keep the bench waiting.
    expected = min(
        design.trial.settling, quickest_step(motor, loop, step, rig.limits.speed) + linear.settling
    )
    times, extra = _WATCHED
    seconds = max(times * expected + extra, 1.25 * (design.problem.specification.settling or 0.0))
    if design.problem.loop == "speed":
        seconds = min(
            max(seconds, _SHORTEST_SPEED_STEP), _LONG_ROOM * (rig.limits.travel or math.inf) / abs(step)
        )
    return round(min(seconds, _LONGEST_WATCH), 1)


def trial_moves(design: Design, step: float, rig: Rig) -> Reference:
    """The step in reverse, and a long move the other way with a hold.

    On a rig of limited travel it leaves room for the forward step that follows.
    """
    motor, loop, travel = design.problem.plant, design.problem.loop, rig.limits.travel
    assert isinstance(motor, Motor)
    assert loop
    watch = step_seconds(design, step, rig)

    def move(start: float, end: float) -> tuple[float, float]:
        longer = quickest_step(motor, loop, end - start, rig.limits.speed) - quickest_step(motor, loop, step)
        return end, watch + 1.3 * max(longer, 0.0)

    room = travel or math.inf if loop == "position" else min(top_speed(motor), rig.limits.speed)
    far = math.copysign(min((_LONG_MOVE - 1) * abs(step), _LONG_ROOM * room), step)
    if loop == "speed":
        stages = [(-step, watch), move(-step, 0.0), *([] if travel else [move(0.0, far), move(far, 0.0)])]
    else:
        stages = [(-step, watch), (far, move(-step, far)[1] + 2 * _AT_REST)]
        stages += [move(far, 0.0)] if travel or motor.gravity else []
    ends = np.cumsum([seconds for _, seconds in stages]).round(2)
    times, values = np.repeat([0.0, *ends], 2)[1:-1], np.repeat([value for value, _ in stages], 2)
    words = "steps to " + ", ".join(f"{value:g}" for value, _ in stages)
    reference = through(times.tolist(), values.tolist())
    return Reference(reference.at, words, float(ends[-1]), reference.peak, derivatives=reference.derivatives)


class Move(NamedTuple):
    """One step of a run. ``swing`` is the command's range at its end, and ``wander`` the position's."""

    size: float
    metrics: StepInfo
    swing: float
    wander: float


def moves_of(run: Run) -> Iterator[Move]:
    """Each step of a reference that only ever jumps. A speed loop's stops are left out."""
    trace, on_position = run.trace, run.loop == "position"
    firsts = np.flatnonzero(np.diff(trace.reference, prepend=0.0)).tolist()
    for first, last in zip(firsts, [*firsts[1:], len(trace.time)], strict=True):
        before, target = trace.reference[first - 1] if first else 0.0, trace.reference[first]
        if on_position or (target and not before):
            end = slice(max(last - round(_AT_REST / run.setup.dt), first), last)
            metrics = run.step_between(first, last, float(before), float(target))
            yield Move(
                float(target - before),
                metrics,
                float(np.ptp(trace.command[end])),
                float(np.ptp(trace.position[end])),
            )


def faults_on_bench(runs: Sequence[Run], sensitivity: Sensitivity | None = None) -> list[Diagnostic]:
    """Everything in the runs of one controller that keeps the bench from saying yes."""
    faults, limit = [], _asked_of(runs[0]).ms
    if sensitivity and sensitivity.exceeds(limit):
        words = (
            f"the bench's Ms is {sensitivity.ms:.2f} at {sensitivity.hz:.3g} Hz, over the limit of {limit:g}"
        )
        faults.append(Diagnostic("ms", "no", words))
    for run in runs:
        if run.ending.kind != "completed":
            reason = run.ending.reason or run.ending.kind
            faults.append(Diagnostic("ended", "no", f"{run.name} ended early: {reason}"))
        elif missed := missed_ticks(run):
            faults.append(missed)
        elif run.controller:
            faults += (fault for move in moves_of(run) for fault in _faults_of(move, run))
    return faults


def missed_ticks(run: Run) -> Diagnostic | None:
    words = run.timing and too_many_missed(run.timing)
    return Diagnostic("timing", "no", words, "close other programs, or lower the rate") if words else None


def _asked_of(run: Run) -> Specification:
    return (run.controller and run.controller.specification) or Specification()


def _faults_of(move: Move, run: Run) -> Iterator[Diagnostic]:
    asked = _asked_of(run)
    what = f"on the bench, a step of {move.size:g}"
    if math.isinf(move.metrics.settling):
        yield Diagnostic("unsettled", "no", f"{what} does not settle")
    elif math.isclose(abs(move.size), abs(asked.step or move.size), rel_tol=TOLERANCE):
        for violation in violations(asked, move.metrics._asdict()):
            yield Diagnostic(violation.limit, "no", f"{what} misses a limit: {violation.missed}")
    shakes = move.wander > (UNSEEN_COUNTS + 0.5) * run.setup.hardware.radians_per_count
    if run.loop == "position" and shakes and move.swing > _QUIET * run.setup.command_limit:
        yield Diagnostic(
            "hunting", "no", f"{what} leaves the shaft shaking, and the command swinging by {move.swing:.2f}"
        )
