"""This computer's serial ports and CAN interfaces, and what is commonly wrong with one."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from serial.tools.list_ports import comports

from servolab.diagnostic import Diagnostic

_SYSFS = Path("/sys/class")
_CAN_HARDWARE = "280"  # ARPHRD_CAN
_FTDI_VENDOR = 0x0403


@dataclass(frozen=True)
class Port:
    name: str
    description: str
    ftdi: bool = False


def find_ports() -> list[Port]:
    """Serial ports, then SocketCAN interfaces. Never call it in a run: on Windows it can reset a board."""
    serial_ports = [
        Port(found.device, found.description.replace("n/a", "serial port"), found.vid == _FTDI_VENDOR)
        for found in sorted(comports())
    ]
    can_interfaces = [
        Port(folder.name, "SocketCAN, " + ("down" if _attribute(folder / "operstate") == "down" else "up"))
        for folder in sorted(_SYSFS.glob("net/*"))
        if _attribute(folder / "type") == _CAN_HARDWARE
    ]
    return serial_ports + can_interfaces


def check_access(name: str) -> Iterator[Diagnostic]:
    """Whether this user may open a serial port, or a CAN interface is up."""
    if os.path.exists(name) and not os.access(name, os.R_OK | os.W_OK):  # noqa: PTH110 (Path's may raise)
        group = "GROUP"
        with suppress(KeyError, NotImplementedError):
            group = Path(name).group()
        way_out = f"run `sudo usermod -aG {group} $USER` and log in again"
        yield Diagnostic("permissions", "no", f"you may not open {name}", way_out)
    if _attribute(_SYSFS / "net" / Path(name).name / "operstate") == "down":
        way_out = f"run `sudo ip link set {name} up type can bitrate RATE restart-ms 10`"
        yield Diagnostic("interface", "no", f"{name} is down", way_out)


def check_ftdi_latency(name: str, ports: list[Port], round_trip: float) -> Iterator[Diagnostic]:
    """Whether an FTDI adapter holds bytes back. ``round_trip`` is the measured one, in seconds."""
    device = os.path.realpath(name) if name.startswith("/") else name
    timer = _SYSFS / "tty" / Path(device).name / "device" / "latency_timer"
    held = _attribute(timer)
    if held.isdecimal() and int(held) > 1:
        way_out = f"run `echo 1 | sudo tee {timer}`"
        yield Diagnostic("FTDI latency", "doubt", f"the adapter holds bytes for {held} ms", way_out)
    elif not held and round_trip > 0.008 and any(port.ftdi and port.name == device for port in ports):
        way_out = "set its latency timer to 1 ms (Device Manager, Port Settings, Advanced on Windows)"
        yield Diagnostic("FTDI latency", "doubt", "the adapter holds bytes for 16 ms by default", way_out)


def _attribute(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii").strip()
    except (OSError, ValueError):
        return ""
