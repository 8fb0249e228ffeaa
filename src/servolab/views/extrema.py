"""An error's motion with its extrema marked."""

import numpy as np
from matplotlib.figure import Figure

from servolab.analysis.extrema import FreeMotion
from servolab.views.figure import finish, new_figure
from servolab.views.palette import GUIDE, MEASURED, MODEL

_LABELLED = 4


def extrema_figure(motion: FreeMotion, final: float = 0.0) -> Figure:
    """``final + motion(t)`` until it has died out."""
    extrema = motion.extrema()[:_LABELLED]
    end = max([6 / -motion.modes.roots.real.max(), *(1.3 * extremum.time for extremum in extrema[:2])])
    times = np.linspace(0, end, 800)
    figure = new_figure(3.6)
    axes = figure.subplots()
    axes.axhline(final, color=GUIDE, linewidth=0.8)
    axes.plot(times, [final + motion(time) for time in times], color=MEASURED)
    for time, value in (extremum for extremum in extrema if extremum.time <= end):
        axes.plot(time, final + value, "o", color=MODEL)
        label = f"{final + value:.4g} at {time:.4g} s"
        axes.annotate(label, (time, final + value), (8, 6), textcoords="offset points", fontsize="small")
    axes.margins(y=0.12)
    finish(axes, "time (s)", "error (the output's unit)", "Extrema of the error")
    return figure
