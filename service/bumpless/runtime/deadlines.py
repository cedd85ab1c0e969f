"""When cycles are due."""

from typing import NamedTuple


class Slot(NamedTuple):
    periods: int
    """Periods since the last cycle began. Any beyond the first were overrun, and are skipped."""
    lateness_s: float


class Deadlines:
    """Deadlines at start + k period on a monotonic clock, so that they neither drift nor come in a burst."""

    def __init__(self, period_s: float, start_s: float) -> None:
        self.period_s = period_s
        self._start_s = start_s
        self._slot = -1

    def begin(self, now_s: float) -> Slot:
        """Start a cycle in the slot that `now_s` falls in. A timer may fire a little early; that is the next slot."""
        slot = max(self._slot + 1, self._slot_at(now_s))
        periods, self._slot = slot - self._slot, slot
        return Slot(periods, max(0.0, now_s - self._start_s - slot * self.period_s))

    def next_due(self, now_s: float) -> float:
        """Return when to begin the next cycle, now that one has ended."""
        return self._start_s + (max(self._slot, self._slot_at(now_s)) + 1) * self.period_s

    def _slot_at(self, now_s: float) -> int:
        return int((now_s - self._start_s) / self.period_s + 0.05)
