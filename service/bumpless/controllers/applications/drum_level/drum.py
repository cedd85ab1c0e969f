"""The model behind the level controllers: a horizontal drum that is drained through a valve.

    holdup(h) dh/dt = inflow - capacity(opening) sqrt(pressure_drop)

Any consistent units will do, with time in seconds and lengths in the unit of the level measurement.
"""

import math
from itertools import pairwise

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from bumpless.common.settings import NonNegative, Positive, SettingError, Settings
from bumpless.control.blocks.filters import clip
from bumpless.control.contract import ControllerSettings, Wiring

# A sample of delay and the hold cost 1.5 periods. At this product of rate and period they take 26 degrees of phase,
# and the valve's and the filter's lags still have to be paid for.
_MAX_RATE_TIMES_PERIOD = 0.3


class Drum(Settings):
    radius: Positive = Field(description="the drum's radius, in the unit of the level")
    length: Positive = Field(description="the drum's length, in the unit of the level")
    density: Positive = 1.0
    free_share: float = Field(default=1.0, gt=0, le=1)

    def holdup(self, level: float) -> float:
        """Return the amount stored per unit of level. The very bottom and top, where it vanishes, are cut off."""
        level = clip(level, 0.02 * self.radius, 1.98 * self.radius)
        return self.density * self.free_share * 2 * self.length * math.sqrt(level * (2 * self.radius - level))


class Valve(Settings):
    """A measured characteristic, interpolated linearly."""

    opening: list[float] = Field(min_length=2, description="rising openings, in the unit of the output")
    flow: list[NonNegative] = Field(description="the flow measured at each opening, in any unit")
    full_capacity: Positive = Field(description="flow per square root of pressure drop at the last opening")

    @field_validator("opening", "flow")
    @classmethod
    def _rises(cls, values: list[float], info: ValidationInfo) -> list[float]:
        if len(values) != len(info.data.get("opening", values)):
            raise ValueError("must have one value for each opening")
        if any(later <= earlier for earlier, later in pairwise(values)):
            raise ValueError("must rise from each value to the next")
        return values

    def capacity(self, opening: float) -> float:
        return float(np.interp(opening, self.opening, self.flow)) * self.full_capacity / self.flow[-1]

    def opening_for(self, capacity: float) -> float:
        return float(np.interp(capacity * self.flow[-1] / self.full_capacity, self.flow, self.opening))


class LevelSettings(ControllerSettings):
    """What every controller of this model is told."""

    drum: Drum = Field(description="a table with radius, length, density and free_share")
    valve: Valve = Field(description="a table with opening, flow and full_capacity")
    inflow: NonNegative = Field(description="the usual inflow")
    pressure_drop: Positive = Field(description="the usual pressure drop across the valve")
    filter_s: NonNegative = 0.0

    def check(self, wiring: Wiring, rate_key: str) -> None:
        """Refuse a valve table that does not cover the output, and a rate too fast for the period."""
        (output,) = wiring.outputs
        if output.low < self.valve.opening[0] or output.high > self.valve.opening[-1]:
            raise SettingError(
                "valve", f"its openings must cover the output's range, {output.low:g} to {output.high:g}"
            )
        fastest = _MAX_RATE_TIMES_PERIOD / wiring.period_s
        if getattr(self, rate_key) > fastest:
            raise SettingError(
                rate_key,
                f"must be at most {fastest:.3g} with period_s = {wiring.period_s:g}, or the valve would cycle; "
                "lower it or shorten the period",
            )
