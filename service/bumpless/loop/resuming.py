"""Whether a mode that was asked for earlier may still be acted on: only on the same server, and not long after."""

import math
from typing import NamedTuple

from bumpless.config import Mode

_MISSED_PERIODS = 2
"""However long the period is, missing this many cycles is no absence."""


class ResumeRule(NamedTuple):
    within_s: float = math.inf
    speed: float = 1.0
    """How many times faster the device's clock runs than the one that `within_s` is measured on."""
    lockstep: bool = False

    def on_the_device(self, duration_s: float) -> float:
        return 0.0 if self.lockstep else duration_s * self.speed


def less_active(one: Mode, other: Mode) -> Mode:
    """Return the mode that does less.

    >>> str(less_active(Mode.AUTO, Mode.SHADOW)), str(less_active(Mode.OFF, Mode.SHADOW))
    ('shadow', 'off')
    """
    return min(one, other, key=list(Mode).index)


class Absence:
    """Where a loop last ran, and how long ago. Each method returns why its mode no longer holds, or "" if it does."""

    def __init__(self, rule: ResumeRule) -> None:
        self.rule = rule
        self.server: str | None = None
        self.away_s = 0.0

    def restart(self, server: str | None, away_s: float, stopped_s: float) -> str:
        """Go on from a checkpoint of `stopped_s` ago, which is negative if the clock has been set back."""
        self.server = server
        if stopped_s < 0:
            return "the clock is earlier than when it last ran, so there is no telling how long ago that was"
        self.away_s = away_s + stopped_s
        return self._too_long() if self.away_s > self.rule.within_s else ""

    def miss(self, device_s: float, period_s: float) -> str:
        """Count time on the device's clock in which the loop has not run."""
        if self.rule.lockstep:
            return ""  # the plant stands still meanwhile
        self.away_s += device_s / self.rule.speed
        allowed_s = self.rule.within_s + _MISSED_PERIODS * period_s / self.rule.speed
        return self._too_long() if self.away_s > allowed_s else ""

    def connect(self, server: str) -> str:
        before, self.server = self.server, server
        if before is None or before == server:
            return ""
        return f"it last ran on {before}, and is now connected to {server}"

    def end(self) -> None:
        self.away_s = 0.0

    def _too_long(self) -> str:
        return f"it had not run for {_duration(self.away_s)}, and resume_within_s is {self.rule.within_s:g}"


def _duration(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{seconds:.0f} s"
