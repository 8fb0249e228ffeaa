"""The picture that goes with a design."""

from matplotlib.figure import Figure

from servolab.design.bezout.method import BezoutDetails
from servolab.design.extremal import PrescribedPeak
from servolab.design.result import Design
from servolab.design.roots.method import RootOptimum
from servolab.design.simplex.details import RouthDetails
from servolab.views.disturbance import bezout_figure, extremal_figure
from servolab.views.frequency import frequency_figure
from servolab.views.roots import roots_figure
from servolab.views.simplex import simplex_figure
from servolab.views.walk import walk_figure


def design_figure(design: Design) -> Figure:
    """The method's own figure where it has one, else the loop's frequency response."""
    details, check = design.details, design.check
    if isinstance(details, RouthDetails) and len(details.walk) > 1 and details.qp.enclosure:
        return walk_figure(details)
    if isinstance(details, RouthDetails) and details.enclosure:
        return simplex_figure(details.enclosure)
    if isinstance(details, RootOptimum):
        return roots_figure(details)
    if isinstance(details, BezoutDetails) and check.robustly_stable:
        return bezout_figure(design, details)
    if isinstance(details, PrescribedPeak) and check.robustly_stable:
        return extremal_figure(design, details)
    return frequency_figure(check.family, check.controller, check.sampling)
