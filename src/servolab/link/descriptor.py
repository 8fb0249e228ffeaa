"""Bytes through a POSIX file descriptor, with as few system calls as a tick allows."""

import os
import select
from collections.abc import Callable

from servolab.errors import LinkError


def link_gone(name: str, cause: object) -> LinkError:
    return LinkError(f"{name}: the link is gone ({cause}); check the cable and the device's power")


class DescriptorStream:
    """A stream over an open, non-blocking descriptor, which ``close`` releases."""

    def __init__(self, descriptor: int, name: str, close: Callable[[], None]) -> None:
        self.name = name
        self._descriptor, self._close = descriptor, close

    def write(self, data: bytes) -> None:
        try:
            os.write(self._descriptor, data)
        except BlockingIOError:
            pass  # The far end is not reading. Kept for later, the frame would only be stale.
        except OSError as error:
            raise link_gone(self.name, error.strerror) from error

    def read(self, timeout: float) -> bytes:
        try:
            if not select.select([self._descriptor], (), (), timeout)[0]:
                return b""
            data = os.read(self._descriptor, 4096)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise link_gone(self.name, error.strerror) from error
        if not data:
            raise link_gone(self.name, "unplugged, or another program is reading the port")
        return data

    def close(self) -> None:
        self._close()
