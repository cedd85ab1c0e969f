"""Feedforward of one measured disturbance, in incremental form."""

import math
from typing import NamedTuple


class Compensation(NamedTuple):
    """gain (1 + lead_s s) / (1 + lag_s s) exp(-dead_time_s s), from the disturbance to the output."""

    gain: float = 0.0
    lead_s: float = 0.0
    lag_s: float = 0.0
    dead_time_s: float = 0.0


class Feedforward:
    """Turns the changes of a disturbance into moves of the output.

    The moves add up to the continuous response to the held samples, averaged over the coming period. So any lead
    and lag can be used, also a lag of zero. A dead time between two whole periods shares each change between them.

    >>> feedforward = Feedforward(period_s=1.0)
    >>> feedforward.compensation = Compensation(gain=2.0, dead_time_s=1.5)
    >>> feedforward.start(10.0)
    >>> [feedforward.move(13.0, 1.0) for _ in range(4)]
    [0.0, 3.0, 3.0, 0.0]
    """

    __slots__ = ("_due", "_period", "_period_s", "_transient", "_value", "compensation")

    def __init__(self, period_s: float) -> None:
        self.compensation = Compensation()
        """It may be replaced at any time, with no bump. A change already seen keeps its gain and its dead time."""
        self._period_s = period_s
        self._period = 0
        self._value = math.nan
        self._due: dict[int, float] = {}
        """The moves that are waiting out the dead time, by the period in which each is due."""
        self._transient = 0.0
        """How far the lead and the lag hold the output from its final value."""

    def start(self, value: float) -> None:
        """Forget the past, as if the disturbance had always been at `value`, which may be NaN."""
        self._value = value
        self._due.clear()
        self._transient = 0.0

    def move(self, value: float, elapsed_s: float) -> float:
        """Return how far the output should move now. `elapsed_s` is a whole number of periods.

        NaN stands for a bad signal. Moves that are under way are finished, and the next good value is a new start.
        """
        moved = 0.0
        for _ in range(round(elapsed_s / self._period_s) - 1):
            moved += self._advance()
        change = value - self._value
        self._value = value
        if change and not math.isnan(change):
            self._delay(self.compensation.gain * change)
        return moved + self._advance()

    def _delay(self, move: float) -> None:
        periods, fraction = divmod(self.compensation.dead_time_s / self._period_s, 1.0)
        period = self._period + int(periods)
        self._due[period] = self._due.get(period, 0.0) + (1 - fraction) * move
        if fraction:
            self._due[period + 1] = self._due.get(period + 1, 0.0) + fraction * move

    def _advance(self) -> float:
        _, lead_s, lag_s, _ = self.compensation
        due = self._due.pop(self._period, 0.0)
        self._period += 1
        decay = math.exp(-self._period_s / lag_s) if lag_s else 0.0
        # A unit step gives 1 + (lead / lag - 1) exp(-t / lag). This is the second term's mean over the first period.
        first_transient = (lead_s - lag_s) * (1 - decay) / self._period_s
        before = self._transient
        self._transient = decay * before + first_transient * due
        return due + self._transient - before
