"""A board served over TCP to one client at a time. One thread, which never blocks, is also the watchdog."""

import hmac
import secrets
import selectors
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from servolab.errors import LinkError
from servolab.link.device import Board, Device
from servolab.link.protocol import Deframer, State, frame
from servolab.link.proxy.access import CHALLENGE_SIZE, GREETING, Address, Verdict, proof
from servolab.link.proxy.standby import BEAT_EVERY

# Seconds of silence after which a client gives way to another: a pulled cable closes no connection.
IDLE_LIMIT = 5.0
_MOST_CALLERS = 16
# A wait on Windows can end a whole timer tick late.
_TIMER_SLACK = 0.016 if sys.platform == "win32" else 0.0


def listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address.endpoint, family=family)
    except (OSError, ValueError, TypeError) as error:
        raise LinkError(
            f"{address}: cannot listen there ({error}); stop the proxy that is already running, "
            "or choose another `host` or `port`"
        ) from error


@dataclass
class _Caller:
    """A connection that has yet to answer its challenge."""

    challenge: bytes = field(default_factory=lambda: secrets.token_bytes(CHALLENGE_SIZE))
    deframer: Deframer = field(default_factory=Deframer)


class ProxyServer:
    """Serves ``board`` on ``listener``. An empty ``token`` admits every client that speaks the greeting.

    ``report`` hears of clients coming and going, only while the motor is off, since printing can block.
    """

    def __init__(
        self,
        listener: socket.socket,
        board: Board,
        token: bytes,
        report: Callable[[str], None] = lambda _: None,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._device = Device(board, clock)
        self._listener, self._token, self._report, self._clock = listener, token, report, clock
        self._callers: dict[socket.socket, _Caller] = {}
        self._client: socket.socket | None = None
        self._heard = clock()
        self._bell, self._bell_push = socket.socketpair()
        self._interrupted = False
        self._selector = selectors.DefaultSelector()
        self._attend(listener, self._accept)
        self._attend(self._bell, self._hear_bell)

    def serve(self, beat: Callable[[bool], None] | None = None) -> None:
        """Until :meth:`interrupt`, or until the board fails. ``beat`` hears often if the motor is armed."""
        told, told_at = False, self._clock()
        while not self._interrupted:
            self.poll(min(self._device.watch() - _TIMER_SLACK, BEAT_EVERY))
            armed = self._device.state is State.ARMED
            if beat and (armed != told or self._clock() - told_at >= BEAT_EVERY):
                beat(armed)
                told, told_at = armed, self._clock()

    def poll(self, timeout: float) -> None:
        """Deal with what arrives within ``timeout`` seconds, and run the watchdog."""
        for key, _ in self._selector.select(timeout):
            key.data(key.fileobj)
        self._device.watch()

    def interrupt(self) -> None:
        """End :meth:`serve` at once. Safe in a signal handler or another thread."""
        with suppress(OSError):
            self._bell_push.send(b"!")

    def close(self) -> None:
        """Zero the motor, then hang up."""
        try:
            self._device.stop()
        finally:
            for connection in (*self._callers, self._client, self._bell, self._bell_push):
                if connection:
                    connection.close()
            self._selector.close()

    def _attend(self, connection: socket.socket, handler: Callable[[socket.socket], None]) -> None:
        connection.setblocking(False)
        self._selector.register(connection, selectors.EVENT_READ, handler)

    def _hear_bell(self, _: socket.socket) -> None:
        self._interrupted = True

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        if len(self._callers) >= _MOST_CALLERS:
            self._hang_up(next(iter(self._callers)))
        caller = self._callers[connection] = _Caller()
        self._attend(connection, self._hear)
        with suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if not _send(connection, frame(GREETING + caller.challenge)):
            self._hang_up(connection)

    def _hear(self, connection: socket.socket) -> None:
        if connection is not self._client and connection not in self._callers:
            return  # hung up on earlier in this poll
        try:
            data = connection.recv(1024)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._hang_up(connection)
        elif connection is self._client:
            self._heard = self._clock()
            if not _send(connection, self._device.answer_stream(data)):
                self._hang_up(connection)
        elif answers := self._callers[connection].deframer.feed(data):
            self._judge(connection, answers[0])

    def _judge(self, connection: socket.socket, answer: bytes) -> None:
        verdict = self._verdict(self._callers[connection].challenge, answer)
        if _send(connection, frame(verdict.value)) and verdict is Verdict.WELCOME:
            if self._client:
                self._hang_up(self._client)
            del self._callers[connection]
            self._client, self._heard = connection, self._clock()
            self._report("a client has taken control")
        else:
            self._hang_up(connection)
            if self._device.state is not State.ARMED:
                self._report(f"a client was refused: {verdict.value.decode()}")

    def _verdict(self, challenge: bytes, answer: bytes) -> Verdict:
        expected = proof(self._token, challenge)
        if not (hmac.compare_digest(answer, expected) if self._token else len(answer) == len(expected)):
            return Verdict.WRONG_TOKEN
        if self._client and self._clock() - self._heard < IDLE_LIMIT:
            return Verdict.BUSY
        return Verdict.WELCOME

    def _hang_up(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        connection.close()
        self._callers.pop(connection, None)
        if connection is self._client:
            self._client = None
            self._device.stop()
            self._report("the client has left, and the motor is off")


def _send(connection: socket.socket, data: bytes) -> bool:
    """False if the peer has gone, or has stopped reading."""
    try:
        return connection.send(data) == len(data)
    except OSError:
        return False
