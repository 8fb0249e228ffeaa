"""``servolab check``."""

from typing import TYPE_CHECKING

from servolab.cli.design_options import LoopOption
from servolab.cli.options import ControllerFile, Json, PlantFile, Plot
from servolab.cli.output import aligned, conclude, warn
from servolab.cli.sampling_options import Dt, Latency, RigOption, chosen_sampling

if TYPE_CHECKING:
    from servolab.analysis.check import Check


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
    from servolab.model.motor import Motor
    from servolab.model.storage import load_controller, load_plant, load_rig

    plant, controller = load_plant(plant_file), load_controller(controller_file)
    rig = load_rig(rig_file) if rig_file else None
    chosen_loop = loop.value if loop else controller.loop
    sampling = chosen_sampling(plant, chosen_loop, dt, latency, rig)
    result = check_loop(
        plant, controller, loop=chosen_loop, sampling=sampling, hardware=rig.hardware if rig else None
    )
    for warning in result.warnings:
        warn(warning)
    if plot:
        from servolab.views.figure import save_figure
        from servolab.views.frequency import frequency_figure

        save_figure(frequency_figure(result.family, result.controller, result.sampling), plot)
    summary = {**result.summary(), **result.guarantees.summary()}
    text = _described(result, isinstance(plant, Motor))
    conclude(summary, text, as_json=as_json, yes=result.robustly_stable)


def _described(result: "Check", on_motor: bool) -> str:
    from servolab.views import check_text as text

    scope = " Friction and saturation are left out." if on_motor else ""
    proved = aligned(text.proved_rows(result.guarantees))
    found = result.worst_case and aligned(text.found_rows(result.worst_case))
    parts = (
        f"{text.headline(result)}\n{text.sampling_sentence(result.sampling)}{scope}",
        result.witness and f"Witness\n  {text.member_text(result.witness)}",
        proved and f"Proved for the whole family\n{proved}",
        found and f"Worst found among the plants tried (not proved)\n{found}",
        text.specification_sentence(result),
    )
    return "\n\n".join(part for part in parts if part)
