"""Level control by feedback linearisation (Thanomsat 1997, chapter 3)."""

import math
from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import NonNegative, Positive, SettingError
from bumpless.control.blocks.filters import Lag
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.control.contract import Controller, Ports, Sample, Wiring
from bumpless.controllers.applications.drum_level.drum import LevelSettings


class LinearisingLevelSettings(LevelSettings):
    alpha: Positive = Field(description="the proportional rate, in 1/s")
    beta: NonNegative = 0.0
    setpoint_weight: float = Field(default=1.0, ge=0, le=1)
    measured_inflow: bool = False

    @model_validator(mode="after")
    def _suits_the_integral_action(self) -> Self:
        if not self.beta and self.setpoint_weight != 1:
            raise SettingError("setpoint_weight", "must be 1 when beta is 0, or the offset would never go")
        return self

    def ports(self) -> Ports:
        return Ports(observed=("inflow",) if self.measured_inflow else ())


class LinearisingLevel(Controller[LinearisingLevelSettings]):
    """A P or PI law chooses how fast the level should fall, and the drum's model turns that into an opening.

    With an exact model the error obeys e'' + alpha e' + beta e = 0 at every level and load.
    """

    settings_type = LinearisingLevelSettings

    def __init__(self, settings: LinearisingLevelSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        settings.check(wiring, "alpha")
        self._law = PidLaw(kp=-settings.alpha, ki=-settings.beta, weight=settings.setpoint_weight)
        self._level = Lag(settings.filter_s)
        self._inflow = settings.inflow
        self._root_drop = math.sqrt(settings.pressure_drop)

    def track(self, sample: Sample) -> Sequence[float]:
        self._level.value = sample.pv[0]
        self._read_inflow(sample)
        return (self._opening(self._law.start(sample.pv[0], sample.sp[0], self._fall(sample.applied[0]))),)

    def step(self, sample: Sample) -> Sequence[float]:
        if sample.overridden:
            self._law.align(self._fall(sample.applied[0]))
        level = self._level.update(sample.pv[0], sample.elapsed_s)
        self._read_inflow(sample)
        slowest, fastest = self._fall(sample.low[0]), self._fall(sample.high[0])
        return (self._opening(self._law.step(level, sample.sp[0], sample.elapsed_s, slowest, fastest)),)

    def _read_inflow(self, sample: Sample) -> None:
        if self.settings.measured_inflow:
            self._inflow = sample.pv[1]

    def _fall(self, opening: float) -> float:
        """Return how fast the model's level falls at an opening."""
        outflow = self.settings.valve.capacity(opening) * self._root_drop
        return (outflow - self._inflow) / self.settings.drum.holdup(self._level.value)

    def _opening(self, fall: float) -> float:
        outflow = self._inflow + fall * self.settings.drum.holdup(self._level.value)
        return self.settings.valve.opening_for(outflow / self._root_drop)
