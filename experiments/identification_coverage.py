"""How often identification's intervals hold the truth on simulated rigs, and how wide they are.

Usage: python experiments/identification_coverage.py [TRIALS]    (of each signal with each sensor; default 5)
"""

import itertools
import sys

import numpy as np
from simulated_logs import SENSORS, SIGNALS, random_trial

from servolab.cli.output import aligned
from servolab.identify.fitting import fit_motor

FIGURES = ("gain", "time_constant", "delay", "dead_zone")
FIRST_SEED = 1000  # the thresholds were set on lower ones


def score(seed: int, signal: str, sensor: str) -> list[float]:
    """Whether each interval holds the truth, whether the fit is good, and two half-widths in percent."""
    trial = random_trial(seed, signal, sensor)
    found = fit_motor(trial.log)
    held = [getattr(trial.motor, name).low in found.intervals[name] for name in FIGURES]
    widths = [
        100 * found.intervals[name].radius / abs(getattr(trial.motor, name).low) for name in FIGURES[:2]
    ]
    return [*held, found.trust == "good", *widths]


def row(name: str, scores: list[list[float]]) -> list[str]:
    table = np.array(scores)
    shares = [
        f"{100 * share:.1f} %" for share in (*table[:, :4].mean(axis=0), table[:, :4].all(axis=1).mean())
    ]
    good = table[table[:, 4] > 0, 5:]
    widths = [f"±{np.median(w):.1f} % (±{np.percentile(w, 95):.1f} %)" if len(w) else "" for w in good.T]
    return [name, str(len(table)), *shares, f"{100 * table[:, 4].mean():.0f} %", *widths]


def main(trials: int) -> None:
    cases = list(itertools.product(range(FIRST_SEED, FIRST_SEED + trials), SIGNALS, SENSORS))
    scores = {case: score(*case) for case in cases}
    header = ["", "logs", *FIGURES, "all four", "good", "gain width", "time_constant width"]
    rows = [row(name, [scores[case] for case in cases if name in case]) for name in (*SIGNALS, *SENSORS)]
    print("Share of intervals that hold the truth; median (95th percentile) half-width on the good logs")
    print(aligned([header, *rows, row("all", list(scores.values()))]))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
