"""``servolab check``."""

import decimal
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from servolab.cli.design_options import LoopOption
from servolab.cli.options import ControllerFile, Json, PlantFile, Plot
from servolab.cli.output import aligned, conclude, warn
from servolab.cli.sampling_options import Dt, Latency, RigOption, chosen_sampling

if TYPE_CHECKING:
    from servolab.analysis.check import Check
    from servolab.analysis.guarantees import Guarantees
    from servolab.analysis.worst_case import WorstCase
    from servolab.model.plant import Member
    from servolab.model.sampling import Sampling

_HEADLINES = {"stable": "Robustly stable", "unstable": "NOT stable", "unproved": "NOT proved stable"}


def check(
    plant_file: PlantFile,
    controller_file: ControllerFile,
    loop: LoopOption = None,
    dt: Dt = None,
    latency: Latency = None,
    rig_file: RigOption = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Prove a controller stable for every plant in the family, or find a plant that fails.

    The loop is sampled as --dt or --rig says, else as the controller's file says, else it is continuous.
    --plot draws Nyquist and Bode bands. The exit status is 0 only if stability is proved.

    \b
    Example:
      servolab check plant.toml controller.toml --dt 0.005
    """
    from servolab.analysis.check import check_loop
    from servolab.model.storage import load_controller, load_plant, load_rig

    plant, controller = load_plant(plant_file), load_controller(controller_file)
    rig = load_rig(rig_file) if rig_file else None
    chosen_loop = loop.value if loop else controller.loop
    sampling = chosen_sampling(plant, chosen_loop, dt, latency, rig)
    result = check_loop(plant, controller, loop=chosen_loop, sampling=sampling, hardware=rig and rig.hardware)
    for warning in result.warnings:
        warn(warning)
    if plot:
        from servolab.views.figure import save_figure
        from servolab.views.frequency import frequency_figure

        save_figure(frequency_figure(result.family, result.controller, result.sampling), plot)
    summary = {**result.summary(), **result.guarantees.summary()}
    conclude(summary, _described(result), as_json=as_json, yes=result.robustly_stable)


def _described(result: "Check") -> str:
    parts = [f"{_HEADLINES[result.proof.verdict]}: {result.proof.reason}.\n{_timing(result.sampling)}"]
    if result.witness:
        parts.append(f"Witness\n  {_member(result.witness, digits=8)}")
    if rows := list(_proved_rows(result.guarantees)):
        parts.append(f"Proved for the whole family\n{aligned(rows)}")
    if worst := result.worst_case:
        parts.append(f"Worst found among the plants tried (not proved)\n{aligned(_found_rows(worst))}")
        if result.limits:
            broken = [
                f"{name} {getattr(worst, name):.4g} > {result.limits[name]:.4g}" for name in result.exceeded
            ]
            parts.append(
                f"The controller's specification is {'NOT met: ' + ', '.join(broken) if broken else 'met'}."
            )
    return "\n\n".join(parts)


def _timing(sampling: "Sampling | None") -> str:
    if sampling is None:
        return "The loop is continuous."
    window = f" and speed differenced over {sampling.window * sampling.dt:.4g} s" if sampling.window else ""
    return (
        f"The loop is sampled every {sampling.dt:.4g} s, with a latency of {sampling.latency:.4g} s{window}."
    )


def _proved_rows(proved: "Guarantees") -> Iterable[tuple[str, str]]:
    if proved.decay_rate is not None and proved.damping is not None:
        yield "decay rate", f"at least {_rounded_down(proved.decay_rate)} 1/s"
        scope = f", for poles slower than {proved.damping_depth:.4g} 1/s" * math.isfinite(
            proved.damping_depth
        )
        yield "damping", f"at least {_rounded_down(proved.damping)}{scope}"
    if proved.widening:
        yield "intervals", f"stable at {_rounded_down(proved.widening)} times their width"


def _found_rows(worst: "WorstCase") -> Iterable[tuple[str, str, str]]:
    when = f"at {worst.load_peak_time:.4g} s" if math.isfinite(worst.load_peak_time) else "in the end"
    how = "exact" if worst.load_peak_exact else "simulated"
    for name, label, text in (
        ("ms", "Ms", "{:.4g}"),
        ("noise_gain", "noise gain", "{:.4g}"),
        ("gain_margin", "gain margin", "{:.4g} times"),
        ("gain_reduction_margin", "gain margin, down", "{:.4g} times" if worst.gain_reduction_margin else ""),
        ("phase_margin", "phase margin", "{:.3g}°"),
        ("delay_margin", "delay margin", "{:.4g} s"),
        ("overshoot", "overshoot", "{:.2f} %"),
        ("settling", "settling (2 %)", "{:.4g} s"),
        ("offset", "steady error", "{:.3g} %" if worst.offset else ""),
        ("iae", "load IAE", "{:.4g}"),
        ("load_peak", "load peak", f"{{:.4g}} {when} ({how})"),
    ):
        if math.isinf(value := getattr(worst, name)):
            yield label, "never" if name == "settling" else "unbounded", ""
        elif text:
            yield (
                label,
                text.format(value),
                _member(worst.members[name]) * (len(set(worst.members.values())) > 1),
            )


def _member(member: "Member", digits: int = 4) -> str:
    num, den = (", ".join(f"{value:.{digits}g}" for value in values) for values in (member.num, member.den))
    return f"num [{num}]  den [{den}]  delay {member.delay:.{digits}g}"


def _rounded_down(bound: float) -> str:
    """Four digits, so that what is printed is still a bound."""
    return f"{decimal.Context(prec=4, rounding=decimal.ROUND_FLOOR).create_decimal(bound):f}"
