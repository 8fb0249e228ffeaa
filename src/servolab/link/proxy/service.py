"""A proxy from start to finish: its address, its board, and the motor at zero on every way out."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import replace

from servolab.errors import InputError
from servolab.files import PathLike
from servolab.link.boards.comedi import open_comedi
from servolab.link.boards.rtdac import open_rtdac
from servolab.link.child import rig_from_parent
from servolab.link.device import Board, SimulatedBoard
from servolab.link.motor_trace import traced
from servolab.link.process import like_hardware, signals_to
from servolab.link.proxy.access import LOOPBACK, Address, token_for
from servolab.link.proxy.server import ProxyServer, listen
from servolab.link.proxy.settings import ProxySettings
from servolab.link.settings import VIRTUAL, link_settings
from servolab.model.rig import Rig

# Left alone, these too would end the process, and the watchdog with it, while the motor runs.
_RARER_SIGNALS = ("SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")


def serve_proxy(
    announce: Callable[[Address, str], None],
    rig: Rig | None = None,
    *,
    host: str = LOOPBACK,
    port: int | None = None,
    trace: PathLike | None = None,
    report: Callable[[str], None] = lambda _: None,
) -> None:
    """Serve the rig's board to one client after another, until a signal. Needs a process to itself.

    Parameters
    ----------
    announce : is given the address and the board's name once clients may connect.
    rig : by default, the simulated INTECO servo on any free port.
    host : the interface to listen on. It never comes from the rig file, which holds the client's view.
    port : replaces the rig file's.
    trace : a file for every command that the motor receives.
    report : hears of clients coming and going.
    """
    rig = rig or Rig({"driver": "proxy", "port": VIRTUAL})
    if rig.link["driver"] != "proxy":
        raise InputError(
            f"{rig.name}: its driver is {rig.link['driver']!r}, which needs no proxy; "
            'give a rig with driver = "proxy"'
        )
    settings = link_settings(ProxySettings, rig)
    address = Address(host, settings.address.port if port is None else port)
    token = token_for(address)
    with ExitStack() as held:
        # The port first: a proxy started twice must fail before it touches the card.
        listener = held.enter_context(listen(address))
        name, opener = _board_of(rig, settings)
        board = held.enter_context(opener)
        if trace:
            board = held.enter_context(traced(board, trace))
        server = ProxyServer(listener, board, token, report)
        with signals_to(lambda _: server.interrupt(), *_RARER_SIGNALS), like_hardware(), closing(server):
            announce(replace(address, port=listener.getsockname()[1]), name)
            server.serve()


def _board_of(rig: Rig, settings: ProxySettings) -> tuple[str, AbstractContextManager[Board]]:
    # A virtual proxy is killed with its client, so it must never hold a card.
    if settings.port != VIRTUAL:
        if settings.rtdac:
            return "RT-DAC4/PCI", open_rtdac(settings.rtdac, rig.hardware.pwm_bits)
        if settings.comedi:
            return "Comedi card", open_comedi(settings.comedi)
    return "simulated servo", nullcontext(SimulatedBoard(rig.simulation, rig.hardware))


if __name__ == "__main__":
    virtual_rig = replace(rig_from_parent(), link={"driver": "proxy", "port": VIRTUAL})
    serve_proxy(lambda address, _: print(address, flush=True), virtual_rig)
