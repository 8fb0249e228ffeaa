import ctypes
import shutil
import subprocess
from pathlib import Path

import pytest
from card_models import ComediModel, sample_settings
from fake_link import FakeRig

from servolab.errors import InputError, LinkError
from servolab.link.boards import libcomedi
from servolab.link.boards.comedi import open_comedi

needs_comedi = pytest.mark.skipif(
    not (shutil.which("cc") and Path("/usr/include/comedilib.h").exists()),
    reason="needs a C compiler and Comedi's header; on Debian, apt install gcc libcomedi-dev",
)

C_TYPES = {
    ctypes.c_int: "int",
    ctypes.c_uint: "unsigned",
    ctypes.c_double: "double",
    ctypes.c_char_p: "const char *",
    ctypes.POINTER(ctypes.c_uint): "unsigned *",
    ctypes.POINTER(libcomedi.Handle): "comedi_t *",
    ctypes.POINTER(libcomedi.Range): "comedi_range *",
}


def header_disagrees(claims):
    """What the C compiler has against these constant expressions."""
    source = "#include <stddef.h>\n#include <comedilib.h>\n"
    source += "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
    check = subprocess.run(["cc", "-fsyntax-only", "-xc", "-"], input=source, capture_output=True, text=True)
    return check.stderr if check.returncode else ""


def has_type(expression, c_type):
    return f"__builtin_types_compatible_p(__typeof__({expression}), {c_type})"


def has_signature(name, result, *arguments):
    return has_type(name, f"{C_TYPES[result]} ({', '.join(map(C_TYPES.get, arguments)) or 'void'})")


@needs_comedi
def test_declarations_match_the_real_header():
    claims = [has_signature(name, *kinds) for name, kinds in libcomedi.SIGNATURES.items()]
    claims += [f"{name} == {value}" for name, value in vars(libcomedi).items() if isinstance(value, int)]
    claims += [f"NI_GPCT_PFI_OTHER_SELECT({pin}) == {libcomedi.pfi_select(pin)}" for pin in range(16)]
    for name, kind in libcomedi.Range._fields_:
        claims.append(f"offsetof(comedi_range, {name}) == {getattr(libcomedi.Range, name).offset}")
        claims.append(has_type(f"((comedi_range *)0)->{name}", C_TYPES[kind]))
    assert header_disagrees(claims) == ""
    assert "comedi_errno" in header_disagrees([has_signature("comedi_errno", ctypes.c_uint)])


@needs_comedi
def test_the_real_library_explains_a_missing_card(tmp_path):
    missing = sample_settings("comedi", device=str(tmp_path / "comedi0"))
    with pytest.raises(LinkError, match=r"comedi_open failed \(No such file"), open_comedi(missing):
        pass


@pytest.fixture
def rig():
    return FakeRig()


@pytest.fixture
def card(rig, monkeypatch):
    model = ComediModel(rig.board)
    monkeypatch.setattr(libcomedi, "load_comedi", lambda: model)
    return model


@pytest.mark.parametrize("bits", [16, 24, 32])
@pytest.mark.parametrize("command", [1.0, -1.0])
def test_a_counter_of_any_width_is_unwrapped(rig, card, bits, command):
    card.modulus, card.count = 2**bits, -round(1000 * command)
    with open_comedi(sample_settings("comedi")) as board:
        start, _ = board.read()
        board.drive(command)
        for _ in range(30):
            rig.sleep(0.1)
            count, volts = board.read()
            assert count - start == rig.board.servo.count
            assert volts == pytest.approx(rig.board.servo.tacho_volts, abs=2e-4)
    assert (count - start) * command > 3 * 2**16


def test_the_output_is_zeroed_on_the_way_in_and_out(rig, card):
    rig.board.drive(0.7)
    with pytest.raises(ZeroDivisionError), open_comedi(sample_settings("comedi")) as board:  # noqa: PT012
        board.drive(-0.5)
        raise ZeroDivisionError
    assert [command for _, command in rig.board.commands[-4:]] == [0.7, 0, -0.5, 0]
    assert (card.locked, card.open) == ({1, 11}, False)


@pytest.mark.parametrize(
    ("pins", "routing"),
    [({"a": 8, "b": 10}, [(0, 9), (1, 21), (2, 0x8000)]), ({}, [])],
    ids=["M series", "660x"],
)
def test_an_ni_counter_is_set_to_quadrature(card, pins, routing):
    with open_comedi(sample_settings("comedi", ni_quadrature=pins)):
        assert card.set_up == [
            ("comedi_reset", 11),
            *[("comedi_set_gate_source", 11, 0, gate, 0x8000) for gate in (0, 1)],
            *[("comedi_set_other_source", 11, 0, *route) for route in routing],
            ("comedi_set_counter_mode", 11, 0, 0x02030000),
            ("comedi_arm", 11, 0),
        ]


def test_a_660x_starts_although_the_kernel_refuses_to_disable_its_gates(card):
    card.failing.add("comedi_set_gate_source")
    with open_comedi(sample_settings("comedi", ni_quadrature={})):
        assert [call[0] for call in card.set_up] == ["comedi_reset", "comedi_set_counter_mode", "comedi_arm"]
    card.failing.add("comedi_set_counter_mode")
    with pytest.raises(LinkError, match="set_counter_mode failed"), open_comedi(sample_settings("comedi")):
        pass


def test_other_counters_are_left_as_they_are_and_the_tachogenerator_is_optional(card):
    with open_comedi(sample_settings("comedi", ni_quadrature=None, tacho=None)) as board:
        assert (card.set_up, board.read()) == ([], (0, 0.0))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"command": {"subdevice": 1, "range": 1}}, "spans 0 to 10 V"),
        ({"command_volts": 12}, "not ±12 V"),
        ({"command": {"subdevice": 1, "range": 2}}, "not in volts"),
        ({"command": {"subdevice": 1, "range": 3}}, "comedi_get_range failed"),
        ({"encoder": {"subdevice": 5}}, "comedi_get_maxdata failed"),
    ],
)
def test_a_card_that_does_not_fit_the_rig_file_is_refused(rig, card, changes, said):
    with pytest.raises(LinkError, match=said), open_comedi(sample_settings("comedi", **changes)):
        pass
    assert not any(command for _, command in rig.board.commands)
    assert not card.open


def test_a_card_in_use_is_not_touched(rig, card):
    card.failing.add("comedi_lock")
    rig.board.drive(0.7)
    with (
        pytest.raises(LinkError, match=r"busy.*stop the other program"),
        open_comedi(sample_settings("comedi")),
    ):
        pass
    assert rig.board.commands[-1][1] == 0.7


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"command_volts": float("nan")}, "finite"),
        ({"encoder": {"subdevice": -1}}, "from 0 to 255"),
        ({"ni_quadrature": {"a": 8}}, "both a and b"),
    ],
)
def test_a_bad_rig_file_is_refused(changes, said):
    with pytest.raises(InputError, match=said):
        sample_settings("comedi", **changes)
