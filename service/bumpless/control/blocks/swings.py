"""Giving up when a slow link makes a law swing its outputs."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from bumpless.control.contract import Sample, Signal, TripError, Wiring

SLOW_LINK_PERIODS = 2
"""A delay of one period is found on healthy links too, so no trouble is put down to it."""

_LEAST_SHARE = 0.15
"""Of an output's range. A smaller move back is no turn."""
_SWINGS = 7
_SHORTEST_PERIODS = 4
_ROUGH = 1.5
"""Swings in which the output travels this many times their size are made of noise."""
_DYING = 0.7
"""They are dying down if the last is less than this share of the first."""


class _Point(NamedTuple):
    value: float
    period: int
    travel: float


class _Turns:
    """The last turning points of one output."""

    def __init__(self, output: Signal, value: float) -> None:
        self.name = output.name
        self._least = _LEAST_SHARE * output.span
        self._turns: deque[_Point] = deque(maxlen=_SWINGS + 1)
        self._now = self._extreme = _Point(value, 0, 0.0)
        self._direction = 1

    def note(self, value: float, periods: int) -> None:
        last = self._now
        self._now = _Point(value, last.period + periods, last.travel + abs(value - last.value))
        retreat = self._direction * (self._extreme.value - value)
        if retreat < 0:
            self._extreme = self._now
        elif retreat > self._least:
            self._turns.append(self._extreme)
            self._extreme, self._direction = self._now, -self._direction

    def keep_coming(self, delay_periods: int) -> bool:
        """Noise turns an output sooner than the delay could, and a load that comes and goes mostly far later."""
        if len(self._turns) <= _SWINGS:
            return False
        first, last = self._turns[0], self._turns[-1]
        sizes = [abs(later.value - earlier.value) for earlier, later in pairwise(self._turns)]
        lengths = [later.period - earlier.period for earlier, later in pairwise(self._turns)]
        shortest, longest = min(lengths), max(*lengths, self._now.period - last.period)
        at_the_delays_pace = shortest >= max(delay_periods / 2, _SHORTEST_PERIODS) and longest <= 4 * delay_periods + 20
        regular = longest <= 2 * shortest
        smooth = last.travel - first.travel < _ROUGH * sum(sizes)
        return at_the_delays_pace and regular and smooth and sizes[-1] >= _DYING * sizes[0]


class SwingGuard:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._outputs: list[_Turns] = []
        self._setpoints: tuple[float, ...] = ()

    def watch(self, sample: Sample) -> None:
        """Take the sample of a step. Raise `TripError` if an output keeps swinging while the setpoints stand still."""
        period_s = self._wiring.period_s
        delay_periods = round(sample.delay_s / period_s)
        if delay_periods < SLOW_LINK_PERIODS:
            self._outputs = []
            return
        if not self._outputs or sample.sp != self._setpoints:
            self._outputs = list(map(_Turns, self._wiring.outputs, sample.applied))
            self._setpoints = sample.sp
        for turns, applied in zip(self._outputs, sample.applied, strict=True):
            turns.note(applied, round(sample.elapsed_s / period_s))
            if turns.keep_coming(delay_periods):
                self._outputs = []
                raise TripError(
                    f"{turns.name} kept swinging behind a link that is {delay_periods} periods late, "
                    "so it needs a quicker link or a gentler tuning"
                )
