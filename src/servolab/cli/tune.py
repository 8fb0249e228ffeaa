from dataclasses import replace
from typing import TYPE_CHECKING

from servolab.cli.bench_options import Port
from servolab.cli.design_options import KindOption, LoopOption, specification_options
from servolab.cli.method_options import MethodName, MethodOption, method_options
from servolab.cli.options import Json, RigFile, option_groups
from servolab.cli.sampling_options import Dt
from servolab.cli.tuning_output import Folder, conclude_tuning
from servolab.files import unused_path

if TYPE_CHECKING:
    from servolab.design.methods import MethodOptions
    from servolab.model.specification import Specification


@option_groups(specification=specification_options, options=method_options)
def tune(
    rig_file: RigFile,
    *,
    kind: KindOption = None,
    loop: LoopOption = None,
    specification: "Specification",
    dt: Dt = None,
    port: Port = None,
    out: Folder = None,
    as_json: Json = False,
    method: MethodOption = MethodName.routh,
    options: "MethodOptions",
) -> None:
    """Record, identify, design, check and run on a rig, and write a report.

    The motor turns both ways for about 25 s. The default is a PID on position, at the rig's rate.

    \b
    Example:
      servolab tune rig.toml --loop position --type pid --settling 1.5 --overshoot 10 --step 10 --out tuned
    """
    from servolab.model.checks import require_positive
    from servolab.model.storage import load_rig

    require_positive(dt=dt)
    rig = load_rig(rig_file)
    conclude_tuning(
        replace(rig, rate=1 / dt) if dt else rig,
        out or unused_path("servolab-tune"),
        as_json,
        kind=kind.value if kind else None,
        loop=loop.value if loop else None,
        specification=specification,
        method=method.value,
        options=options,
        port=port,
    )
