"""How reading a log scales, beside numpy.loadtxt on the same clean CSV file.

python experiments/benchmark_reading.py [ROWS]
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from servolab.logs.reading import read_log

FORMS = {
    "clean CSV": ("time,u,speed\n", "{:.3f},{:.2f},{:.2f}\n", "."),
    "decimal commas": ("Zeit;PWM;Drehzahl\n", "{:.3f};{:.2f};{:.2f}\n", ","),
    "labelled lines": ("", "t: {:.3f} s, pwm: {:.2f}, speed: {:.2f} rpm\n", "."),
}
BLOCK = 5000


def write(path: Path, form: str, rows: int) -> None:
    """A square wave at 1 kHz, and a noisy first-order answer."""
    header, template, decimal = FORMS[form]
    generator = np.random.default_rng(0)
    rise = -np.expm1(-np.arange(BLOCK) / 300)
    with path.open("w") as file:
        file.write(header)
        for start in range(0, rows, BLOCK):
            on = start // BLOCK % 2 == 0
            speed = 150 * (rise if on else 1 - rise) + generator.normal(0, 1, BLOCK)
            columns = (start + np.arange(BLOCK)) / 1000, np.full(BLOCK, 0.8 * on), speed
            lines = map(template.format, *(column.tolist() for column in columns))
            file.write("".join(lines).replace(".", decimal))


def seconds(read: Callable[[Path], object], path: Path) -> float:
    start = time.process_time()
    read(path)
    return time.process_time() - start


def megabytes(path: Path) -> float:
    tracemalloc.start()
    read_log(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main(largest: int) -> None:
    print(f"{'form':16}{'rows':>12}{'CPU s':>8}{'× loadtxt':>11}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.txt"
        for rows in (largest // 10, largest):
            write(path, "clean CSV", rows)
            peer = seconds(lambda file: np.loadtxt(file, delimiter=",", skiprows=1), path)
            for form in FORMS:
                if form != "clean CSV":
                    write(path, form, rows)
                own = seconds(read_log, path)
                # Tracing slows the per-line work of the other forms too much to be worth waiting for.
                peak = f"{megabytes(path):.0f}" if form == "clean CSV" else ""
                print(f"{form:16}{rows:12,}{own:8.2f}{own / peer:11.1f}{peak:>9}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000)
