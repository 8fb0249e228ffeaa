"""Compiles the firmware and the simulated chip."""

import shlex
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from servolab.errors import LinkError

FIRMWARE = Path(__file__).parent.parent / "firmware"
DEFAULT_BAUD = 500_000

_PACKAGES = "make gcc pkg-config gcc-avr avr-libc libsimavr-dev"


@dataclass(frozen=True)
class Build:
    """``image`` is the file that ``make flash`` writes to a board; ``library`` is chip.c."""

    image: Path
    library: Path
    baud: int


def missing_toolchain() -> str | None:
    """Why nothing can be built here, or None if it can."""
    missing = [tool for tool in ("make", "cc", "pkg-config", "avr-gcc") if not shutil.which(tool)]
    if not missing and subprocess.run(["pkg-config", "--exists", "simavr"], check=False).returncode:
        missing = ["simavr"]
    return f"{', '.join(missing)} not found; on Debian, apt install {_PACKAGES}" if missing else None


def build(folder: Path, baud: int = DEFAULT_BAUD) -> Build:
    if reason := missing_toolchain():
        raise LinkError(f"firmware_sim: {reason}")
    _run("make", "-C", FIRMWARE, f"BUILD={folder}", f"BAUD={baud}")
    library, source = folder / "chip.so", Path(__file__).with_name("chip.c")
    simavr = shlex.split(_run("pkg-config", "--cflags", "--libs", "simavr"))
    _run("cc", "-O2", "-shared", "-fPIC", source, "-o", library, *simavr)
    return Build(folder / f"servolab-{baud}.hex", library, baud)


def _run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise LinkError(f"firmware_sim: {command[0]} failed; mend what it says:\n{done.stderr.strip()}")
    return done.stdout
