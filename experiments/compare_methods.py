"""Every method on the INTECO position loop at 200 Hz. Prints the table of docs/methods/compared.md."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import servolab
from servolab import MethodOptions, Specification

MOTOR = servolab.load_plant(Path(__file__).parent.parent / "examples/inteco.toml")
HARDWARE = servolab.Hardware()
STEP = 10.0
REQUESTS: dict[str, dict[str, Any]] = {
    "`routh --settling 1 --overshoot 5`": {"specification": Specification(settling=1, overshoot=5)},
    "`routh --max-gain 2`": {"specification": Specification(max_gain=2)},
    "`roots --tf 0.02`": {"method": "roots", "options": MethodOptions(tf=0.02)},
    "`bezout --disturbance 0.1 --error 0.4`": {
        "method": "bezout",
        "options": MethodOptions(disturbance=0.1, error=0.4),
    },
    "`extremal --peak 3 --peak-time 0.4`": {
        "method": "extremal",
        "options": MethodOptions(peak=3, peak_time=0.4),
    },
}
HEADS = ("method", "Ms", "noise gain", "load IAE", "load peak (rad)",
         "decay rate (1/s)", "damping", "settling (s)", "overshoot (%)")  # fmt: skip


def metrics(request: dict[str, Any]) -> Iterator[float]:
    kind: Any = None if request.get("method") == "bezout" else "pid"
    request = request | {"specification": replace(request.get("specification", Specification()), step=STEP)}
    sampling = HARDWARE.sampling(0.005, "position")
    design = servolab.design_controller(
        MOTOR, kind, loop="position", sampling=sampling, hardware=HARDWARE, **request
    )
    worst, proved = design.check.worst_case, design.check.guarantees
    assert design.met
    assert worst
    assert design.trial
    yield from (worst.ms, worst.noise_gain, worst.iae, worst.load_peak)
    yield from (proved.decay_rate or 0.0, proved.damping or 0.0)
    yield from (design.trial.settling, round(design.trial.overshoot, 1))


def main() -> None:
    print("|", " | ".join(HEADS), "|\n" + "|---" * len(HEADS) + "|")
    for name, request in REQUESTS.items():
        cells = (f"{float(f'{value:.3g}'):g}" if math.isfinite(value) else "∞" for value in metrics(request))
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
