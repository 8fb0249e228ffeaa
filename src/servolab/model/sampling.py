"""When a digital loop measures and acts."""

from dataclasses import dataclass

from servolab.errors import InputError
from servolab.model.checks import require_not_negative, require_positive


@dataclass(frozen=True)
class Sampling:
    """The timing of a digital loop.

    The measurement at ``k·dt`` gives a command that is held from ``k·dt + latency`` for one ``dt``.

    Attributes
    ----------
    dt, latency : seconds.
    window : ticks over which position is differenced into speed, which makes the measurement the mean of
        the plant's output over the last ``window·dt``. 0 where the output is sampled directly.
    """

    dt: float
    latency: float = 0.0
    window: int = 0

    def __post_init__(self) -> None:
        require_positive(dt=self.dt)
        require_not_negative(latency=self.latency, window=self.window)
        if self.window > 1000:
            raise InputError(f"window is {self.window} ticks; the limit is 1000")

    @property
    def equivalent_delay(self) -> float:
        """Seconds of lag at low frequency: half a hold, the latency and half the window."""
        return self.dt / 2 + self.latency + self.window * self.dt / 2
