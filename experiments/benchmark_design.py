"""How long a design and a check take, in one process and as whole commands. Run it on a quiet machine.

python experiments/benchmark_design.py

Each time is the least of five. The commands are set against importing python-control in the same run.
"""

import subprocess
import sys
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import servolab

ROOT = Path(__file__).parent.parent
PLANT, PID, RIG = "examples/inteco.toml", "examples/position_pid.toml", "hw_configs/virtual_serial.toml"


def seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))


def command(*arguments: str) -> float:
    return seconds(
        lambda: subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, check=True)
    )


def main() -> None:
    motor: Any = servolab.load_plant(ROOT / PLANT)
    belt = replace(motor, resonance=(29.5, 31), resonance_damping=(0.02, 0.03), rotor_share=0.25)
    hardware, pid = servolab.Hardware(), servolab.load_controller(ROOT / PID)
    sampling = hardware.sampling(0.005, "position")
    design = partial(
        servolab.design_controller, kind="pid", loop="position", sampling=sampling, hardware=hardware
    )
    asked = servolab.Specification(settling=1.5, overshoot=10)
    print("| work | seconds | over importing python-control |\n|---|---|---|")
    for name, work in {
        "the stiffest PID, with its proof and trial": lambda: design(motor),
        "the same with `--settling 1.5 --overshoot 10`": lambda: design(motor, specification=asked),
        "the stiffest PID with a belt, notch included": lambda: design(belt),
        "the proof and worst case of given gains": lambda: servolab.check_loop(motor, pid, sampling=sampling),
    }.items():
        print(f"| {name} | {seconds(work):.2g} | |", flush=True)
    peer = command("-c", "import control")
    for line in (
        f"design {PLANT} --loop position --type pid --rig {RIG}",
        f"check {PLANT} {PID} --rig {RIG}",
    ):
        taken = command("-m", "servolab", *line.split())
        print(
            f"| the whole command `servolab {line.split()[0]}` | {taken:.2g} | {taken / peer:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
