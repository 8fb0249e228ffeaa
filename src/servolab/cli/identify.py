"""``servolab identify``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from servolab.cli import log_options
from servolab.cli.options import Json, Plot
from servolab.cli.output import aligned, command_line, conclude, note, warn
from servolab.errors import InputError, Refusal

if TYPE_CHECKING:
    from servolab.identify.physical import Physical
    from servolab.identify.result import Identification


def _number(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def identify(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs of one motor, fitted together.")],
    time: log_options.Time = None,
    dt: log_options.Dt = None,
    time_unit: log_options.TimeUnit = None,
    input_column: log_options.Input = None,
    step: log_options.Step = None,
    step_at: log_options.StepAt = None,
    speed: log_options.Speed = None,
    position: log_options.Position = None,
    start: log_options.Start = None,
    end: log_options.End = None,
    run: log_options.Run = None,
    wrap: log_options.Wrap = None,
    input_unit: log_options.InputUnit = None,
    output_unit: log_options.OutputUnit = None,
    dead_zone: Annotated[float | None, _number("U", "Hold the dead zone at this known command.")] = None,
    torque_constant: Annotated[
        float | None, _number("K", "N m/A or V s/rad: gives R, J and friction.")
    ] = None,
    resistance: Annotated[float | None, _number("OHM", "Armature resistance, to find the inertia.")] = None,
    inertia: Annotated[float | None, _number("J", "Inertia in kg m², to find the resistance.")] = None,
    supply_volts: Annotated[float | None, _number("V", "Motor voltage at full command.")] = None,
    counts_per_turn: Annotated[float | None, _number("N", "For R and J from a log in counts.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PLANT", help="Plant file.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a motor to logs, with intervals and a verdict: good, doubtful or unusable.

    An unusable fit exits with 1 and writes no plant file.

    \b
    Example:
      servolab identify steps.csv -o plant.toml --plot fit.png
      servolab identify log.mat --input u --position enc --dt 0.01
    """
    from servolab.identify.fitting import fit_motor
    from servolab.identify.physical import Constants, physical_figures
    from servolab.logs.reading import read_log
    from servolab.logs.selection import Selection

    constants = None
    if torque_constant is not None:
        constants = Constants(torque_constant, resistance, inertia, supply_volts, counts_per_turn)
    elif any(given is not None for given in (resistance, inertia, supply_volts, counts_per_turn)):
        raise InputError("physical figures need the motor's constant; add --torque-constant")
    selection = Selection(
        time=time, dt=dt, time_unit=time_unit, input=input_column, step=step, step_at=step_at, speed=speed,
        position=position, start=start, end=end, run=run, wrap=wrap, input_unit=input_unit,
        output_unit=output_unit,
    )  # fmt: skip
    found = fit_motor(
        [recording for log in logs for recording in read_log(log, selection)], dead_zone=dead_zone
    )
    for line in found.notes:
        note(line)
    for line in found.warnings:
        warn(line)
    usable = found.trust != "unusable"
    summary, text = found.summary(), describe(found)
    if constants and usable:
        try:
            physical = physical_figures(found, constants)
        except Refusal as refusal:
            warn(f"no physical figures: {refusal}")
            summary |= {"physical": None, "warnings": [*found.warnings, f"no physical figures: {refusal}"]}
        else:
            summary, text = (
                summary | {"physical": physical.summary()},
                f"{text}\n{_describe_physical(physical)}",
            )
    _save(found, output, plot)
    conclude(summary, text, as_json=as_json, yes=usable)


def describe(found: "Identification") -> str:
    """The verdict and the figures, for a person."""
    estimate = found.estimate
    if found.trust == "unusable" or estimate is None:
        return f"The fit is unusable: {found.concerns[0].reason}."
    command = "" if found.command_unit in (None, "±1") else found.command_unit
    gain_unit = f"{found.speed_unit or 'speed'} per {command or 'unit of command'}"
    units = {"gain": gain_unit, "time_constant": "s", "delay": "s", "dead_zone": command or ""}
    rows = [
        (
            name.replace("_", " "),
            f"{getattr(estimate, name):.4g}",
            str(ends),
            units[name.removeprefix("reverse_")],
        )
        for name, ends in found.intervals.items()
    ]
    if estimate.second_lag:
        rows.append(("second lag", f"{estimate.second_lag:.4g}", "", "s"))
    held_out = "too little data to hold any out"
    if found.held_out_fit is not None:
        held_out = f"{found.held_out_fit:.1f} % on held-out data"
    fits = f"{found.fit:.1f} %; with noise smoothed away {found.smoothed_fit:.1f} %, and {held_out}"
    return f"The fit is {found.trust}: {fits}.\n{aligned(rows)}"


def _describe_physical(physical: "Physical") -> str:
    from servolab.identify.physical import UNITS

    rows = (
        (name.replace("_", " "), f"{physical.values[name]:.4g}", str(physical.intervals[name]), unit)
        for name, unit in UNITS.items()
    )
    return f"With the motor's constants:\n{aligned(rows)}"


def _save(found: "Identification", output: Path | None, plot: Path | None) -> None:
    if plot:
        from servolab.views.figure import save_figure
        from servolab.views.fit import fit_figure

        save_figure(fit_figure(found), plot)
        note(f"wrote {plot}")
    if output and found.trust == "unusable":
        warn(f"{output} was not written" + ": the file there is from before" * output.exists())
    elif output:
        from servolab.model.storage import save_plant

        save_plant(replace(found.motor, origin=command_line()), output)
        note(f"wrote {output}")
