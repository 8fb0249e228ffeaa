"""What a verdict rests on."""

from dataclasses import dataclass

from servolab.identify.intervals import Bound, bounds, intervals_of
from servolab.identify.pieces import cut, held_out_fit, smoothed_fit
from servolab.identify.regression import Fit
from servolab.identify.static_curve import StaticCurve, static_curve
from servolab.identify.structure import Choice
from servolab.identify.support import Support, support_of
from servolab.model.interval import Interval

GOOD_FIT = 80.0  # percent, on smoothed speed
GOOD_RATIO = 1.4  # an interval's high end over its low end
STAIRCASE = "record a staircase of three or more levels"
OWN_RANGE = "record steps over just the range in which the loop will work"


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the verdict rests on. The fits are in percent, on smoothed speed."""

    choice: Choice
    curve: StaticCurve
    bounds: list[Bound]
    intervals: dict[str, Interval]
    smoothed_fit: float
    held_out_fit: float | None
    support: Support

    @property
    def fit(self) -> Fit:
        return self.choice.fit


def evidence_of(choice: Choice) -> Evidence:
    fit = choice.fit
    curve, pieces = static_curve(fit), cut(fit)
    found = bounds(choice, curve, pieces)
    return Evidence(
        choice,
        curve,
        found,
        intervals_of(choice, found),
        smoothed_fit(fit, fit.residual),
        held_out_fit(fit, pieces),
        support_of(fit),
    )


def ratio(interval: Interval) -> float:
    return max(interval.high / interval.low, interval.low / interval.high)
