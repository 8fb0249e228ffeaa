from servolab.cli.options import Json
from servolab.cli.tuning_output import Folder, conclude_tuning
from servolab.files import unused_path


def demo(out: Folder = None, as_json: Json = False) -> None:
    """Tune a simulated INTECO servo from start to end. Needs no hardware; takes under a minute.

    It is `tune` on the sample rig virtual_serial, with --max-gain 1 --overshoot 5 --step 10.

    \b
    Example:
      servolab demo --out demo
    """
    from servolab.link.samples import sample_rig
    from servolab.model.specification import Specification
    from servolab.model.storage import load_rig

    rig, asked = load_rig(sample_rig("virtual_serial")), Specification(max_gain=1, overshoot=5, step=10)
    conclude_tuning(rig, out or unused_path("servolab-demo"), as_json, specification=asked)
