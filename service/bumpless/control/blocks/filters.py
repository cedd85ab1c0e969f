"""Small signal-conditioning parts that the laws share."""

import math


def clip(value: float, low: float, high: float) -> float:
    """Limit a value. NaN stays NaN, so that a fault is not hidden."""
    return low if value < low else high if value > high else value


class Lag:
    """A first-order low-pass filter, exact for any step. A time constant of zero passes the input through."""

    __slots__ = ("_time_constant_s", "value")

    def __init__(self, time_constant_s: float, value: float = 0.0) -> None:
        self._time_constant_s = time_constant_s
        self.value = value

    def update(self, target: float, elapsed_s: float) -> float:
        if self._time_constant_s:
            target += math.exp(-elapsed_s / self._time_constant_s) * (self.value - target)
        self.value = target
        return target
