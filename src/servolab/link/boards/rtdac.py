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
    """Byte offsets in BAR2."""

    version: int
    digital_direction_low: int
    digital_direction_high: int
    digital_value_low: int
    digital_value_high: int
    pwm_select: int
    pwm_mode: int
    pwm_prescaler: int
    pwm_width: int
    encoder_select: int
    encoder_reset: int
    encoder_count: int
    adc_select: int
    adc_control: int
    adc_result: int

    def __post_init__(self) -> None:
        names: dict[int, str] = {}
        for name, offset in asdict(self).items():
            if offset % 4 or not 0 <= offset < _IO_SPACE:
                raise InputError(f"{name} must be a multiple of 4 from 0x00 to 0xFC, not {offset:#04x}")
            if names.setdefault(offset, name) != name:
                raise InputError(f"{names[offset]} and {name} are both at {offset:#04x}; correct one")


@dataclass(frozen=True)
class RtDacSettings:
    """The ``[link.rtdac]`` table.

    Attributes
    ----------
    direction_line, forward_level : the digital line that turns the motor round, and its level for forward.
    output_bit : the value of a digital direction bit that makes its line an output.
    image_version : the FPGA image that ``registers`` describes. Nothing is written to any other.
    device : the card's sysfs folder, on Linux.
    library, index : the vendor's library and its number for the card, on Windows.
    brake_line, brake_level : the digital line that brakes the drive, if any, and its level for braking.
    """

    registers: RegisterMap
    direction_line: int
    forward_level: Literal[0, 1]
    output_bit: Literal[0, 1]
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

    def open_registers(self) -> Registers:
        if self.device is not None:
            return SysfsRegisters(self.device)
        return VendorRegisters(str(self.library), self.index)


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
        self._registers, self._settings, self._map = registers, settings, settings.registers
        # A width of 2**bits would wrap to zero.
        self._full_width = 2**pwm_bits - 1
        self._forward = True
        self._require_image()
        self._start_drive(_PWM_MODES[pwm_bits])
        registers.write(self._map.encoder_select, settings.encoder_channel)
        self._write_bit(self._map.encoder_reset, settings.encoder_channel, 0)

    def start(self) -> None:
        """The card needs nothing at the start of a run."""

    def drive(self, command: float) -> None:
        width = round(min(abs(command), 1.0) * self._full_width)
        if width and (command > 0) != self._forward:
            # The old width must never act in the new direction.
            self._registers.write(self._map.pwm_width, 0)
            self._forward = command > 0
            self._set_line(self._settings.direction_line, self._settings.forward_level == self._forward)
        self._registers.write(self._map.pwm_width, width)

    def read(self) -> tuple[int, float]:
        return self._registers.read(self._map.encoder_count), self._tacho_volts()

    def close(self) -> None:
        """Zero the drive and leave the brake on."""
        try:
            self.drive(0.0)
        finally:
            if self._settings.brake_line is not None:
                self._set_line(self._settings.brake_line, self._settings.brake_level)

    def _require_image(self) -> None:
        found, expected = self._registers.read(self._map.version) & 0xFFFF, self._settings.image_version
        if found != expected:
            stated = "gives no image_version" if expected is None else f"is for image {expected:#06x}"
            raise LinkError(
                f"RT-DAC: the card holds FPGA image {found:#06x} and the rig file {stated}, so nothing was "
                "written; copy the registers and lines from that image's manual, then set image_version"
            )

    def _start_drive(self, mode: int) -> None:
        settings, write = self._settings, self._registers.write
        write(self._map.pwm_select, settings.pwm_channel)
        write(self._map.pwm_width, 0)
        write(self._map.pwm_mode, mode)
        write(self._map.pwm_prescaler, settings.pwm_prescaler)
        self._make_output(settings.direction_line, settings.forward_level)
        if settings.brake_line is not None:
            self._make_output(settings.brake_line, 1 - settings.brake_level)

    def _make_output(self, line: int, level: int) -> None:
        offset = self._map.digital_direction_high if line >= 16 else self._map.digital_direction_low
        self._write_bit(offset, line % 16, self._settings.output_bit)
        self._set_line(line, level)

    def _set_line(self, line: int, level: int) -> None:
        offset = self._map.digital_value_high if line >= 16 else self._map.digital_value_low
        self._write_bit(offset, line % 16, level)

    def _write_bit(self, offset: int, bit: int, value: int) -> None:
        self._registers.write(offset, self._registers.read(offset) & ~(1 << bit) | value << bit)

    def _tacho_volts(self) -> float:
        if self._settings.tacho_channel is None:
            return 0.0
        read, write, control = self._registers.read, self._registers.write, self._map.adc_control
        write(self._map.adc_select, self._settings.tacho_channel)
        for step in _START_CONVERSION:
            write(control, step)
        if all(read(control) & 1 for _ in range(_CONVERSION_POLLS)):
            raise LinkError("RT-DAC: the A/D converter never finishes; check adc_control in the register map")
        result = read(self._map.adc_result) & 0xFFF
        write(control, _END_CONVERSION)
        return ((result ^ 0x800) - 0x800) * _VOLTS_PER_STEP
