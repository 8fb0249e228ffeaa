"""Where a virtual device listens: a pseudo-terminal, or a loopback socket where there is none."""

import os
import select
import socket
import sys
from contextlib import suppress

from servolab.link.descriptor import DescriptorStream


class LoopbackPort:
    """A stream to one host after another. ``name`` is a URL that pyserial opens."""

    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self._host: socket.socket | None = None
        self.name = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def write(self, data: bytes) -> None:
        if self._host:
            with suppress(OSError):
                self._host.send(data)

    def read(self, timeout: float) -> bytes:
        if not select.select([self._host or self._listener], (), (), timeout)[0]:
            return b""
        with suppress(OSError):
            if self._host is None:
                self._host = self._accept()
                return b""
            if data := self._host.recv(4096):
                return data
        self._hang_up()
        return b""

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _accept(self) -> socket.socket:
        host, _ = self._listener.accept()
        host.setblocking(False)
        host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return host

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None


def open_device_port(*, loopback: bool = False) -> DescriptorStream | LoopbackPort:
    """The device's end of a new port; hosts open its ``name``."""
    if not loopback:
        with suppress(OSError):
            return _open_pty()
    return LoopbackPort()


def _open_pty() -> DescriptorStream:
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals")
    import tty

    # The hosts' end stays open here too, or this end would fail whenever a host left.
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)

    def close() -> None:
        os.close(ours)
        os.close(theirs)

    return DescriptorStream(ours, os.ttyname(theirs), close)
