"""Correcting an estimate by a slow analyser."""

import math
from collections import deque

from pydantic import Field

from bumpless.common.settings import Positive, Settings
from bumpless.control.blocks.filters import clip


class TrimSettings(Settings):
    measurement: str = Field(description="the name of the measurement that holds the analyser's last result")
    time_s: Positive = Field(description="the time constant with which the estimate follows the analyser")
    limit: Positive = Field(description="the largest correction, in the model's coordinates")
    delay_s: float = Field(default=0.0, ge=0, le=86400)


class Trim:
    """A bias that follows the difference between an analyser's result and the estimate at the time of its sample."""

    def __init__(self, settings: TrimSettings, period_s: float) -> None:
        self.settings = settings
        self.bias = 0.0
        self._period_s = period_s
        self._estimates: deque[float] = deque(maxlen=round(settings.delay_s / period_s) + 1)

    @property
    def at_limit(self) -> bool:
        return abs(self.bias) >= self.settings.limit

    def forget_the_past(self) -> None:
        self._estimates.clear()

    def update(self, estimate: float, analysed: float, periods: int) -> None:
        """Take the untrimmed estimate, and the analyser's result or NaN if it is not to be used."""
        self._estimates.extend([estimate] * periods)
        if len(self._estimates) == self._estimates.maxlen and not math.isnan(analysed):
            share = -math.expm1(-periods * self._period_s / self.settings.time_s)
            bias = self.bias + share * (analysed - self._estimates[0] - self.bias)
            self.bias = clip(bias, -self.settings.limit, self.settings.limit)
