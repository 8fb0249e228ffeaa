"""Which column drives which, found by fitting a lag to each pair. No name and no unit of time is needed."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from servolab.diagnostic import Diagnostic
from servolab.logs.names import names_drive, strength
from servolab.logs.table import MIN_ROWS, Column
from servolab.model.motor import Loop
from servolab.model.plant import Array

MOST_SCREENED = 12  # columns, since every pair of them is fitted
_SAMPLES = 1500  # longer signals are averaged down to this
_POSITION_SAMPLES = 80  # so few that a potentiometer's noise is gone from their differences
_DELAYS = (0, 1, 2, 4)  # samples
_INSTANT = 1.5  # samples; a sum, a difference or a copy may be this late, where a motor is later
_EXPLAINED = 0.45  # the most misfit of a motor, since a lag knows no friction and no noise
_FOLLOWS = 0.03  # a loop with an integrator has a gain this close to 1, and a motor only by accident
_NEARLY_FOLLOWS = 0.5  # a proportional loop's gain may be this far off
_FED_BACK = 0.25  # the correlation of signs from which a signal answers another's noise


@dataclass(frozen=True)
class Response:
    """An output as a lagging answer to an input.

    Attributes
    ----------
    misfit : the RMS error over the signal's own spread: 0 is perfect and 1 explains nothing.
    gain : of the speed, on the straight line through zero.
    lags : it is clearly later than an instant answer, and yet settles within the log.
    idle : the output at an input of zero, as the input that it would take.
    """

    measures: Loop
    misfit: float = 1.0
    gain: float = 0.0
    lags: bool = False
    idle: float = 0.0

    @property
    def is_motor(self) -> bool:
        return self.lags and self.misfit < _EXPLAINED

    def follows(self, tolerance: float = _FOLLOWS) -> bool:
        """Whether the output goes to where the input is, as it does to a set-point."""
        return self.measures == "speed" and self.misfit < _EXPLAINED and abs(self.gain - 1) < tolerance


class Pair(NamedTuple):
    input: Column
    output: Column
    fit: Response


def response(command: Array, output: Array) -> Response:
    """The output as a speed, unless the command explains it better as a position."""
    known = np.isfinite(command) & np.isfinite(output)
    command, output = command[known], output[known]
    group = len(command) // _SAMPLES + 1
    if len(command) < 2 * MIN_ROWS or not command.any():
        return Response("speed")
    signals = command, output, np.diff(output, prepend=output[0])
    drive, level, rate = (block_means(_without_spikes(signal), group) for signal in signals)
    count = len(drive)
    lags = np.geomspace(0.2, count / 3, 24)
    decays = np.exp(-np.arange(count) / lags[:, None])
    kernels = np.fft.rfft(decays * -np.expm1(-1 / lags[:, None]), 2 * count)
    from_rest = np.fft.irfft(kernels * np.fft.rfft(drive, 2 * count))[:, :count]
    from_steady = from_rest + drive[0] * decays * decays[:, 1:2]
    starts = (from_rest, 0.0), (from_steady, drive[0])
    delayed = (np.pad(each, ((0, 0), (d, 0)), constant_values=old) for each, old in starts for d in _DELAYS)
    answers = np.concatenate([each[:, :count] for each in delayed])
    lateness = np.concatenate([delay + 1 / np.expm1(1 / lags) for delay in _DELAYS] * len(starts))
    speed = _best("speed", answers, level, lateness)
    # A fit on the position itself proves nothing, so it is judged by its rate over a few wide spans.
    span = count // _POSITION_SAMPLES + 1
    answers, rate = (np.diff(block_means(np.cumsum(each, axis=-1), span)) / span for each in (answers, rate))
    position = _best("position", answers, rate, lateness)
    better = position.misfit < speed.misfit or not (speed.lags or speed.follows())
    return position if better and position.misfit < 0.7 else speed


def _best(measures: Loop, answers: Array, signal: Array, lateness: Array) -> Response:
    """The least-squares fit of the signal by a constant and one of the answers."""
    centred, varying = answers - answers.mean(axis=1, keepdims=True), signal - signal.mean()
    if not varying @ varying > 1e-18 * (signal @ signal):
        return Response(measures)
    slopes = centred @ varying / ((centred**2).sum(axis=1) + 1e-18 * (answers**2).sum(axis=1) + 1e-300)
    misfits = np.sqrt(np.maximum(1 - slopes * (centred @ varying) / (varying @ varying), 0))
    gains = answers @ signal / ((answers**2).sum(axis=1) + 1e-300)
    if measures == "position":  # A rate that dies away under a steady command is no motor's.
        misfits[slopes * gains <= 0] = 1.0
    best = int(np.argmin(misfits))
    lags = misfits[best] < 0.9 * misfits[lateness <= _INSTANT].min() and lateness[best] < 0.8 * lateness.max()
    idle = signal.mean() / (slopes[best] or np.inf) - answers[best].mean()
    return Response(measures, float(misfits[best]), float(gains[best]), bool(lags), float(idle))


def block_means(signal: Array, group: int) -> Array:
    """The mean of every ``group`` values along the last axis."""
    count = signal.shape[-1] // group
    return signal[..., : count * group].reshape(*signal.shape[:-1], count, group).mean(axis=-1)


def _without_spikes(signal: Array) -> Array:
    reach = 2 * np.percentile(np.abs(signal[:: len(signal) // 100_000 + 1]), 98) or np.inf
    return np.clip(signal, -reach, reach)


def _is_fed_back(command: Column, output: Column, gain: float) -> bool:
    """Whether the command opposes the output's noise, as a controller's does."""
    ours, theirs = (np.nan_to_num(np.sign(np.diff(each.values, 2))) for each in (command, output))
    links = [float(np.mean(np.roll(ours, -late) * theirs)) for late in (-1, 0, 1, 2)]
    return max(links, key=abs) * np.sign(gain) < -_FED_BACK


def _is_error(column: Column, output: Column) -> bool:
    """Whether it is a smooth signal less the output: their sum has none of the output's noise."""
    signals = output.values, output.values + column.values, output.values - column.values
    own, *sums = (np.percentile(np.abs(np.nan_to_num(np.diff(each, 2))), 75) for each in signals)
    return bool(min(sums) < 0.1 * own) and not names_drive(column)


