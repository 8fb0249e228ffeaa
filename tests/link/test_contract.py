"""The serial and CAN drivers against the contract."""

import pytest
from link_benches import SerialBench, SlcanBench, VirtualCanBench, needs_pty
from link_contract import LinkContract, StreamContract


@needs_pty
class TestSerialOnPty(StreamContract):
    @pytest.fixture
    def bench(self):
        with SerialBench(loopback=False) as bench:
            yield bench


class TestSerialOnLoopback(StreamContract):
    @pytest.fixture
    def bench(self, mocker):
        mocker.patch("serial.urlhandler.protocol_socket.time")  # it sleeps 0.3 s at each close
        with SerialBench(loopback=True) as bench:
            yield bench


class TestVirtualCan(LinkContract):
    @pytest.fixture
    def bench(self):
        with VirtualCanBench() as bench:
            yield bench


@needs_pty
class TestSlcanOnPty(LinkContract):
    @pytest.fixture
    def bench(self):
        with SlcanBench() as bench:
            yield bench
