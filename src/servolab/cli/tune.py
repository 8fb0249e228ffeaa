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
    """Measure a rig, design its controller, and try that on the rig itself.

    The motor turns both ways for about half a minute, within the rig file's limits. The default is a PID on
    position with planned moves. Exit status 0 means that the bench itself met the specification.

    \b
    Example:
      servolab tune rig.toml --out tuned
      servolab tune rig.toml --settling 1.5 --overshoot 10 --step 10 --out tuned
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
