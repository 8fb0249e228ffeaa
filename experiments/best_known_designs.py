"""The reference problems of docs/methods/design.md, solved by brute force and then by servolab.

python experiments/best_known_designs.py

The brute force shares no code with servolab. It is differential evolution on the corners of each family,
with the true delay in frequency and a fourth-order Padé approximant in time.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.optimize import differential_evolution

import servolab

S = 1j * np.geomspace(1e-2, 1e3, 1200)
PENALTY = 30.0


class Case(NamedTuple):
    """``ranges`` bound the search: kp and ki of a PI, or kp, kd, tf and c of a PD."""

    num: list[Any]
    den: list[Any]
    delay: float
    limits: dict[str, float]
    seconds: float
    ranges: list[tuple[float, float]]


CASES = {
    "1/(s+1)³, PI, Ms 1.4": Case([1], [1, 3, 3, 1], 0, {"ms": 1.4}, 80, [(0.05, 4), (0.05, 2)]),
    "1/(s+1)³, PI, Ms 2": Case([1], [1, 3, 3, 1], 0, {"ms": 2}, 80, [(0.05, 4), (0.05, 2)]),
    "[140, 190]/([0.65, 1] s + 1), 20 ms, PI, Ms 1.6": Case(
        [(140, 190)], [(0.65, 1), 1], 0.02, {"ms": 1.6}, 3, [(0.01, 0.2), (0.05, 3)]
    ),
    "1/(0.0049 s² + [0.0041, 0.0081] s), 4 ms, PD, 1 s, 5 %": Case(
        [1], [0.0049, (0.0041, 0.0081), 0], 0.004, {"ms": 1.6, "settling": 1, "overshoot": 5}, 4,
        [(0.02, 0.3), (0.005, 0.06), (0.02, 0.3), (0, 1)],
    ),
}  # fmt: skip


def corners(case: Case) -> Iterator[tuple[Any, Any]]:
    for point in itertools.product(*map(np.atleast_1d, case.num + case.den)):
        yield point[: len(case.num)], point[len(case.num) :]


def step_response(num: Any, den: Any, time: Any) -> Any:
    """By partial fractions, for distinct poles."""
    den = np.append(den, 0.0)
    poles = np.roots(den)
    weights = np.polyval(num, poles) / np.polyval(np.polyder(den), poles)
    return (np.exp(np.outer(time, poles)) @ weights).real


def cost_of(case: Case) -> Callable[[Any], float]:
    """The worst load IAE of a PI or noise gain of a PD, with a penalty on passing a limit."""
    time, (ahead, behind) = np.linspace(0, case.seconds, 801), control.pade(case.delay, 4)

    def cost(gains: Any) -> float:
        if is_pi := len(gains) == 2:
            feedback, law_den = gains, [1, 0]
        else:
            kp, kd, tf, c = gains
            reference, feedback, law_den = [kp * tf + c * kd, kp], [kp * tf + kd, kp], [tf, 1]
        law, goal, breach = np.polyval(feedback, S) / np.polyval(law_den, S), 0.0, 0.0
        for num, den in corners(case):
            late = np.convolve(num, ahead)
            closed = np.polyadd(np.convolve(np.convolve(den, behind), law_den), np.convolve(late, feedback))
            if np.roots(closed).real.max() >= 0:
                return 1e6
            sensitivity = 1 / (1 + law * np.polyval(num, S) / np.polyval(den, S) * np.exp(-case.delay * S))
            breach = max(breach, abs(sensitivity).max() / case.limits["ms"] - 1)
            if is_pi:
                goal = max(goal, abs(step_response(np.convolve(late, law_den), closed, time)).sum() * time[1])
                continue
            error = step_response(np.convolve(late, reference), closed, time) - 1
            unsettled = abs(error[time >= case.limits["settling"]]).max() - 0.02
            breach = max(breach, 10 * unsettled, 10 * (error.max() - case.limits["overshoot"] / 100))
            goal = max(goal, abs(law * sensitivity).max())
        return goal * (1 + PENALTY * breach)

    return cost


def main() -> None:
    print("| problem | goal | brute force | servolab |\n|---|---|---|---|")
    for name, case in CASES.items():
        best = differential_evolution(cost_of(case), case.ranges, popsize=8, tol=1e-3, seed=0, polish=False)
        is_pi = len(case.ranges) == 2
        plant: Any = servolab.Plant(case.num, case.den, case.delay)  # type: ignore[arg-type]
        asked = servolab.Specification(**case.limits)
        worst = servolab.design_controller(
            plant, "pi" if is_pi else "pd", specification=asked
        ).check.worst_case
        assert worst
        goal, ours = ("load IAE", worst.iae) if is_pi else ("noise gain", worst.noise_gain)
        print(f"| {name} | {goal} | {best.fun:.4g} | {ours:.4g} |", flush=True)


if __name__ == "__main__":
    main()
