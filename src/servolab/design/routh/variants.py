"""Controllers near a given one that are likely to do better against friction and saturation."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from servolab.model.controller import Pid

_QUICKENING = 1.1
_SHARES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 1.0)
_BOOSTS = (1.04, 1.1, 1.2, 1.35, 1.55, 1.8, 2.2)
# Factors on kp and on c: what the derivative no longer kicks in, kp has to push.
_TRADES = ((1.0, 1.0), (1.1, 0.96), (1.4, 0.75), (1.8, 0.55))


def quickened(pid: Pid) -> Pid:
    """A little faster, which is the way that most repairs go."""
    return replace(pid.amplified(_QUICKENING), tf=pid.tf / _QUICKENING**2)


def boosted(pid: Pid) -> Iterator[Pid]:
    """More gain, which leaves less to friction; also with next to no integral, which friction misleads."""
    shapes = [pid, replace(pid, ki=pid.ki / 10, b=1.0)] if pid.ki else [pid]
    for shape, boost, (stiffening, kick), quickening in itertools.product(shapes, _BOOSTS, _TRADES, (0, 1)):
        louder = shape.amplified(boost)
        yield replace(louder, kp=louder.kp * stiffening, tf=louder.tf / boost**quickening, c=louder.c * kick)


def braked(stiff: Pid) -> list[Pid]:
    """For steps that saturate: less ``kp`` brakes earlier, and less ``ki`` leaves less to unwind."""
    integrals = ((1.0, 0.0), (0.4, 0.5), (0.1, 0.9), (0.002, 1.0)) if stiff.ki else ((0.0, 1.0),)
    return [
        replace(stiff, kp=stiff.kp * kp, ki=stiff.ki * kp * ki, b=b, c=0.0)
        for kp, (ki, b) in itertools.product((1.0, 0.7, 0.5, 0.25), integrals)
    ]


def between(gentle: Pid, anchors: Sequence[Pid]) -> Iterator[Pid]:
    """Blends with each anchor; also with its integral and weights, which only work together."""
    for anchor, share in itertools.product(anchors[-3:], _SHARES):
        blend = _blend(gentle, anchor, share)
        integral = anchor.ki * blend.kp / anchor.kp
        yield from (blend, replace(blend, c=anchor.c))
        yield from (replace(blend, ki=integral, b=anchor.b, c=c) for c in (blend.c, anchor.c))


def _blend(first: Pid, second: Pid, share: float) -> Pid:
    """Geometric in gains of one sign, so that it is the same at every scale."""
    gains: dict[str, Any] = {}
    for (name, one), other in zip(first.gains.items(), second.gains.values(), strict=True):
        geometric = name not in ("b", "c") and one * other > 0
        gains[name] = one * (other / one) ** share if geometric else one + share * (other - one)
    return Pid(**gains)
