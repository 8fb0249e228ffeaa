"""One thing that ``servolab doctor`` has to say."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A ``problem`` would stop or spoil a run; a ``warning`` might. ``text`` ends with the way out."""

    topic: str
    level: Literal["ok", "warning", "problem"]
    text: str
