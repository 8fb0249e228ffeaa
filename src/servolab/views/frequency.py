"""Nyquist and Bode bands of a family's loop."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from servolab.analysis.frequency import FrequencyEvaluator, frequency_grid
from servolab.analysis.polynomials import Complex
from servolab.analysis.search import spanning_members
from servolab.model.controller import Controller
from servolab.model.plant import Array, Plant
from servolab.model.sampling import Sampling
from servolab.views.figure import ACCENT, FAMILY, GUIDE, MODEL, finish, new_figure

_FREQUENCY = "frequency (rad/s)"


def frequency_figure(family: Plant, controller: Controller, sampling: Sampling | None = None) -> Figure:
    """The loop ``L = C·P`` for the nominal plant and for plants that span the family, delay included."""
    members = [family.nominal, *spanning_members(family)]
    evaluator = FrequencyEvaluator(members, sampling, frequency_grid(members, sampling, controller, 200)[1:])
    loop, peaks = evaluator.loop(controller), evaluator.peaks(controller)
    shown = _around_crossover(evaluator.frequencies, loop)
    frequencies, loop, phase = evaluator.frequencies[shown], loop[:, shown], _phase(loop[:, shown])

    figure = new_figure(height=5.6)
    axes = figure.subplot_mosaic([["nyquist", name] for name in ("gain", "phase", "sensitivity")])
    _nyquist(axes["nyquist"], loop, float(peaks.ms.max()) if peaks.stable.all() else None)
    with np.errstate(all="ignore"):
        _band(axes["gain"], frequencies, 20 * np.log10(abs(loop)), guide=0)
        _band(axes["phase"], frequencies, phase, guide=-180)
        _band(axes["sensitivity"], frequencies, 1 / abs(1 + loop), guide=1)
    axes["phase"].set_ylim(max(axes["phase"].get_ylim()[0], -400), max(np.nanmax(phase), -180) + 20)
    finish(axes["gain"], "", "|L| (dB)", "Bode")
    finish(axes["phase"], "", "phase of L (°)")
    finish(axes["sensitivity"], _FREQUENCY, "|S| (ratio)")
    return figure


def _around_crossover(frequencies: Array, loop: Complex) -> slice:
    """From below where any ``|L|`` first comes near one to above where it last is, or else changes."""
    gain = abs(loop)
    near = ((gain > 0.3 * np.nanmax(gain).clip(max=1)) & (gain < 3 * np.nanmin(gain).clip(min=1))).any(axis=0)
    changing = (abs(np.diff(gain, append=gain[:, -1:])) > 1e-3 * gain).any(axis=0)
    lively = frequencies[near & changing] if np.any(near & changing) else frequencies
    start, stop = np.searchsorted(frequencies, (lively[0] / 15, lively[-1] * 15))
    return slice(start, stop)


def _phase(loop: Complex) -> Array:
    """Degrees, unwrapped, with every member starting on the nominal one's turn."""
    phase = np.unwrap(np.angle(loop, deg=True), period=360)
    phase[0] -= 360 * (phase[0, 0] > 60)
    return phase - 360 * np.round((phase[:, :1] - phase[0, 0]) / 360)


def _nyquist(axes: Axes, loop: Complex, ms: float | None) -> None:
    loop = np.where(abs(loop) < 1e3, loop, np.nan)  # no line across the plane at a pole on the axis
    axes.plot(loop.real.T, loop.imag.T, color=FAMILY, linewidth=0.7, alpha=0.5)[0].set_label("family")
    axes.plot(loop[0].real, loop[0].imag, color=MODEL, label="nominal")
    axes.add_patch(Circle((0, 0), 1, fill=False, color=GUIDE, linewidth=0.6, linestyle=":"))
    if ms:
        axes.add_patch(Circle((-1, 0), 1 / ms, fill=False, color=ACCENT, label=f"Ms {ms:.3g}"))
    axes.plot(-1, 0, "+", color="black", markersize=10)
    axes.set(xlim=(-2.4, 1.2), ylim=(-2.6, 1.6), aspect="equal")
    finish(axes, "real part of L (ratio)", "imaginary part of L (ratio)", "Nyquist")


def _band(axes: Axes, frequencies: Array, values: Array, guide: float) -> None:
    axes.fill_between(
        frequencies, values.min(axis=0), values.max(axis=0), color=FAMILY, alpha=0.5, linewidth=0
    )
    axes.semilogx(frequencies, values[0], color=MODEL, linewidth=1.2)
    axes.axhline(guide, color=GUIDE, linewidth=0.6, linestyle=":")
    axes.margins(x=0)
