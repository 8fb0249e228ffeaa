"""Benches for the contract suite: real ports and buses, with the device run in step on a fake clock.

Bytes and frames pass through the operating system, pyserial and python-can. Since the bench knows what is
under way, it waits for that in real time and for nothing else, so load on the computer changes no result.
"""

import itertools
import os
import time

import can
import pytest
from fake_link import FakeRig
from link_contract import DT

from servolab.link.can_link import CanChannel, CanSettings
from servolab.link.channel import StreamChannel
from servolab.link.device_ports import open_device_port
from servolab.link.driver import Driver
from servolab.link.serial_link import open_stream
from servolab.link.virtual_can import CanNode

PATIENCE = 30.0  # real seconds for something that is certain to come
_CHANNELS = (f"bench-{number}" for number in itertools.count())

needs_pty = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals here")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never came"
        time.sleep(0.0005)
    return result


def read_exactly(port, size):
    data = b""
    while len(data) < size:
        data += wait_until(lambda: port.read(0.01))
    return data


class Bench(FakeRig):
    plugged = True

    def connect(self, channel):
        self.driver = Driver(channel, "bench", DT, self.clock)
        self.driver.connect()

    def commands(self):
        return [command for _, command in self.board.commands]

    def unplug(self):
        if self.plugged:
            self.plugged = False
            self.pull_cable()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.driver.close()
        self.unplug()


class SerialBench(Bench):
    """Is itself the stream, around the serial driver's."""

    def __init__(self, *, loopback):
        super().__init__()
        self.port = open_device_port(loopback=loopback)
        self.stream = open_stream(self.port.name, 115200)
        self._under_way = 0
        self.connect(StreamChannel(self, self.clock))

    def write(self, data):
        self.stream.write(data)
        if self.plugged:
            answer = self.device.answer_stream(read_exactly(self.port, len(data)))
            self.port.write(answer)
            self._under_way += len(answer)

    def read(self, timeout):
        if self.plugged and not self._under_way:
            self.sleep(timeout)
            return b""
        data = self.stream.read(PATIENCE)
        self._under_way -= len(data)
        return data

    def close(self):
        self.stream.close()

    def pull_cable(self):
        self.port.close()


class CanBench(Bench):
    """Is itself the channel, around the CAN driver's."""

    @property
    def trouble(self):
        return self.channel.trouble

    def reset(self):
        super().reset()
        self.node = CanNode(self.device)

    def send(self, message):
        self.channel.send(message)
        if self.plugged:
            self.serve(message)

    def receive(self, timeout):
        while (message := self.channel.receive(0)) is None and self.unread():
            pass
        if message is None:
            self.sleep(timeout)
        return message

    def close(self):
        self.channel.close()


class VirtualCanBench(CanBench):
    def __init__(self):
        super().__init__()
        name = next(_CHANNELS)
        self.bus = can.Bus(name, "virtual", ignore_config=True)
        self.channel = CanChannel(CanSettings("virtual", name))
        self.connect(self)

    def serve(self, message):
        self.node.answer_bus(self.bus, 0)

    def unread(self):
        return self.channel.bus.queue.qsize()

    def pull_cable(self):
        self.bus.shutdown()


class SlcanBench(CanBench):
    def __init__(self):
        super().__init__()
        self.port = open_device_port()
        self.channel = CanChannel(CanSettings("slcan", self.port.name, options={"sleep_after_open": 0}))
        opening = b""
        while opening.count(b"O\r") < 2:  # once after setting the bit rate, and once more
            opening += read_exactly(self.port, 1)
        self.deliver(self.node.answer_slcan(opening))
        self.connect(self)

    def serve(self, message):
        self.deliver(self.node.answer_slcan(read_exactly(self.port, len("t1208\r") + 2 * len(message))))

    def deliver(self, text):
        """Have the adapter send ``text``, and wait until the host could read it."""
        expected = self.unread() + len(text)
        self.port.write(text)
        wait_until(lambda: self.unread() >= expected)

    def unread(self):
        return self.channel.bus.serialPortOrig.in_waiting

    def pull_cable(self):
        self.port.close()
