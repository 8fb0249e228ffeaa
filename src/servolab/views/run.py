"""Figures of a run, and of its replay."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from servolab.logs.run_header import UNITS
from servolab.logs.runs import Run
from servolab.model.motor import Loop
from servolab.model.plant import Array
from servolab.model.trace import Trace
from servolab.views.figure import (
    ACCENT,
    FAMILY,
    GUIDE,
    MEASURED,
    MODEL,
    finish,
    labelled,
    new_figure,
    plain,
    thinned,
)

_MOST_POINTS = 20_000


def run_figure(
    run: Run, predicted: Sequence[Trace] = (), *, label: str = "predicted", measures: Loop | None = None
) -> Figure:
    """Reference, measurement, command and timing.

    One ``predicted`` trace is drawn as a line, and several as their envelope. ``measures`` is by default
    the run's loop, and speed for a recording.
    """
    measures = measures or run.loop or "speed"
    trace, figure = run.trace, new_figure(6.5)
    response, command, timing = figure.subplots(3, sharex=True, height_ratios=(5, 2.5, 1.5))
    if run.loop == measures:
        _line(
            response, trace.time, trace.reference, color=GUIDE, linestyle="--", linewidth=1, label="reference"
        )
    _line(response, trace.time, trace.measurement(measures), color=MEASURED, label="measured")
    _line(command, trace.time, trace.command, color=MEASURED, linewidth=1)
    _prediction(response, [(each.time, each.measurement(measures)) for each in predicted], label)
    _prediction(command, [(each.time, each.command) for each in predicted], None)
    _mark_saturation(command, run)
    _mark_changes(response, run)
    _period_errors(timing, run)
    ending = (
        ""
        if run.ending.kind == "completed"
        else f" ({(run.ending.reason or run.ending.kind).partition(':')[0]})"
    )
    signal = run.setup.signal if len(run.setup.signal) < 80 else run.setup.signal[:77] + "..."
    finish(response, "", labelled(measures, UNITS[measures]), plain(f"{run.setup.rig}: {signal}{ending}"))
    finish(command, "", labelled("command", UNITS["command"]))
    finish(timing, "time (s)", "period\nerror (ms)")
    figure.align_ylabels()
    return figure


def _line(axes: Axes, time: Array, values: Array, **style: object) -> None:
    axes.plot(*thinned(time, values, _MOST_POINTS), **style)  # type: ignore[arg-type]


def _prediction(axes: Axes, curves: list[tuple[Array, Array]], label: str | None) -> None:
    if len(curves) == 1:
        _line(axes, *curves[0], color=MODEL, linewidth=1.2, linestyle=(0, (4, 2)), label=label)
    elif curves:
        time = curves[0][0][:: len(curves[0][0]) // _MOST_POINTS + 1]
        values = np.array([np.interp(time, *curve) for curve in curves])
        axes.fill_between(time, values.min(axis=0), values.max(axis=0), color=FAMILY, alpha=0.45, label=label)


def _mark_saturation(axes: Axes, run: Run) -> None:
    for limit in (-run.setup.command_limit, run.setup.command_limit):
        if np.any(run.trace.command / limit >= 1):
            axes.axhline(limit, color=GUIDE, linewidth=0.8, linestyle=":")


def _mark_changes(axes: Axes, run: Run) -> None:
    for time in sorted({change.time for change in run.setup.changes if change.time <= run.trace.time[-1]}):
        settings = (
            item for change in run.setup.changes if change.time == time for item in vars(change).items()
        )
        words = ", ".join(
            f"{name} {value:g}" for name, value in settings if name != "time" and value is not None
        )
        axes.axvline(time, color=ACCENT, linewidth=0.8)
        place = {"xycoords": axes.get_xaxis_transform(), "xytext": (3, 0), "textcoords": "offset points"}
        axes.annotate(words, (time, 0.03), color=ACCENT, fontsize="small", rotation=90, **place)  # type: ignore[arg-type]


def _period_errors(axes: Axes, run: Run) -> None:
    time = run.trace.time
    errors = 1000 * (np.diff(run.device_time) - run.setup.dt)
    _line(axes, time[1:], errors, color=GUIDE, linewidth=0.6)
    skipped = np.diff(run.tick) - 1
    if (after := np.flatnonzero(skipped > 0)[:_MOST_POINTS]).size:
        axes.plot(time[after + 1], errors[after], ".", color=MODEL, label=f"{skipped.sum():.0f} ticks missed")
