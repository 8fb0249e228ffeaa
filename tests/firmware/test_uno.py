"""The binary that is flashed, in simavr against the simulated motor, on simulated time."""

import subprocess
import sys

import numpy as np
import pytest
from link_contract import DT, StreamContract, tick, ticks

from firmware_sim.build import FIRMWARE, build, missing_toolchain
from firmware_sim.encoder_limit import keeps_count
from firmware_sim.uno import SimulatedUno
from servolab.bench.running import run_controller
from servolab.errors import LinkError
from servolab.link.channel import StreamChannel
from servolab.link.driver import Driver
from servolab.link.drivers import open_link
from servolab.link.protocol import Deframer, Kind, Request, State, decode_reply, encode_request, frame
from servolab.logs.runs import read_run
from servolab.model.storage import load_controller, load_plant, load_rig
from servolab.sim.closed_loop import simulate

MISSING = missing_toolchain()
pytestmark = pytest.mark.skipif(MISSING is not None, reason=f"the firmware's toolchain: {MISSING}")


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return build(tmp_path_factory.mktemp("firmware"))


class UnoBench(SimulatedUno):
    """The contract's bench, and the clock of a run."""

    plugged = True

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._commands = [0.0]
        self.sleep(0.001)
        self.driver = Driver(StreamChannel(self, self.clock), "uno", DT, self.clock)
        self.driver.connect()

    def step(self):
        super().step()
        self._commands.append(self.chip.drive)

    def write(self, data):
        if not self.plugged:
            raise LinkError("uno: the link is gone")
        super().write(data)

    def now(self):
        return self.clock()

    def wait_until(self, deadline, spin):
        self.sleep(deadline - self.clock())
        return self.clock()

    def commands(self):
        return self._commands

    def unplug(self):
        self.plugged = False


@pytest.fixture
def bench(firmware):
    uno = UnoBench(firmware)
    yield uno
    uno.chip.close()


class TestFirmware(StreamContract):
    """The same contract as every driver and device."""


def test_a_closed_loop_matches_the_offline_simulation(bench, repository, tmp_path, monkeypatch):
    rig = load_rig(repository / "hw_configs" / "arduino.toml")
    controller = load_controller(repository / "examples" / "position_pid.toml")
    monkeypatch.setattr("servolab.bench.session.open_link", lambda *_: bench.driver)
    monkeypatch.setattr("servolab.bench.session.Clock", lambda: bench)

    result = run_controller(rig, controller, 10.0, 3.0, tmp_path / "run.csv")

    motor = load_plant(repository / "examples" / "inteco.toml")
    sampling = rig.hardware.sampling(rig.dt, "position")
    expected = simulate(motor, controller, 10.0, 3.0, sampling=sampling, hardware=rig.hardware)
    measured = read_run(result.path).trace
    assert (result.tripped, result.timing.missed) == (None, 0)
    assert measured.position == pytest.approx(
        np.interp(measured.time, expected.time, expected.position), abs=0.2
    )
    assert bench.servo.angle == pytest.approx(10.0, abs=0.05)
    assert bench.chip.drive == 0


@pytest.mark.parametrize("command", [1.0, -1.0, 0.5, -0.25, 1 / 1024, -1 / 1024, 0.0004, 0.0])
def test_the_pwm_is_the_nearest_of_1024_widths(bench, command):
    bench.driver.arm()
    tick(bench, command)
    assert bench.chip.drive == round(command * 1024) / 1024


@pytest.mark.parametrize("command", [1.0, -1.0])
def test_the_tachogenerator_is_read_through_the_divider(bench, command):
    bench.driver.arm()
    readings = ticks(bench, command, 150)[-10:]
    volts = np.mean([reading.tacho_volts for reading in readings])
    assert abs(bench.servo.speed) > 50
    assert volts * 20.4 == pytest.approx(bench.servo.speed, rel=0.08)


def test_no_edge_is_lost_up_to_the_stated_rate(firmware):
    assert keeps_count(firmware, edge_rate=190_000, tick_rate=200)
    assert not keeps_count(firmware, edge_rate=250_000, tick_rate=200)


def test_an_encoder_that_starves_the_chip_resets_it_with_the_motor_off(bench):
    bench.driver.arm()
    tick(bench, 0.5)
    for millisecond in range(1, 51):
        bench.chip.run(0.001, count=400 * millisecond)
    assert bench.chip.drive == 0
    bench.chip.send(frame(encode_request(Request(Kind.COMMAND, 1, 9999))))
    bench.chip.run(0.002, count=400 * 50)
    (reply,) = map(decode_reply, Deframer().feed(bench.chip.receive()))
    assert (reply.state, reply.refused) == (State.BOOTED, True)


def test_the_slowest_baud_rate_carries_a_default_rig(tmp_path):
    assert keeps_count(build(tmp_path, 115200), edge_rate=113_000, tick_rate=200)
    with pytest.raises(LinkError, match="115200 or more"):
        build(tmp_path, 57600)


def test_flashing_writes_the_image_that_is_simulated(firmware):
    make = ["make", "--dry-run", "-C", FIRMWARE, f"BUILD={firmware.image.parent}", "flash"]
    plan = subprocess.run([*make, "PORT=/dev/example"], capture_output=True, text=True, check=True).stdout
    assert f"-P /dev/example -b 115200 -U flash:w:{firmware.image}:i" in plan
    assert "no port is named" in subprocess.run(make, capture_output=True, text=True, check=False).stderr


def test_the_serial_driver_reaches_the_firmware_in_real_time(repository):
    command = [sys.executable, "-m", "firmware_sim"]
    with subprocess.Popen(command, cwd=repository, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            rig = load_rig(repository / "hw_configs" / "arduino.toml")
            with open_link(rig, simulator.stdout.readline().strip()) as driver:
                first, second = driver.probe(30), driver.probe(30)
        finally:
            simulator.terminate()
    assert second.time > first.time
    assert simulator.returncode == 0
