"""A device on a CAN bus that is not there: python-can's ``virtual`` one, or a pretended slcan adapter's."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from servolab.link.device import Device
from servolab.link.process import DEVICE_PRIORITY, realtime_priority
from servolab.link.protocol import CAN_REPLY_ID, CAN_REQUEST_ID, can_frames

if TYPE_CHECKING:
    import can

_SLCAN_FRAME = re.compile(rb"t([0-9A-F]{3})8([0-9A-F]{16})")


class CanNode:
    """A device with its two identifiers."""

    def __init__(
        self, device: Device, request_id: int = CAN_REQUEST_ID, reply_id: int = CAN_REPLY_ID
    ) -> None:
        self.device, self.request_id, self.reply_id = device, request_id, reply_id
        self._unfinished = b""

    def answer_frame(self, identifier: int, data: bytes) -> list[bytes]:
        """The data of the frames to send back."""
        reply = self.device.answer(data) if identifier == self.request_id else None
        return can_frames(reply or b"")

    def answer_bus(self, bus: "can.BusABC", timeout: float) -> None:
        """Wait up to ``timeout`` seconds for a frame, and answer it."""
        import can  # here, so that the serial device starts without it

        if request := bus.recv(timeout):
            for data in self.answer_frame(request.arbitration_id, bytes(request.data)):
                bus.send(can.Message(arbitration_id=self.reply_id, is_extended_id=False, data=data))

    def answer_slcan(self, data: bytes) -> bytes:
        """Act on the next bytes of slcan's text lines and return those that an adapter would send back."""
        *lines, rest = (self._unfinished + data).split(b"\r")
        self._unfinished = rest[:64]
        return b"".join(map(self._answer_line, lines))

    def _answer_line(self, line: bytes) -> bytes:
        if not (found := _SLCAN_FRAME.fullmatch(line)):
            return b"\r"  # acknowledges a setting, such as the bit rate
        frames = self.answer_frame(int(found[1], 16), bytes.fromhex(found[2].decode()))
        replies = (f"t{self.reply_id:03X}{len(data)}{data.hex().upper()}\r" for data in frames)
        return b"z\r" + "".join(replies).encode()


@contextmanager
def on_virtual_bus(node: CanNode) -> Iterator[str]:
    """Serve ``node`` from a thread, since that bus exists inside one process only. Gives its channel."""
    import can

    channel, done = f"servolab-{id(node):x}", threading.Event()

    def serve(bus: can.BusABC) -> None:
        with realtime_priority(DEVICE_PRIORITY):
            while not done.is_set():
                node.answer_bus(bus, node.device.watch())

    with can.Bus(channel, "virtual", ignore_config=True) as bus:
        thread = threading.Thread(target=serve, args=[bus], name="virtual CAN device", daemon=True)
        thread.start()
        try:
            yield channel
        finally:
            done.set()
            thread.join()