def screen(columns: list[Column]) -> tuple[list[Pair], list[Pair]]:
    """The pairs among these columns that behave as a motor, and those that behave as a closed loop."""
    ordered = list(itertools.permutations(columns, 2))
    pairs = [Pair(one, other, response(one.values, other.values)) for one, other in ordered]
    pairs = [pair for pair in pairs if pair.fit.is_motor]
    # Once any signal opposes an output's noise the loop is closed, and whatever does not is a set-point.
    fed_back = [pair for pair in pairs if _is_fed_back(pair.input, pair.output, pair.fit.gain)]
    controlled = {pair.output for pair in fed_back}
    open_pairs = [pair for pair in pairs if pair not in fed_back and not names_drive(pair.input)]
    loops = [pair for pair in open_pairs if pair.fit.follows() or pair.output in controlled]
    barred = {pair.input for pair in loops} | {one for one, other in ordered if _is_error(one, other)}
    motors = [pair for pair in pairs if pair.input not in barred and not strength(pair.input, "reference")]
    measured = {pair.output for pair in motors}
    return [pair for pair in motors if pair.input not in measured], loops


def swapped(command: Column, output: Column) -> Diagnostic | None:
    """The fault, if the input answers the output, and far better than the other way round."""
    if names_drive(command) or not (backward := response(output.values, command.values)).is_motor:
        return None
    if (
        forward := response(command.values, output.values)
    ).is_motor or backward.misfit > 0.7 * forward.misfit:
        return None
    reason = f"the columns look swapped: {command.title} answers {output.title}, not the other way round"
    remedy = (
        f'give `input="{output.name}"` `{backward.measures}="{command.name}"`, or insist with `open_loop`'
    )
    return Diagnostic("wrong_columns", "no", reason, remedy)


def closed_loop(command: Column, output: Column, measures: Loop, others: list[Column]) -> Diagnostic | None:
    """The doubt, if any, that the input is a loop's set-point or error rather than the drive's command."""
    if names_drive(command) and (command.unit != output.unit or strength(command, "input")):
        return None
    fit, ours, theirs = response(command.values, output.values), command.title, output.title
    named, vague = strength(command, "reference") > 0, not strength(command, "input")
    controls = [each for each in others if _is_fed_back(each, output, 1) and not _is_error(each, output)]
    controls = [each for each in controls if response(each.values, output.values).is_motor]
    if fit.follows(_NEARLY_FOLLOWS if named or measures == "position" else _FOLLOWS):
        sure, sign = vague, f"{theirs} follows {ours} with a gain of {fit.gain:.2f}, as it would a set-point"
    elif vague and _is_error(command, output):
        sure, sign = True, f"{ours} is a set-point less {theirs}, so it is an error"
    elif vague and controls and not _is_fed_back(command, output, 1):
        sure, sign = True, f"{controls[0].title} answers the noise of {theirs}, and {ours} does not"
    elif named:
        sure, sign = False, f"{ours} is named as a set-point"
    else:
        return None
    logged = f' (perhaps `input="{controls[0].name}"`)' if controls else ""
    return Diagnostic(
        "closed_loop",
        "no" if sure else "doubt",
        f"this {'is' if sure else 'may be'} a closed loop, not a motor: {sign}",
        f"name the command that went to the drive{logged}, or give `controller` with the gains that ran; "
        "if no controller ran, insist with `open_loop`",
    )
