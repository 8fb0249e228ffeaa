"""The part of the Comedi library that servolab calls, declared as in ``comedilib.h``."""

import ctypes
import ctypes.util
from ctypes import POINTER, c_char_p, c_double, c_int, c_uint
from typing import Any

from servolab.errors import LinkError


class Handle(ctypes.Structure):
    """``comedi_t``, which is opaque."""


class Range(ctypes.Structure):
    """``comedi_range``."""

    _fields_ = (("min", c_double), ("max", c_double), ("unit", c_uint))


_CARD = POINTER(Handle)

# The result's type, then the arguments'.
SIGNATURES: dict[str, tuple[Any, ...]] = {
    "comedi_open": (_CARD, c_char_p),
    "comedi_close": (c_int, _CARD),
    "comedi_errno": (c_int,),
    "comedi_strerror": (c_char_p, c_int),
    "comedi_lock": (c_int, _CARD, c_uint),
    "comedi_get_maxdata": (c_uint, _CARD, c_uint, c_uint),
    "comedi_get_range": (POINTER(Range), _CARD, c_uint, c_uint, c_uint),
    "comedi_data_read": (c_int, _CARD, c_uint, c_uint, c_uint, c_uint, POINTER(c_uint)),
    "comedi_data_write": (c_int, _CARD, c_uint, c_uint, c_uint, c_uint, c_uint),
    "comedi_reset": (c_int, _CARD, c_uint),
    "comedi_set_gate_source": (c_int, _CARD, c_uint, c_uint, c_uint, c_uint),
    "comedi_set_other_source": (c_int, _CARD, c_uint, c_uint, c_uint, c_uint),
    "comedi_set_counter_mode": (c_int, _CARD, c_uint, c_uint, c_uint),
    "comedi_arm": (c_int, _CARD, c_uint, c_uint),
}

AREF_GROUND, AREF_COMMON, AREF_DIFF = 0, 1, 2
UNIT_volt = 0
NI_GPCT_ARM_IMMEDIATE = 0
NI_GPCT_COUNTING_DIRECTION_HW_UP_DOWN_BITS = 2 << 24
NI_GPCT_COUNTING_MODE_QUADRATURE_X4_BITS = 3 << 16
NI_GPCT_DISABLED_GATE_SELECT = NI_GPCT_DISABLED_OTHER_SELECT = 0x8000
NI_GPCT_SOURCE_ENCODER_A, NI_GPCT_SOURCE_ENCODER_B, NI_GPCT_SOURCE_ENCODER_Z = 0, 1, 2


def pfi_select(pin: int) -> int:
    """``NI_GPCT_PFI_OTHER_SELECT``."""
    return pin + (0x1 if pin < 10 else 0xB)


def load_comedi() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(ctypes.util.find_library("comedi") or "libcomedi.so.0")
    except OSError as error:
        raise LinkError(
            f"Comedi: its library cannot be loaded ({error}); it needs Linux and the package libcomedi0"
        ) from error
    for name, (result, *arguments) in SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    return library
