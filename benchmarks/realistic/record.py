"""The signals of a run, and their scores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.realistic.loop import Loop, to_percent
from benchmarks.realistic.parts import Values
from benchmarks.realistic.timeline import SCORED_FROM

LEAST_REVERSAL = 0.5
"""How far the output must come back, in percent of span, for a turn to count."""


class Scores(NamedTuple):
    """In percent of span. The IAE is a sum over samples."""

    iae: float
    travel: float
    reversals: int
    largest_error: float


def count_reversals(outputs: list[float]) -> int:
    reversals, rising = 0, None
    lowest = highest = outputs[0]
    for output in outputs:
        lowest, highest = min(lowest, output), max(highest, output)
        turned_up = rising is not True and output > lowest + LEAST_REVERSAL
        turned_down = rising is not False and output < highest - LEAST_REVERSAL
        if turned_up or turned_down:
            reversals += rising is not None
            rising, lowest, highest = turned_up, output, output
    return reversals


@dataclass(frozen=True)
class Record:
    """Arrays in engineering units, whose last axis is the sample. Many tunings at once have a row each."""

    loop: Loop
    sp: np.ndarray
    pv: np.ndarray
    true: np.ndarray
    """What a perfect sensor would have read."""
    op: np.ndarray
    feed: np.ndarray
    """Empty if the loop has none."""

    def iae(self) -> Values:
        return self._scored_errors().sum(axis=-1)

    def largest_error(self) -> Values:
        return self._scored_errors().max(axis=-1)

    def travel(self) -> Values:
        return abs(np.diff(self._scored_outputs())).sum(axis=-1)

    def scores(self) -> Scores:
        """Score the run of a single controller."""
        reversals = count_reversals(self._scored_outputs().tolist())
        return Scores(float(self.iae()), float(self.travel()), reversals, float(self.largest_error()))

    def _scored_errors(self) -> np.ndarray:
        return abs(self.sp - self.true)[..., SCORED_FROM:] * (100 / self.loop.pv.span)

    def _scored_outputs(self) -> np.ndarray:
        return to_percent(self.op[..., SCORED_FROM:], self.loop.op)
