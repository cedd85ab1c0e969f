"""A PID tuning that depends on an operating point."""

from bisect import bisect_right
from collections.abc import Mapping
from typing import NamedTuple


class PidTuning(NamedTuple):
    """In the standard (ISA) form. An integral time of zero stands for no integral action."""

    gain: float
    integral_time_s: float
    derivative_time_s: float


class GainSchedule:
    """Interpolates each setting linearly between its points, and holds it beyond the first and the last.

    >>> GainSchedule({0.0: PidTuning(1.0, 10.0, 0.0), 100.0: PidTuning(3.0, 50.0, 0.0)}).at(25.0)
    PidTuning(gain=1.5, integral_time_s=20.0, derivative_time_s=0.0)
    """

    def __init__(self, points: Mapping[float, PidTuning]) -> None:
        self._places = sorted(points)
        self._tunings = [points[place] for place in self._places]

    def at(self, value: float) -> PidTuning:
        above = bisect_right(self._places, value)
        if above == 0:
            return self._tunings[0]
        if above == len(self._places):
            return self._tunings[-1]
        below = above - 1
        share = (value - self._places[below]) / (self._places[above] - self._places[below])
        ends = zip(self._tunings[below], self._tunings[above], strict=True)
        return PidTuning(*[first + share * (second - first) for first, second in ends])
