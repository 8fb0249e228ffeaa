"""Who may use a proxy: addresses, the token, and the greeting that comes before the protocol."""

import hmac
import ipaddress
import os
import re
from dataclasses import dataclass
from enum import Enum

from servolab.errors import InputError

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 5760
TOKEN_VARIABLE = "SERVOLAB_TOKEN"
SHORTEST_TOKEN = 16

# Three messages, framed like the protocol's: GREETING and a challenge, the client's proof, a Verdict.
GREETING = b"servolab proxy 1"
CHALLENGE_SIZE = 16

_ADDRESS = re.compile(r"(?:(?:\[(?P<v6>[^\]]+)\]|(?P<name>[\w.-]+))(?::|$))??(?P<port>\d{1,9})?", re.ASCII)


class Verdict(Enum):
    WELCOME = b"welcome"
    WRONG_TOKEN = b"wrong token"
    BUSY = b"busy"


@dataclass(frozen=True)
class Address:
    """Port 0 lets a proxy take any free one."""

    host: str = LOOPBACK
    port: int = DEFAULT_PORT

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise InputError(f"port {self.port}: out of range; choose one from 0 to 65535")

    @classmethod
    def parse(cls, text: str) -> "Address":
        """From ``HOST:PORT``, ``HOST`` or ``PORT``; an IPv6 host goes in brackets."""
        parts = _ADDRESS.fullmatch(text.strip())
        if not parts or not parts[0]:
            raise InputError(f"{text!r} is no proxy's address; write HOST:PORT, such as {cls()}")
        return cls(parts["v6"] or parts["name"] or LOOPBACK, int(parts["port"] or DEFAULT_PORT))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> tuple[str, int]:
        """For a socket. "localhost" is never left to a name server, which could send it elsewhere."""
        return LOOPBACK if self.host.lower() == "localhost" else self.host, self.port

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.endpoint[0]).is_loopback
        except ValueError:
            return False


def token_for(address: Address) -> bytes:
    """The token from the environment. Only on loopback may there be none."""
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and address.is_loopback:
        return b""
    if len(token) < SHORTEST_TOKEN:
        cause = "the token is too short" if token else "an address beyond this computer needs a token"
        raise InputError(
            f"{address}: {cause}; set {TOKEN_VARIABLE} to the same secret of {SHORTEST_TOKEN} or more "
            "characters for the proxy and for its client"
        )
    return token.encode(errors="backslashreplace")


def proof(token: bytes, challenge: bytes) -> bytes:
    """Shows that the token is known without sending it, and is of no use on another connection."""
    return hmac.digest(token, challenge, "sha256")
