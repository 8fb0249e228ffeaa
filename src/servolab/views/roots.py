"""A root optimum: the diagram that it reaches, and how quickly it is lost."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from servolab.design.roots.method import GAIN_ERROR, RootOptimum
from servolab.views.figure import finish, new_figure
from servolab.views.palette import ACCENT, GUIDE, MEASURED, MODEL


def roots_figure(optimum: RootOptimum) -> Figure:
    """The rightmost roots on the measure's boundary, and the abscissa against an error in the gains."""
    figure = new_figure(4.2)
    plane, detuning = figure.subplots(1, 2)
    _draw_roots(plane, optimum)
    _draw_detuning(detuning, optimum)
    figure.suptitle(f"On the boundary: {optimum.diagram}", size="medium")
    return figure


def _draw_roots(axes: Axes, optimum: RootOptimum) -> None:
    measure, level = optimum.measure, optimum.level
    roots = optimum.roots[np.isfinite(optimum.roots)]
    size = abs(level) or 1.0
    left = min(level, optimum.abscissa) - 4 * size
    shown = roots[(roots.real >= left) | (measure.of(roots) >= level - 0.01 * size)]
    left = min(left, 1.1 * shown.real.min(initial=0.0))
    top = 1.25 * abs(shown.imag).max(initial=2 * size)
    heights = np.linspace(-top, top, 401)
    boundary = level - measure.setback(heights)
    axes.fill_betweenx(heights, np.minimum(left, boundary), boundary, color=ACCENT, alpha=0.1, linewidth=0)
    axes.plot(boundary, heights, color=ACCENT, label=f"{measure.name} at {level:.4g}")
    axes.axvline(0, color=GUIDE, linewidth=0.8)
    axes.plot(shown.real, shown.imag, "x", color=MEASURED, label="closed-loop roots")
    if optimum.diagram.real > 1:
        axes.annotate(f"×{optimum.diagram.real}", (level, 0), xytext=(7, 5), textcoords="offset points")
    axes.set(xlim=(left, max(level, 0) + 0.4 * size), ylim=(-top, top))
    finish(axes, "real part (1/s)", "imaginary part (rad/s)", "The rightmost roots")


def _draw_detuning(axes: Axes, optimum: RootOptimum) -> None:
    errors, abscissas = np.array(list(optimum.detuned.items())).T
    axes.plot(100 * errors, abscissas, color=MEASURED)
    label = f"{100 * GAIN_ERROR:g} % of error loses {optimum.fragility:.2g} %"
    axes.plot(100 * GAIN_ERROR, optimum.detuned[GAIN_ERROR], "o", color=MODEL, label=label)
    finish(axes, "error in each gain (%)", "worst abscissa (1/s)", "Fragility")
