"""What a law needs behind a slow link, where the measurements lag the outputs by `Sample.delay_s`."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.control.contract import Sample

LONGEST_DELAY_PERIODS = 20
_SMOOTHING_DELAYS = 4
"""A model's errors are averaged over this many delays. Taken up faster, they come round again and grow."""


class DelayLine:
    """The last samples, one for each period, to pair the measurements with the outputs that caused them."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._samples: deque[Sample] = deque(maxlen=LONGEST_DELAY_PERIODS + 1)
        self.periods = 0
        """The present delay."""
        self.elapsed_periods = 1

    def note(self, sample: Sample, *, tracking: bool) -> None:
        self.periods = min(round(sample.delay_s / self._period_s), LONGEST_DELAY_PERIODS)
        self.elapsed_periods = max(1, round(sample.elapsed_s / self._period_s))
        if not self._samples or (tracking and not self.periods):
            # A readback is as late as its measurement. The PLC holds it from there until the loop has the output.
            count = LONGEST_DELAY_PERIODS + 1
        else:
            count = min(self.elapsed_periods, LONGEST_DELAY_PERIODS + 1)
        self._samples.extend([sample] * count)

    @property
    def cause(self) -> Sample:
        """The sample whose outputs and setpoints the present measurements answer to."""
        return self._samples[-1 - self.periods]

    @property
    def on_the_way(self) -> list[Sample]:
        """The samples since, whose outputs do not show in the measurements yet. The oldest comes first."""
        return [self._samples[place] for place in range(-self.periods, 0)]


class _Step(NamedTuple):
    before: Array
    inputs: Array
    after: Array


def _applied(sample: Sample) -> Array:
    return np.array(sample.applied)


class Predictor:
    """Says where the measured state will be once the outputs that are on their way show in it.

    A law that is given this in place of the measurement works as it would with no delay, as far as its model is
    right. What the model has lately missed in each period, such as a load, is taken to go on. So a plant at rest is
    predicted to stay where it is, even if it integrates, and no offset is left.
    """

    def __init__(
        self, line: DelayLine, advance: Callable[[Array, Array], Array], inputs: Callable[[Sample], Array] = _applied
    ) -> None:
        """`advance` takes the model's state and inputs, and returns its state a period later. It may adapt."""
        self._line = line
        self._advance = advance
        self._inputs = inputs
        self._last: Array | None = None
        self._usual: _Step | None = None

    def predict(self, state: Array) -> Array:
        """Call it once for each sample, after the line has noted that."""
        line, last, self._last = self._line, self._last, state
        if not line.periods:
            self._usual = None
            return state
        inputs = self._inputs(line.cause)
        if self._usual is None or last is None or line.elapsed_periods > LONGEST_DELAY_PERIODS:
            self._usual = _Step(state, inputs, state)
        else:
            share = 1 / (1 + _SMOOTHING_DELAYS * line.periods)
            latest = _Step(state + (last - state) / line.elapsed_periods, inputs, state)
            self._usual = _Step(*(old + share * (new - old) for old, new in zip(self._usual, latest, strict=True)))
        missed = self._usual.after - self._advance(self._usual.before, self._usual.inputs)
        for sample in line.on_the_way:
            state = self._advance(state, self._inputs(sample)) + missed
        return state
