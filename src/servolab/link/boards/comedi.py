"""Any card with a Comedi driver: an analogue output to the amplifier, a counter, an analogue input."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Literal

from servolab.errors import InputError, LinkError
from servolab.link.boards import libcomedi
from servolab.model.checks import require_between, require_positive

_REFERENCES = {"ground": libcomedi.AREF_GROUND, "common": libcomedi.AREF_COMMON, "diff": libcomedi.AREF_DIFF}


@dataclass(frozen=True)
class Terminal:
    """A channel of the card, numbered as ``comedi_board_info`` lists it."""

    subdevice: int
    channel: int = 0
    range: int = 0
    reference: Literal["ground", "common", "diff"] = "ground"

    def __post_init__(self) -> None:
        require_between(0, 255, subdevice=self.subdevice, channel=self.channel, range=self.range)

    @property
    def numbers(self) -> tuple[int, int, int, int]:
        return self.subdevice, self.channel, self.range, _REFERENCES[self.reference]


@dataclass(frozen=True)
class NiQuadrature:
    """The PFI pins of an encoder on a National Instruments counter. A 660x card has fixed pins: give none."""

    a: int | None = None
    b: int | None = None

    def __post_init__(self) -> None:
        require_between(0, 255, a=self.a, b=self.b)
        if (self.a is None) != (self.b is None):
            raise InputError("names one pin only; give both a and b, or neither")


@dataclass(frozen=True)
class ComediSettings:
    """The ``[link.comedi]`` table. ``command_volts`` is the output at a command of +1."""

    command: Terminal
    command_volts: float
    encoder: Terminal
    tacho: Terminal | None = None
    ni_quadrature: NiQuadrature | None = None
    device: str = "/dev/comedi0"

    def __post_init__(self) -> None:
        require_positive(command_volts=self.command_volts)


@dataclass(frozen=True)
class _Scale:
    """A converter's codes, 0 to ``top``, span ``low`` to ``high`` volts."""

    low: float
    high: float
    top: int

    def volts(self, code: int) -> float:
        return self.low + (self.high - self.low) * code / self.top

    def code(self, volts: float) -> int:
        return round((volts - self.low) / (self.high - self.low) * self.top)


class _Card:
    """An open Comedi device whose failures are exceptions."""

    def __init__(self, library: Any, device: str) -> None:
        self._library, self.device = library, device
        self._handle = library.comedi_open(device.encode())
        if not self._handle:
            raise self._failure(
                "comedi_open", "load the card's driver, and join the group that owns the file"
            )

    def call(self, name: str, *arguments: Any) -> None:
        if getattr(self._library, name)(self._handle, *arguments) < 0:
            busy = name == "comedi_lock"
            raise self._failure(name, "stop the other program that uses the card" if busy else None)

    def read(self, terminal: Terminal) -> int:
        sample = ctypes.c_uint()
        self.call("comedi_data_read", *terminal.numbers, ctypes.pointer(sample))
        return sample.value

    def top(self, terminal: Terminal) -> int:
        if top := self._library.comedi_get_maxdata(self._handle, terminal.subdevice, terminal.channel):
            return top
        raise self._failure("comedi_get_maxdata")

    def scale(self, terminal: Terminal) -> _Scale:
        span = self._library.comedi_get_range(self._handle, *terminal.numbers[:3])
        if not span:
            raise self._failure("comedi_get_range")
        if span.contents.unit != libcomedi.UNIT_volt:
            raise LinkError(
                f"{self.device}: range {terminal.range} of subdevice {terminal.subdevice} is not in volts; "
                "choose another"
            )
        return _Scale(span.contents.min, span.contents.max, self.top(terminal))

    def close(self) -> None:
        self._library.comedi_close(self._handle)

    def _failure(self, name: str, way_out: str | None = None) -> LinkError:
        cause = self._library.comedi_strerror(self._library.comedi_errno()).decode(errors="replace")
        way_out = way_out or "compare the rig file with `comedi_board_info`"
        return LinkError(f"{self.device}: {name} failed ({cause}); {way_out}")


@contextmanager
def open_comedi(settings: ComediSettings) -> Iterator["ComediBoard"]:
    """The board with its output at zero volts, on the way in and on every way out."""
    card = _Card(libcomedi.load_comedi(), settings.device)
    try:
        board = ComediBoard(card, settings)
        try:
            yield board
        finally:
            board.drive(0.0)
    finally:
        card.close()


class ComediBoard:
    def __init__(self, card: _Card, settings: ComediSettings) -> None:
        self._card, self._settings = card, settings
        card.call("comedi_lock", settings.command.subdevice)
        self._output = card.scale(settings.command)
        if not self._output.low <= -settings.command_volts < settings.command_volts <= self._output.high:
            raise LinkError(
                f"{card.device}: the output spans {self._output.low:g} to {self._output.high:g} V, not "
                f"±{settings.command_volts:g} V; choose a bipolar range, or lower command_volts"
            )
        self.drive(0.0)
        self._tacho = (settings.tacho, card.scale(settings.tacho)) if settings.tacho else None
        card.call("comedi_lock", settings.encoder.subdevice)
        if settings.ni_quadrature:
            self._start_ni_counter(settings.encoder.subdevice, settings.ni_quadrature)
        self._modulus = card.top(settings.encoder) + 1
        self._count = card.read(settings.encoder)

    def start(self) -> None:
        """The card needs nothing at the start of a run."""

    def drive(self, command: float) -> None:
        code = self._output.code(command * self._settings.command_volts)
        self._card.call("comedi_data_write", *self._settings.command.numbers, code)

    def read(self) -> tuple[int, float]:
        half = self._modulus // 2
        self._count += (self._card.read(self._settings.encoder) - self._count + half) % self._modulus - half
        if self._tacho is None:
            return self._count, 0.0
        terminal, scale = self._tacho
        return self._count, scale.volts(self._card.read(terminal))

    def _start_ni_counter(self, subdevice: int, pins: NiQuadrature) -> None:
        """Count all four edges, by the steps of Comedilib's gpct_encoder example (Anders Blomdell)."""
        call = self._card.call
        call("comedi_reset", subdevice)
        for gate in (0, 1):
            # Newer kernels refuse this on a 660x, and the example goes on regardless.
            with suppress(LinkError):
                call("comedi_set_gate_source", subdevice, 0, gate, libcomedi.NI_GPCT_DISABLED_GATE_SELECT)
        if pins.a is not None and pins.b is not None:
            for signal, source in (
                (libcomedi.NI_GPCT_SOURCE_ENCODER_A, libcomedi.pfi_select(pins.a)),
                (libcomedi.NI_GPCT_SOURCE_ENCODER_B, libcomedi.pfi_select(pins.b)),
                (libcomedi.NI_GPCT_SOURCE_ENCODER_Z, libcomedi.NI_GPCT_DISABLED_OTHER_SELECT),
            ):
                call("comedi_set_other_source", subdevice, 0, signal, source)
        mode = libcomedi.NI_GPCT_COUNTING_MODE_QUADRATURE_X4_BITS
        mode |= libcomedi.NI_GPCT_COUNTING_DIRECTION_HW_UP_DOWN_BITS
        call("comedi_set_counter_mode", subdevice, 0, mode)
        call("comedi_arm", subdevice, libcomedi.NI_GPCT_ARM_IMMEDIATE)
