"""A proxy and its clients on loopback sockets, in one thread and on a fake clock."""

from contextlib import ExitStack, closing

from fake_link import FakeRig
from link_benches import PATIENCE
from link_contract import DT

from servolab.link.channel import StreamChannel
from servolab.link.driver import Driver
from servolab.link.protocol import Deframer, decode_request
from servolab.link.proxy.access import Address
from servolab.link.proxy.client import SocketStream, take_control
from servolab.link.proxy.server import ProxyServer, listen

REPLY_FRAME = 18


class Client:
    """The driver's stream. It lets the proxy take its turn, and waits in real time only for what is sent."""

    def __init__(self, bench):
        self.bench, self.plugged, self.admitted = bench, True, False
        self.stream = SocketStream(bench.address)
        self._requests, self._under_way = Deframer(), 0
        bench.server.poll(PATIENCE)

    def write(self, data):
        if self.plugged:
            self.stream.write(data)
            if self.bench.server:
                self.bench.server.poll(PATIENCE)
            self._under_way += REPLY_FRAME * sum(map(bool, map(decode_request, self._requests.feed(data))))

    def read(self, timeout):
        if self.admitted and self._under_way <= 0:
            self.bench.sleep(timeout)
            return b""
        data = self.stream.read(PATIENCE)
        self._under_way -= len(data) * self.admitted
        return data

    def close(self):
        self.stream.close()


class ProxyBench(ExitStack):
    """``card`` turns the simulated motor into a context manager for the board to serve."""

    def __init__(self, card=None, token=b""):
        super().__init__()
        self.rig, self.reports = FakeRig(), []
        board = self.enter_context(card(self.rig.board)) if card else self.rig.board
        listener = self.enter_context(listen(Address(port=0)))
        self.address = Address(port=listener.getsockname()[1])
        self.server = ProxyServer(listener, board, token, self.reports.append, self.rig.clock)
        self.callback(self.reset)

    def dial(self):
        return self.enter_context(closing(Client(self)))

    def connect(self, token=b""):
        """Become the bench's ``client`` and ``driver``."""
        client = self.dial()
        channel = StreamChannel(client, self.rig.clock)
        take_control(channel, self.address, token)
        client.admitted = True
        self.client, self.driver = client, Driver(channel, "proxy", DT, self.rig.clock)
        self.driver.connect()
        return self.driver

    def sleep(self, seconds):
        self.rig.now += seconds
        if self.server:
            self.server.poll(0)

    def commands(self):
        return [command for _, command in self.rig.board.commands]

    def unplug(self):
        """A pulled cable closes nothing: the bytes just stop."""
        self.client.plugged = False

    def reset(self):
        """End the proxy."""
        if self.server:
            self.server.close()
            self.server = None
