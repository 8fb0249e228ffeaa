import math
import shutil
import subprocess
from dataclasses import replace

import control
import numpy as np
import pytest
from fake_bench import FakeBench
from scipy.io import loadmat

from servolab.errors import InputError
from servolab.export.standard_form import standard_form
from servolab.export.writing import export_controller
from servolab.logs.runs import read_run
from servolab.model.controller import Pid, TransferController
from servolab.model.motor import INTECO, Motor
from servolab.model.sampling import Sampling
from servolab.sim.closed_loop import simulate

SAMPLING = Sampling(0.005, 0.005)
POSITION = {"loop": "position", "friction": 0.07, "rest_band": 0.005, "sampling": SAMPLING}
PID = Pid(0.25, 0.4, 0.05, 0.02, 0.4, 0.1, **POSITION, origin="*/ #error ??/\n")
CONTROLLERS = [
    PID,
    replace(PID, ki=0.0, rest_band=0.0),
    Pid(0.05, 0.2, loop="speed", friction=0.07, sampling=SAMPLING),
    TransferController((2.75, 12.9, 20.0), (1.0, 50.0, 0.0), (5.0, 20.0), **POSITION),
    TransferController((0.05,), (1.0,), loop="speed", sampling=SAMPLING),
]
HARNESS = """
#include <stdio.h>
#include "2 my-servo.h"
int main(void) {
    servo_2_my_servo_state state;
    double reference, measurement;
    for (int tick = 0; scanf("%lf %lf", &reference, &measurement) == 2; tick++) {
        if (tick == 0) servo_2_my_servo_reset(&state, measurement, 0);
        printf("%.17g\\n", (double)servo_2_my_servo_update(&state, reference, measurement));
    }
}
"""


@pytest.fixture
def compiled(tmp_path):
    if not shutil.which("cc"):
        pytest.skip("no C compiler")

    def commands(controller, references, measurements, **options):
        export_controller(controller, tmp_path / "2 my-servo.c", **options)
        (tmp_path / "main.c").write_text(HARNESS)
        flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
        subprocess.run(["cc", *flags, "main.c", "2 my-servo.c", "-o", "loop"], cwd=tmp_path, check=True)
        rows = "".join(f"{r:.17g} {y:.17g}\n" for r, y in zip(references, measurements, strict=True))
        printed = subprocess.run([tmp_path / "loop"], input=rows, capture_output=True, text=True, check=True)
        return np.array(printed.stdout.split(), dtype=float)

    return commands


def saturating_run(controller):
    return simulate(INTECO, controller, lambda t: 150.0 if t < 5 else -3 * min(t, 8), 12.0)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_the_c_controller_repeats_a_run_through_saturation_and_rest(compiled, controller):
    run = saturating_run(controller)
    assert abs(run.command).max() == 1
    commands = compiled(controller, run.reference, run.measurement(controller.loop))
    assert commands == pytest.approx(run.command, abs=1e-10)


def test_the_c_controller_repeats_a_recorded_run(compiled, monkeypatch, tmp_path):
    run = read_run(FakeBench(monkeypatch, tmp_path).run(PID, reference=30.0).path)
    commands = compiled(run.controller, run.trace.reference, run.trace.position)
    assert commands == pytest.approx(run.trace.command, abs=1e-10)


def test_single_precision_stays_within_a_percent_of_full_command(compiled):
    run = saturating_run(PID)
    assert compiled(PID, run.reference, run.position, single=True) == pytest.approx(run.command, abs=0.01)


def test_the_c_controller_answers_a_broken_reading_with_zero_and_carries_on(compiled):
    clean = compiled(PID, [1, 1], [0, 0.1])
    broken = compiled(PID, [1, 1, 1, 1], [0, math.nan, math.inf, 0.1])
    assert list(broken) == [clean[0], 0, 0, clean[1]]


def test_standard_form():
    assert standard_form(Pid(2, 4, 1, 0.05)) == {"Kp": 2, "Ti": 0.5, "Td": 0.5, "N": 10}
    assert standard_form(Pid(2)) == {"Kp": 2, "Ti": math.inf, "Td": 0, "N": math.inf}
    assert standard_form(Pid(ki=1)) == {}


def test_the_mat_file_holds_the_controller_plant_and_run(tmp_path):
    run = simulate(INTECO, PID, 1.0, 0.1)
    export_controller(PID, tmp_path / "servo.mat", plant=Motor((170, 190), 0.9), trace=run)
    saved = loadmat(tmp_path / "servo.mat", simplify_cells=True)
    assert (saved["Kp"], saved["Ti"], saved["N"], saved["dt"]) == pytest.approx((0.25, 0.625, 10, 0.005))
    z = 0.3 + 0.4j
    by_hand = 0.25 + 0.4 * 0.0025 * (z + 1) / (z - 1) + 0.05 * (z - 1) / (0.025 * z - 0.02)
    assert control.tf(saved["num_z"], saved["den_z"], 0.005)(z) == pytest.approx(by_hand)
    assert list(saved["plant"]["den"]) == [0.9, 1, 0]
    assert list(saved["corners"]["num"]) == [170, 190]
    assert list(saved["measured"]["position"]) == list(run.position)


@pytest.mark.parametrize(("existing", "asked"), [("log.mat", "log.mat"), ("main.c", "main.h")])
def test_only_an_earlier_export_is_overwritten(tmp_path, existing, asked):
    (tmp_path / existing).write_text("precious")
    with pytest.raises(InputError, match="would be lost"):
        export_controller(PID, tmp_path / asked)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    (tmp_path / existing).unlink()
    assert export_controller(PID, tmp_path / asked) == export_controller(PID, tmp_path / asked)


def test_the_command_asks_for_a_sample_time_and_prints_the_standard_form(servolab, repository, tmp_path):
    arguments = ("export", repository / "examples/position_pid.toml", "-o", tmp_path / "servo.c")
    refused = servolab(*arguments)
    assert (refused.status, "--dt" in refused.stderr) == (2, True)
    assert servolab(*arguments, "--dt", 0.002, "--json").json["standard"]["Td"] == pytest.approx(0.2)
    assert "SERVO_DT 0.002" in (tmp_path / "servo.h").read_text()
