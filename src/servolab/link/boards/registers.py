"""A PCI card's 32-bit registers in I/O space: through sysfs on Linux, the vendor's library on Windows."""

import ctypes
import os
import sys
from pathlib import Path
from typing import Protocol

from servolab.errors import LinkError


class Registers(Protocol):
    """Offsets are in bytes. Each call is one access on the bus."""

    def read(self, offset: int) -> int: ...

    def write(self, offset: int, value: int) -> None: ...

    def close(self) -> None: ...


class SysfsRegisters:
    """BAR2 of the card whose sysfs folder is ``device``, locked against a second proxy."""

    def __init__(self, device: Path) -> None:
        self._path = device / "resource2"
        if sys.platform == "win32":
            raise LinkError(f"{device}: Windows has no sysfs; name the vendor's library in place of device")
        import fcntl

        try:
            self._file = self._path.open("r+b", buffering=0)
        except OSError as error:
            raise LinkError(
                f"{self._path}: cannot be opened ({error.strerror}); "
                "find the card with `lspci -D`, and give this user write access to that file"
            ) from error
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self._file.close()
            raise LinkError(f"{self._path}: in use by another proxy; stop that one first") from error

    def read(self, offset: int) -> int:
        try:
            word = os.pread(self._file.fileno(), 4, offset)
        except OSError as error:
            raise self._failure(offset, error.strerror) from error
        if len(word) != 4:
            raise self._failure(offset, "outside the card's I/O space")
        return int.from_bytes(word, sys.byteorder)

    def write(self, offset: int, value: int) -> None:
        try:
            written = os.pwrite(self._file.fileno(), value.to_bytes(4, sys.byteorder), offset)
        except OSError as error:
            raise self._failure(offset, error.strerror) from error
        if written != 4:
            raise self._failure(offset, "outside the card's I/O space")

    def close(self) -> None:
        self._file.close()

    def _failure(self, offset: int, cause: str | None) -> LinkError:
        return LinkError(
            f"{self._path}: register {offset:#04x} cannot be reached ({cause}); "
            "check the register map, and that kernel lockdown (Secure Boot) is off"
        )


class VendorRegisters:
    """A card as INTECO's RTDACAPI ``library`` finds it; the first has ``index`` 0."""

    def __init__(self, library: str, index: int) -> None:
        try:
            api = ctypes.CDLL(library)
            count_boards, locate = api.NoOfDetectedBoards, api.BoardLocation
            self._read, self._write = api.ReadDWord, api.WriteDWord
        except (OSError, AttributeError) as error:
            raise LinkError(
                f"{library}: cannot be loaded ({error}); give the full path of RTDACAPI.dll, "
                "in its 64-bit version: servolab needs a 64-bit Python, which cannot load a 32-bit one"
            ) from error
        self._read.argtypes, self._read.restype = [ctypes.c_int], ctypes.c_uint32
        self._write.argtypes = [ctypes.c_int, ctypes.c_uint32]
        if (found := count_boards()) < 1:
            raise LinkError(f"{library}: finds no RT-DAC card; check that the vendor's driver is installed")
        bus, slot, vendor, device, base = (ctypes.c_uint32() for _ in range(5))
        if index < found:
            if hasattr(api, "SelectBoard"):  # programs for this card call it first; not every library has it
                api.SelectBoard(index)
            locate(index, *map(ctypes.byref, (bus, slot, vendor, device, base)))
        self._base = base.value & 0xFFFF
        if not self._base:
            raise LinkError(f"{library}: has no card at index {index} among {found}; change index")

    def read(self, offset: int) -> int:
        return self._read(self._base + offset)

    def write(self, offset: int, value: int) -> None:
        self._write(self._base + offset, value)

    def close(self) -> None:
        """The library keeps nothing open."""
