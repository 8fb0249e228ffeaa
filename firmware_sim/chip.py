"""The simulated ATmega328P of chip.c, seen from its pins."""

import ctypes
from ctypes import c_char_p, c_double, c_int, c_int64, c_uint32, c_void_p

from firmware_sim.build import Build
from servolab.errors import LinkError

FREQUENCY = 16_000_000

# The result's type, then the arguments'.
_SIGNATURES = {
    "chip_open": (c_void_p, c_char_p, c_uint32, c_uint32, c_int64),
    "chip_close": (None, c_void_p),
    "chip_drive": (c_double, c_void_p),
    "chip_send": (None, c_void_p, c_char_p, c_int),
    "chip_receive": (c_int, c_void_p, c_char_p, c_int),
    "chip_run": (c_double, c_void_p, c_uint32, c_int64, c_uint32),
}


class Chip:
    """Powers up with the firmware in its flash, and the encoder standing at ``count``."""

    def __init__(self, build: Build, count: int = 0) -> None:
        self._library = ctypes.CDLL(str(build.library))
        for name, (result, *arguments) in _SIGNATURES.items():
            function = getattr(self._library, name)
            function.restype, function.argtypes = result, arguments
        self._chip = self._library.chip_open(bytes(build.image), FREQUENCY, build.baud, count)
        if not self._chip:
            raise LinkError(f"{build.image}: cannot be loaded; build it again")
        self._received = ctypes.create_string_buffer(4096)

    @property
    def drive(self) -> float:
        """The bridge's present output, from −1 to 1."""
        return self._library.chip_drive(self._chip)

    def send(self, data: bytes) -> None:
        """Queue bytes, which reach the receiver at the baud rate."""
        self._library.chip_send(self._chip, data, len(data))

    def receive(self) -> bytes:
        size = self._library.chip_receive(self._chip, self._received, len(self._received))
        return ctypes.string_at(self._received, size)

    def run(self, seconds: float, count: int, analog_volts: float = 0.0) -> float:
        """Run while the encoder moves evenly to ``count``. Returns the bridge's mean output, −1 to 1."""
        cycles, millivolts = round(seconds * FREQUENCY), round(analog_volts * 1000)
        drive = self._library.chip_run(self._chip, cycles, count, millivolts)
        if drive > 1.5:
            raise LinkError("firmware_sim: the firmware crashed; undo the last change to it")
        return drive

    def close(self) -> None:
        if self._chip:
            self._library.chip_close(self._chip)
            self._chip = None
