"""What a link must do to carry the protocol: move messages, or just bytes."""

import time
from collections import deque
from collections.abc import Callable
from typing import Protocol

from servolab.link.protocol import Deframer, frame


class Channel(Protocol):
    """Carries messages. It may lose or garble them, never blocks for long, and raises LinkError once gone."""

    trouble: str
    """Why nothing arrives at present and what to do about it, if the link can tell; else empty."""

    def send(self, message: bytes) -> None: ...

    def receive(self, timeout: float) -> bytes | None:
        """The next message, unchecked, or None after ``timeout`` seconds; 0 takes only what is waiting."""

    def close(self) -> None:
        """Release the link. Never raises."""


class Stream(Protocol):
    """Carries bytes, on the same terms as a :class:`Channel`."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout: float) -> bytes:
        """Whatever bytes there are, as soon as there are any; none after ``timeout`` seconds."""

    def close(self) -> None: ...


class StreamChannel:
    """Messages framed on a byte stream, such as a serial port or a TCP connection."""

    trouble = ""

    def __init__(self, stream: Stream, clock: Callable[[], float] = time.perf_counter) -> None:
        self.stream = stream
        self._clock = clock
        self._deframer = Deframer()
        self._waiting: deque[bytes] = deque()

    def send(self, message: bytes) -> None:
        self.stream.write(frame(message))

    def receive(self, timeout: float) -> bytes | None:
        deadline = self._clock() + timeout
        while not self._waiting:
            data = self.stream.read(timeout)
            self._waiting += self._deframer.feed(data)
            if not self._waiting:
                if not data or timeout <= 0:
                    return None
                timeout = max(deadline - self._clock(), 0.0)
        return self._waiting.popleft()

    def close(self) -> None:
        self.stream.close()
