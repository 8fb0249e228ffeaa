"""What is wrong with a fit, how much it matters, and the experiment that would mend it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from servolab.identify.intervals import UNSEEN_DEAD_ZONE, UNSEEN_SPREAD, Finding
from servolab.identify.levels import only_driving_level, step_count
from servolab.identify.regression import Fit
from servolab.identify.samples import Samples, spans_of
from servolab.identify.static_curve import StaticCurve
from servolab.identify.stretches import stretches_of
from servolab.identify.structure import Choice
from servolab.model.interval import Interval
from servolab.model.motor import Trust

GOOD_FIT, USABLE_FIT = 80.0, 45.0  # percent, on smoothed speed
GOOD_RATIO, USABLE_RATIO = 1.4, 10.0  # an interval's high end over its low end
LEAST_SAMPLES = 12
_SAMPLES_PER_TIME_CONSTANT = 4
_LEAST_HOLD = 2.0  # time constants
_FEW_STEPS = 8
_BENT = 1.35  # the steepest slope over the flattest

CHECK_COLUMNS = (
    "check the columns with `servolab inspect`, and name them with --input and --speed or --position"
)
_STAIRCASE = "record a staircase of three or more levels"


@dataclass(frozen=True)
class Concern:
    """One reason not to call a fit good. ``code`` is for scripts."""

    code: str
    reason: str
    remedy: str
    fatal: bool = False

    def __str__(self) -> str:
        return f"{self.reason}; {self.remedy}"


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the verdict rests on. The fits are in percent, on smoothed speed."""

    choice: Choice
    curve: StaticCurve
    findings: list[Finding]
    intervals: dict[str, Interval]
    smoothed_fit: float
    held_out_fit: float | None

    @property
    def fit(self) -> Fit:
        return self.choice.fit


def trust_of(concerns: tuple[Concern, ...]) -> Trust:
    if any(concern.fatal for concern in concerns):
        return "unusable"
    return "doubtful" if concerns else "good"


def obstacle(runs: tuple[Samples, ...]) -> Concern | None:
    """What makes a fit pointless, seen from the signals alone."""
    speed = np.concatenate([run.speed for run in runs])
    if len(speed) < LEAST_SAMPLES:
        reason = f"the log is too short: {len(speed)} samples, where a fit needs {LEAST_SAMPLES}"
        return Concern("too_short", reason, "record for longer, or sample faster", fatal=True)
    if not any(run.levels.any() for run in runs):
        return Concern("no_input", "the input is zero throughout", f"{CHECK_COLUMNS}, or give --step", True)
    if np.ptp(speed) <= 1e-9 * np.abs(speed).max():
        return _never_moved(f"the speed is {speed[0]:.3g} throughout")
    return None


def judge(evidence: Evidence) -> tuple[Concern, ...]:
    """Every concern, the gravest first."""
    fit = evidence.fit
    if concern := _no_response(evidence) or _swapped(fit):
        return (concern,)
    causes = [*_stretches(fit), *_stiction(evidence)]
    # The figures of a fit that follows nothing give no further reason.
    if evidence.smoothed_fit >= USABLE_FIT and not any(cause.fatal for cause in causes):
        causes += [*_timing(evidence), *_little_variety(evidence.choice), *_nonlinear(evidence)]
    causes += _poor_fit(evidence)
    if not any(cause.fatal for cause in causes):
        causes += [*_wide_intervals(evidence), *_unseen_delay(evidence)]
    return tuple(sorted(causes, key=lambda cause: not cause.fatal))


def _never_moved(evidence: str) -> Concern:
    remedy = f"check that the drive has power, raise the command above the dead zone, or {CHECK_COLUMNS}"
    return Concern("never_moved", f"the motor never moved, or a column is wrong: {evidence}", remedy, True)


def _no_response(evidence: Evidence) -> Concern | None:
    """Nothing but noise: the fit explains little, and what is left has no shape either."""
    runs = evidence.fit.runs
    wander = sum(np.sum((run.smoothed(run.speed, math.inf) - run.speed.mean()) ** 2) for run in runs)
    total = sum(np.sum((run.speed - run.speed.mean()) ** 2) for run in runs)
    speed = np.concatenate([run.speed for run in runs])
    if (
        evidence.smoothed_fit < 20
        and wander <= 0.3 * total
        and evidence.fit.cost > 0.7 * len(speed) * speed.var()
    ):
        return _never_moved("the speed shows nothing but noise")
    return None


