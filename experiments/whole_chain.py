"""The chain from Python, on the virtual servo: record, identify, design, check, run, report. About 40 s."""

import sys
from pathlib import Path

import servolab


def main(folder: Path) -> None:
    rig = servolab.load_rig(servolab.sample_rig("virtual_serial"))
    log = servolab.record(rig, folder / "record.csv").unless_tripped().path

    found = servolab.fit_motor(servolab.read_log(log))
    print(f"{found.trust} fit: gain {found.motor.gain}, time constant {found.motor.time_constant} s")

    design = servolab.design_controller(
        found.motor,
        "pid",
        loop="position",
        specification=servolab.Specification(settling=1.5, overshoot=10, step=10),
        sampling=rig.hardware.sampling(rig.dt, "position"),
        hardware=rig.hardware,
    )
    if not design.met:
        sys.exit(f"no design: {', '.join(map(str, design.shortfalls)) or design.check.proof.reason}")
    print(f"proved stable: {design.check.proof.reason}")

    run = servolab.run_controller(rig, design.controller, 10, 4, folder / "run.csv").unless_tripped()
    print(run.step)
    print(servolab.write_report([log, run.path], folder / "report.html").headline)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "output")
