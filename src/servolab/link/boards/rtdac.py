"""INTECO's RT-DAC4/PCI. Each FPGA image has its own register map, so none is assumed here."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

from servolab.errors import InputError, LinkError
from servolab.link.boards.registers import Registers, SysfsRegisters, VendorRegisters
from servolab.model.checks import require_not_negative

_IO_SPACE = 256  # bytes: the most that PCI gives an I/O BAR
_PWM_MODES = {8: 0, 12: 1}
_START_CONVERSION, _END_CONVERSION = (6, 7, 5, 1), 7
_CONVERSION_POLLS = 1000  # each takes about 1 µs on the bus
_VOLTS_PER_STEP = 20 / 4096


@dataclass(frozen=True)
class RegisterMap:
    """Byte offsets in BAR2. An image with one PWM channel or one encoder has no register to select it."""

    version: int
    pwm_mode: int
    pwm_prescaler: int
    pwm_width: int
    encoder_count: int
    pwm_select: int | None = None
    encoder_select: int | None = None
    encoder_reset: int | None = None
    digital_direction_low: int | None = None
    digital_direction_high: int | None = None
    digital_value_low: int | None = None
    digital_value_high: int | None = None
    adc_select: int | None = None
    adc_control: int | None = None
    adc_result: int | None = None

    def __post_init__(self) -> None:
        names: dict[int, str] = {}
        for name, offset in self.offsets.items():
            if offset % 4 or not 0 <= offset < _IO_SPACE:
                raise InputError(f"{name} must be a multiple of 4 from 0x00 to 0xFC, not {offset:#04x}")
            if names.setdefault(offset, name) != name:
                raise InputError(f"{names[offset]} and {name} are both at {offset:#04x}; correct one")

    @property
    def offsets(self) -> dict[str, int]:
        """Of the registers that this image has."""
        return {name: offset for name, offset in asdict(self).items() if offset is not None}


@dataclass(frozen=True)
class RtDacSettings:
    """The ``[link.rtdac]`` table.

    Attributes
    ----------
    direction_line, forward_level : the digital line that turns the motor round, and its level for forward.
    output_bit : the value of a digital direction bit that makes its line an output.
    packed : the direction and brake lines are bits of the ``pwm_mode`` register, whose bit 0 is the mode.
    image_version : the FPGA image that ``registers`` describes. Nothing is written to any other.
    device : the card's sysfs folder, on Linux.
    library, index : the vendor's library and its number for the card, on Windows.
    brake_line, brake_level : the digital line that brakes the drive, if any, and its level for braking.
    """

    registers: RegisterMap
    direction_line: int
    forward_level: Literal[0, 1]
    output_bit: Literal[0, 1] | None = None
    packed: bool = False
    image_version: int | None = None
    device: Path | None = None
    library: str | None = None
    index: int = 0
    brake_line: int | None = None
    brake_level: Literal[0, 1] = 1
    pwm_channel: int = 0
    pwm_prescaler: int = 0
    encoder_channel: int = 0
    tacho_channel: int | None = None

    def __post_init__(self) -> None:
        require_not_negative(index=self.index)
        highest = {"direction_line": 31, "brake_line": 31, "pwm_channel": 31, "encoder_channel": 31}
        highest |= {"tacho_channel": 15, "pwm_prescaler": 0xFFFF, "image_version": 0xFFFE}
        for name, limit in highest.items():
            if (value := getattr(self, name)) is not None and not 0 <= value <= limit:
                raise InputError(f"{name} must be from 0 to {limit}, not {value}")
        if self.brake_line == self.direction_line:
            raise InputError(f"brake_line and direction_line are both {self.brake_line}; correct one")
        if (self.device is None) == (self.library is None):
            raise InputError("needs either device (Linux) or library (Windows); give one of them")
        if self.packed and 0 in (self.direction_line, self.brake_line):
            raise InputError("bit 0 of a packed register is the PWM's mode; give the lines' bits from 1 up")
        if not self.packed and self.output_bit is None:
            raise InputError("output_bit is missing; add it")
        if missing := sorted(self._registers_used() - self.registers.offsets.keys()):
            raise InputError(f"registers.{missing[0]} is missing; add it")

    def _registers_used(self) -> set[str]:
        """Of those that a map may leave out."""
        lines = () if self.packed else {self.direction_line, self.brake_line}
        used = {_digital(kind, line) for line in lines if line is not None for kind in ("direction", "value")}
        used |= {"pwm_select"} if self.pwm_channel else set()
        used |= {"encoder_select"} if self.encoder_channel else set()
        return used | (set() if self.tacho_channel is None else {"adc_select", "adc_control", "adc_result"})

    def open_registers(self) -> Registers:
        if self.device is not None:
            return SysfsRegisters(self.device)
        return VendorRegisters(str(self.library), self.index)


def _digital(kind: str, line: int) -> str:
    return f"digital_{kind}_{'high' if line >= 16 else 'low'}"


@contextmanager
def open_rtdac(settings: RtDacSettings, pwm_bits: int) -> Iterator["RtDacBoard"]:
    """The board with its PWM at zero, on the way in and on every way out."""
    with closing(settings.open_registers()) as card, closing(RtDacBoard(card, settings, pwm_bits)) as board:
        yield board


class RtDacBoard:
    """One PWM channel with its direction and brake lines, one encoder and one analogue input."""

    def __init__(self, registers: Registers, settings: RtDacSettings, pwm_bits: int) -> None:
        if pwm_bits not in _PWM_MODES:
            raise InputError(f"[hardware]: the RT-DAC's pwm_bits is 8 or 12, not {pwm_bits}; correct it")
        self._registers, self._settings, self._map = registers, settings, settings.registers.offsets
        # A width of 2**bits would wrap to zero.
        self._full_width = 2**pwm_bits - 1
        self._forward = True
        self._mode_word = _PWM_MODES[pwm_bits]  # kept here, since it may not read back
        self._require_image()
        self._start_drive()
        if "encoder_select" in self._map:
            self._write("encoder_select", settings.encoder_channel)
        if "encoder_reset" in self._map:
            self._write_bit("encoder_reset", settings.encoder_channel, 0)

    def start(self) -> None:
        """The card needs nothing at the start of a run."""

    def drive(self, command: float) -> None:
        width = round(min(abs(command), 1.0) * self._full_width)
        if width and (command > 0) != self._forward:
            # The old width must never act in the new direction.
            self._write("pwm_width", 0)
            self._forward = command > 0
            self._set_line(self._settings.direction_line, self._settings.forward_level == self._forward)
        self._write("pwm_width", width)

    def read(self) -> tuple[int, float]:
        return self._read("encoder_count"), self._tacho_volts()

    def close(self) -> None:
        """Zero the drive and leave the brake on."""
        try:
            self.drive(0.0)
        finally:
            if self._settings.brake_line is not None:
                self._set_line(self._settings.brake_line, self._settings.brake_level)

    def _require_image(self) -> None:
        found, expected = self._read("version") & 0xFFFF, self._settings.image_version
        if found != expected:
            stated = "gives no image_version" if expected is None else f"is for image {expected:#06x}"
            raise LinkError(
                f"RT-DAC: the card holds FPGA image {found:#06x} and the rig file {stated}, so nothing was "
                "written; copy the registers and lines from that image's manual, then set image_version"
            )

    def _start_drive(self) -> None:
        settings = self._settings
        if "pwm_select" in self._map:
            self._write("pwm_select", settings.pwm_channel)
        self._write("pwm_width", 0)
        self._write("pwm_mode", self._mode_word)
        self._write("pwm_prescaler", settings.pwm_prescaler)
        self._make_output(settings.direction_line, settings.forward_level)
        if settings.brake_line is not None:
            self._make_output(settings.brake_line, 1 - settings.brake_level)

    def _make_output(self, line: int, level: int) -> None:
        if not self._settings.packed:
            self._write_bit(_digital("direction", line), line % 16, self._settings.output_bit == 1)
        self._set_line(line, level)

    def _set_line(self, line: int, level: int) -> None:
        if self._settings.packed:
            self._mode_word = self._mode_word & ~(1 << line) | level << line
            self._write("pwm_mode", self._mode_word)
        else:
            self._write_bit(_digital("value", line), line % 16, level)

    def _tacho_volts(self) -> float:
        if self._settings.tacho_channel is None:
            return 0.0
        self._write("adc_select", self._settings.tacho_channel)
        for step in _START_CONVERSION:
            self._write("adc_control", step)
        if all(self._read("adc_control") & 1 for _ in range(_CONVERSION_POLLS)):
            raise LinkError("RT-DAC: the A/D converter never finishes; check adc_control in the register map")
        result = self._read("adc_result") & 0xFFF
        self._write("adc_control", _END_CONVERSION)
        return ((result ^ 0x800) - 0x800) * _VOLTS_PER_STEP

    def _read(self, register: str) -> int:
        return self._registers.read(self._map[register])

    def _write(self, register: str, value: int) -> None:
        self._registers.write(self._map[register], value)

    def _write_bit(self, register: str, bit: int, value: int) -> None:
        self._write(register, self._read(register) & ~(1 << bit) | value << bit)