def _swapped(fit: Fit) -> Concern | None:
    """A speed that jumps between a few values while the input glides is a command."""
    jumps = sum(np.count_nonzero(np.diff(run.speed)) for run in fit.runs)
    glides = sum(len(run.levels) for run in fit.runs)
    if 20 * jumps < glides and fit.motor.time_constant < 2 * fit.runs[0].dt:
        reason = "the output jumps between a few values and the input follows it: the columns look swapped"
        return Concern("wrong_columns", reason, CHECK_COLUMNS, fatal=True)
    return None


def _stretches(fit: Fit) -> Iterator[Concern]:
    for run in fit.runs:
        for stretch in stretches_of(run):
            place = f" of {run.name}" if len(fit.runs) > 1 else ""
            yield Concern(
                "unexplained",
                f"the input does not explain the stretch from {stretch.start:.4g} s to {stretch.end:.4g} s"
                f"{place}, which was left out (a load, saturation, or the drive switched off?)",
                "cut it with --from or --to, or record again undisturbed",
            )


def _poor_fit(evidence: Evidence) -> Iterator[Concern]:
    own, held_out = evidence.smoothed_fit, evidence.held_out_fit
    if own < USABLE_FIT:
        reason = (
            f"the input does not explain the output: the fit is {own:.0f} % even with noise smoothed away"
        )
        yield Concern("wrong_columns", reason, f"{CHECK_COLUMNS}; if they are right, use larger steps", True)
    elif (worst := min(own, own if held_out is None else held_out)) < GOOD_FIT:
        data = "data that it was not fitted to" if worst < own else "the data"
        reason = f"the model follows only {worst:.0f} % of {data}, with noise smoothed away"
        yield Concern("poor_fit", reason, f"{_STAIRCASE}, with larger steps and a steady load")


def _stiction(evidence: Evidence) -> Iterator[Concern]:
    """Standing still for long under a command that keeps a turning motor going."""
    fit, motor, held = evidence.fit, evidence.fit.motor, [np.zeros(0)]
    for run in fit.runs:
        command = run.command(motor.delay)
        still = np.abs(run.speed - motor.offset) < 0.01 * fit.top_speed
        driven = np.abs(motor.steady_speed(command) - motor.offset) > 0.15 * fit.top_speed
        least = max(motor.time_constant / run.dt, 5)
        held += [command[a:b] for a, b in spans_of(still & driven & run.used) if b - a > least]
    if len(stuck := np.abs(np.concatenate(held))):
        yield Concern(
            "stiction",
            f"the motor stood still at commands up to {stuck.max():.3g}, well past its dead zone of "
            f"{motor.dead_zone:.3g}: heavy stiction, which the model leaves out",
            "step between levels at which it keeps turning",
            fatal=evidence.smoothed_fit < GOOD_FIT,
        )


def _timing(evidence: Evidence) -> Iterator[Concern]:
    fit = evidence.fit
    tau, dt = fit.motor.time_constant, min(run.dt for run in fit.runs)
    if tau < _SAMPLES_PER_TIME_CONSTANT * dt:
        yield Concern(
            "slow_sampling",
            f"sampling is too slow: every {dt:.3g} s, for a time constant of about {tau:.2g} s",
            f"sample every {tau / 10:.1g} s or faster",
            fatal=tau < dt / 2,
        )
    longest = max(run.duration for run in fit.runs)
    hold = max(_longest_hold(run, fit.motor.dead_zone) for run in fit.runs)
    steps = step_count(fit) / len(fit.runs)
    unsure = _ratio(evidence.intervals["time_constant"]) > GOOD_RATIO
    if tau > longest:
        yield Concern(
            "short_step",
            f"the steps are too short, or the output is no speed: it does not settle in {longest:.3g} s",
            "hold each step until the speed is steady, or check the columns: a position needs --position",
            fatal=unsure or tau > 3 * longest,
        )
    elif hold < _LEAST_HOLD * tau and (steps < _FEW_STEPS or (unsure and math.isfinite(steps))):
        yield Concern(
            "short_step",
            f"the steps are too short: {hold:.3g} s at the longest, for a time constant near {tau:.2g} s",
            f"hold each for {5 * tau:.2g} s or more",
        )


def _longest_hold(run: Samples, dead_zone: float) -> float:
    """The longest time from one step to the next in which the command drives the motor."""
    borders = np.array([0, *run.steps, len(run)])
    driving = np.maximum.reduceat(np.abs(run.command()), borders[:-1]) > dead_zone
    return float(np.max(np.diff(borders) * driving) * run.dt)


