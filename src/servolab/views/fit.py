"""The picture of a fit: command, data and model, residual, and the static curve."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from servolab.identify.result import FittedRun, Identification
from servolab.views.figure import finish, labelled, new_figure, plain, thinned
from servolab.views.palette import ACCENT, FAMILY, GUIDE, MEASURED, MODEL
from servolab.views.response import draw_response

_MOST_POINTS = 6000


def fit_figure(identification: Identification, *, with_response: bool = True) -> Figure:
    """Several runs are drawn end to end. Stretches that the command does not explain are shaded."""
    bode = with_response and identification.response and identification.trust != "unusable"
    figure = new_figure(10.0 if bode else 6.2, 10.5)
    layout = [["speed", "static"], ["residual", "static"], ["command", "static"]]
    layout += [["gain", "gain"], ["phase", "phase"]] if bode else []
    panels = figure.subplot_mosaic(
        layout,  # type: ignore[arg-type]
        width_ratios=(2.1, 1),
        height_ratios=(2.6, 1, 1, 1.7, 1.2)[: len(layout)],
    )
    if bode:
        panels["gain"].sharex(panels["phase"])
        panels["gain"].tick_params(which="both", labelbottom=False)
        draw_response(panels["gain"], panels["phase"], identification.motor)
    over_time = [panels[name] for name in ("speed", "residual", "command")]
    runs = identification.runs
    one_log = len({run.name for run in runs}) == 1 and all(
        a.time[-1] < b.time[0] for a, b in itertools.pairwise(runs)
    )
    begin = runs[0].time[0]
    for run in runs:
        _draw_run(over_time, run, 0.0 if one_log else begin - run.time[0], named=run is runs[0])
        begin += np.ptp(run.time)
        for axes in () if one_log or run is runs[-1] else over_time:
            axes.axvline(begin, color=GUIDE, linewidth=0.6, linestyle=":")
    for axes in over_time[:2]:
        axes.sharex(over_time[2])
        axes.tick_params(labelbottom=False)
    speed = labelled("speed", identification.speed_unit)
    command = labelled("command", identification.command_unit)
    _draw_static_curve(panels["static"], identification)
    finish(panels["speed"], "", speed, _title(identification, one_log))
    finish(panels["residual"], "", labelled("residual", identification.speed_unit).replace(" (", "\n("))
    finish(panels["command"], "time (s)" + ", runs end to end" * (not one_log), command.replace(" (", "\n("))
    finish(panels["static"], command, f"steady {speed}", "Static curve")
    figure.align_ylabels(over_time)
    return figure


def _title(identification: Identification, one_log: bool) -> str:
    runs = identification.runs
    name = runs[0].name[-40:] if one_log else f"{len(runs)} runs"
    fit = "" if identification.fit is None else f", fit {identification.fit:.1f} %"
    return plain(f"{name}: {identification.trust}{fit}")


def _draw_run(panels: list[Axes], run: FittedRun, shift: float, *, named: bool) -> None:
    speed, residual, command = panels
    time = run.time + shift
    measured, label = run.speed, "measured"
    if run.smoothed is not None:
        speed.plot(*thinned(time, measured, _MOST_POINTS), color=MEASURED, linewidth=0.5, alpha=0.15)
        measured, label = run.smoothed, "measured, smoothed"
    speed.plot(*thinned(time, measured, _MOST_POINTS), color=MEASURED, linewidth=0.8, label=label * named)
    command.plot(*thinned(time, run.command, _MOST_POINTS), color=ACCENT, linewidth=1, drawstyle="steps-post")
    if run.predicted is None:
        return
    speed.plot(
        *thinned(time, run.predicted, _MOST_POINTS),
        color=MODEL,
        linewidth=1.3,
        dashes=(5, 2),
        label="model" * named,
    )
    residual.plot(*thinned(time, measured - run.predicted, _MOST_POINTS), color=GUIDE, linewidth=0.6)
    for stretch in run.unexplained:
        for axes in panels:
            label = "unexplained, left out" * (axes is speed and not speed.patches)
            axes.axvspan(
                stretch.start + shift, stretch.end + shift, color=GUIDE, alpha=0.15, lw=0, label=label
            )


def _draw_static_curve(axes: Axes, identification: Identification) -> None:
    estimate, runs = identification.estimate, identification.runs
    if estimate is None:
        axes.text(0.5, 0.5, "nothing to fit", ha="center", color=GUIDE, transform=axes.transAxes)
        return
    low, high = min(run.command.min() for run in runs), max(run.command.max() for run in runs)
    commands = np.linspace(min(low, 0), max(high, 0), 400)
    if identification.trust != "unusable":
        static = {
            name: ends for name, ends in identification.intervals.items() if name.endswith(("gain", "zone"))
        }
        corners = (dict(zip(static, corner, strict=True)) for corner in itertools.product(*static.values()))
        family = [estimate.changed(**corner).steady_speed(commands) for corner in corners]
        band = np.min(family, axis=0), np.max(family, axis=0)
        axes.fill_between(commands, *band, color=FAMILY, alpha=0.3, linewidth=0, label="intervals")
    axes.plot(commands, estimate.steady_speed(commands), color=MODEL, label="model")
    if identification.static_points:
        axes.plot(*np.transpose(identification.static_points), "o", color=MEASURED, label="measured")
