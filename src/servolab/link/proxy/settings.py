"""The ``[link]`` table of a rig behind a proxy. The proxy and its client read the same file."""

from dataclasses import dataclass

from servolab.errors import InputError
from servolab.link.boards.comedi import ComediSettings
from servolab.link.boards.rtdac import RtDacSettings
from servolab.link.proxy.access import LOOPBACK, Address
from servolab.link.settings import VIRTUAL


@dataclass(frozen=True)
class ProxySettings:
    """``port`` is the proxy's address, or ``"virtual"``. Without a card, the proxy serves the simulator."""

    port: str | int = str(Address())
    rtdac: RtDacSettings | None = None
    comedi: ComediSettings | None = None

    def __post_init__(self) -> None:
        if self.rtdac and self.comedi:
            raise InputError("has both [link.rtdac] and [link.comedi]; keep the one for this rig's card")
        if self.address.port == 0 and self.port != VIRTUAL:
            raise InputError(f"port {self.port!r} names no TCP port; write one, as in {Address()}")

    @property
    def address(self) -> Address:
        return Address(LOOPBACK, 0) if self.port == VIRTUAL else Address.parse(str(self.port))
