"""Rejection of spikes: readings that leap away and come straight back, with good quality."""

import math

_SIGMAS = 8.0
_MEMORY_SAMPLES = 100
_LONGEST_SPIKE = 3


class SpikeFilter:
    """Holds back a leap far beyond the usual change, until the next sample shows whether it is real.

    So a real leap comes one sample late, and nothing else is delayed at all. Once spikes of two or three samples have
    been seen, leaps are held for as long.

    >>> spikes = SpikeFilter(least_leap=1.0)
    >>> spikes.start(0.0)
    >>> [spikes.update(value) for value in (0.1, 9.0, 0.2, 5.0, 5.1, 5.0)]
    [0.1, 0.1, 0.2, 0.2, 5.1, 5.0]
    """

    def __init__(self, least_leap: float) -> None:
        self._least_leap = least_leap
        self._usual_change = 0.0
        self._samples = 0
        self._hold_samples = 1
        self.start(math.nan)

    def start(self, value: float) -> None:
        self._value = self._before_leap = value
        self._last_change = 0.0
        self._held = 0
        self._since_leap = _LONGEST_SPIKE + 1

    def update(self, value: float) -> float:
        change = abs(value - self._value)
        limit = max(self._least_leap, _SIGMAS * self._usual_change, 3 * self._last_change)
        self._since_leap += 1
        if change > limit and self._held < self._hold_samples:
            if not self._held:
                self._before_leap, self._since_leap = self._value, 0
            self._held += 1
            return self._value
        has_come_back = change > self._least_leap and abs(value - self._before_leap) < change / 4
        if self._since_leap <= _LONGEST_SPIKE and has_come_back:
            self._hold_samples = max(self._hold_samples, self._since_leap)
        if not math.isnan(change):
            self._samples = min(self._samples + 1, _MEMORY_SAMPLES)
            self._usual_change += (min(change, limit) - self._usual_change) / self._samples
            self._last_change = change
        self._value, self._held = value, 0
        return value