def _little_variety(choice: Choice) -> Iterator[Concern]:
    fit, steps = choice.fit, step_count(choice.fit)
    if choice.lone_level is not None:
        yield Concern(
            "single_level",
            f"a single level ({choice.lone_level:.3g}) cannot tell gain from dead zone: the gain given is "
            f"the least that fits, and the intervals allow for friction taking {UNSEEN_DEAD_ZONE:.0%} of "
            "the command",
            "add a step to another level, in this log or a second one, or give --dead-zone",
        )
    elif "dead_zone" in fit.free and steps < _FEW_STEPS and (level := only_driving_level(fit)):
        yield Concern(
            "single_level",
            f"with a single level ({level:.3g}), only the way in which the motor slows down tells gain from "
            "dead zone, and a drive that coasts falsifies that",
            "add a step to another level, in this log or a second one",
        )
    elif steps <= 1:
        yield Concern(
            "single_step",
            "a single step leaves nothing to check the fit against, and shows no spread between steps: "
            f"the intervals allow {UNSEEN_SPREAD:.0%} for it",
            f"{_STAIRCASE}, up and down",
        )
    if choice.offset_hides_friction:
        yield Concern(
            "no_rest",
            "the motor never rests, and its speeds do not point back to zero: an offset or a bend hides the "
            "dead zone",
            "start the log at rest, before the first command",
        )


def _nonlinear(evidence: Evidence) -> Iterator[Concern]:
    motor = evidence.fit.motor
    if math.isfinite(motor.saturation):
        yield Concern(
            "saturation",
            f"the drive or the sensor saturates, or the static curve bends flat, from a command of about "
            f"{motor.saturation:.3g}: the figures hold below that",
            "keep the steps below it",
        )
    for forward in (True, False):
        slopes = [slope for slope in evidence.curve.slopes if (slope.low > 0) == forward]
        if len(slopes) < 2:
            continue
        steep = max(slopes, key=lambda slope: slope.share - slope.margin)
        flat = min(slopes, key=lambda slope: slope.share + slope.margin)
        if steep.share - steep.margin / 2 > _BENT * (flat.share + flat.margin / 2) and (
            steep.share - flat.share > math.hypot(steep.margin, flat.margin)
        ):
            gain = motor.gains[not forward]
            ends = [f"{gain * s.share:.3g} between {s.low:.3g} and {s.high:.3g}" for s in (steep, flat)]
            saturates = ", as under saturation" if flat is slopes[-1] else ""
            reason = f"the static curve is bent: the local gain is {ends[0]} but {ends[1]}{saturates}"
            yield Concern("bent", reason, "record steps over just the range in which the loop will work")
            return


def _wide_intervals(evidence: Evidence) -> Iterator[Concern]:
    causes = {
        "noise": ("noise or misfit leaves", f"{_STAIRCASE}, long, and well above the dead zone"),
        "steps": (
            "the steps disagree, which leaves",
            "record over just the range in which the loop will work",
        ),
        "levels": (
            "the levels disagree, which leaves",
            "record over just the range in which the loop will work",
        ),
        "runs": ("the runs disagree, which leaves", "check that they share one motor, load and supply"),
    }
    for name in ("gain", "reverse_gain", "time_constant"):
        found = [
            finding for finding in evidence.findings if finding.figure == name and finding.source in causes
        ]
        if not found:
            continue
        span = Interval(min(finding.value for finding in found), max(finding.value for finding in found))
        if _ratio(span) > GOOD_RATIO:
            value = getattr(evidence.fit.motor, name)
            source = max(found, key=lambda far: abs(math.log(far.value / value))).source
            cause, remedy = causes[source]
            reason = f"{cause} the {name.replace('_', ' ')} anywhere from {span.low:.3g} to {span.high:.3g}"
            yield Concern(
                "wide_interval", reason, remedy, fatal=source == "noise" and _ratio(span) > USABLE_RATIO
            )


def _unseen_delay(evidence: Evidence) -> Iterator[Concern]:
    fit, delay = evidence.fit, evidence.intervals["delay"]
    if delay.high - fit.motor.delay > fit.motor.time_constant / 2 + 2 * max(run.dt for run in fit.runs):
        reason = f"the log leaves the delay anywhere from {delay.low:.2g} s to {delay.high:.2g} s"
        yield Concern("wide_interval", reason, "record sharp steps, from before the first of them")


def _ratio(interval: Interval) -> float:
    return max(interval.high / interval.low, interval.low / interval.high)
