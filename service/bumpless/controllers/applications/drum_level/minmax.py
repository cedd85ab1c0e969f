"""The min-max adaptive level controller (Thanomsat 1997, chapter 3), with its implicit control law solved."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import NonNegative, Positive, SettingError, Span
from bumpless.control.blocks.basis import Basis
from bumpless.control.blocks.delay import DelayLine, Predictor
from bumpless.control.blocks.filters import Lag, clip
from bumpless.control.blocks.minmax import Estimate, ModelFollower, Term
from bumpless.control.blocks.swings import SwingGuard
from bumpless.control.contract import Controller, Sample, Wiring
from bumpless.controllers.applications.drum_level.drum import LevelSettings

_OFFSET_HANDOVER = 10.0
"""The takeover offset passes into the inflow estimate over this many of the reference model's time constants."""


class MinMaxLevelSettings(LevelSettings):
    model_time_s: Positive = Field(description="the time constant that the level should follow")
    feedback_rate: Positive = Field(description="the feedback on the composite error, in 1/s")
    dead_zone: Positive = Field(description="the composite error below which nothing adapts, in the unit of the level")
    inflow_bounds: Span = Field(description="[low, high] for the inflow")
    pressure_drop_bounds: Span = Field(description="[low, high] for the pressure drop")
    inflow_gain: NonNegative = Field(description="the adaptation gain of the inflow")
    pressure_drop_gain: NonNegative = Field(description="the adaptation gain of the pressure drop")

    @model_validator(mode="after")
    def _starts_inside_its_bounds(self) -> Self:
        if self.pressure_drop_bounds[0] <= 0:
            raise SettingError("pressure_drop_bounds", "must be above zero, because the law divides by its root")
        for key in ("inflow", "pressure_drop"):
            low, high = getattr(self, f"{key}_bounds")
            if not low <= getattr(self, key) <= high:
                raise SettingError(key, f"must be within {key}_bounds, {low:g} to {high:g}")
        return self


def drain_term(holdup: float) -> Term:
    """Return the level's rate for each unit of valve capacity, as a function of the pressure drop."""
    return Term(lambda drop: -math.sqrt(drop) / holdup, lambda drop: -0.5 / math.sqrt(drop) / holdup, convex=True)


class _Pending(NamedTuple):
    """The rates that the last command set going. They take effect once it is known to have been applied."""

    setpoint: float
    model_error: float = 0.0
    inflow_drive: float = 0.0
    pressure_drop_drive: float = 0.0


class MinMaxLevel(Controller[MinMaxLevelSettings]):
    """Makes the level follow a first-order model while it estimates the inflow and the valve's pressure drop.

    In h' = inflow / M + u f(p), the valve's capacity u multiplies f(p) = -sqrt(p) / M, which is convex in p.
    """

    settings_type = MinMaxLevelSettings

    def __init__(self, settings: MinMaxLevelSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        settings.check(wiring, "feedback_rate")
        self._follower = ModelFollower(
            [1 / settings.model_time_s], settings.feedback_rate, settings.dead_zone, wiring.period_s
        )
        self._inflow = Estimate(settings.inflow, *settings.inflow_bounds, settings.inflow_gain)
        self._drop = Estimate(settings.pressure_drop, *settings.pressure_drop_bounds, settings.pressure_drop_gain)
        self._estimates = {"inflow": self._inflow, "pressure_drop": self._drop}
        self._basis = Basis(settings, "valve", *self._estimates)
        self._level = Lag(settings.filter_s)
        self._line, self._guard = DelayLine(wiring.period_s), SwingGuard(wiring)
        self._predictor = Predictor(self._line, self._next_level, self._capacity)
        self._offset = 0.0
        self._pending = _Pending(0.0)

    def track(self, sample: Sample) -> Sequence[float]:
        self._level.value = self._predicted(sample, tracking=True)
        self._restart(sample.sp[0], sample.applied[0])
        return sample.applied

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        if sample.overridden:
            self._restart(self._pending.setpoint, sample.applied[0])
        self._follower.advance(self._pending.setpoint, self._pending.model_error, sample.elapsed_s)
        if sample.learn:
            self._learn(sample.elapsed_s)

        level = self._level.update(self._predicted(sample, tracking=False), sample.elapsed_s)
        holdup, valve = self.settings.drum.holdup(level), self.settings.valve
        tracking = self._follower.compare([level], sample.sp[0])
        cover, drop_drive = tracking.cover(drain_term(holdup), self._drop)
        demand = (tracking.wanted - (self._inflow.value + self._offset) / holdup) / cover
        capacity = clip(demand, valve.capacity(sample.low[0]), valve.capacity(sample.high[0]))

        if capacity == demand:
            self._pending = _Pending(sample.sp[0], tracking.model_error, tracking.excess / holdup, drop_drive * demand)
        else:
            unwinding = tracking.model_error * (demand - capacity) < 0
            self._pending = _Pending(sample.sp[0], tracking.model_error if unwinding else 0.0)
        return (valve.opening_for(capacity),)

    def diagnostics(self) -> Mapping[str, float]:
        return {**self._values(), "model_level": float(self._follower.model[0])}

    def save(self) -> dict[str, Any]:
        return self._values() | self._basis.save()

    def restore(self, learned: Mapping[str, Any]) -> None:
        self._basis.require_same(learned, "valve")
        for key, estimate in self._estimates.items():
            if not self._basis.has_changed(learned, key):
                estimate.restore(learned[key])

    def _values(self) -> dict[str, float]:
        return {key: estimate.value for key, estimate in self._estimates.items()}

    def _predicted(self, sample: Sample, *, tracking: bool) -> float:
        self._line.note(sample, tracking=tracking)
        return float(self._predictor.predict(np.array(sample.pv))[0])

    def _capacity(self, sample: Sample) -> Array:
        return np.array([self.settings.valve.capacity(sample.applied[0])])

    def _next_level(self, level: Array, capacity: Array) -> Array:
        filling = self._inflow.value - capacity * math.sqrt(self._drop.value)
        return level + self.wiring.period_s * filling / self.settings.drum.holdup(level[0])

    def _restart(self, setpoint: float, opening: float) -> None:
        """Go on from an opening. An offset on the inflow makes the law ask for just that, and no estimate moves."""
        level = self._level.value
        self._follower.start([level])
        self._pending = _Pending(setpoint)
        outflow = self.settings.valve.capacity(opening) * math.sqrt(self._drop.value)
        filling = self._follower.compare([level], setpoint).wanted * self.settings.drum.holdup(level)
        self._offset = outflow + filling - self._inflow.value

    def _learn(self, elapsed_s: float) -> None:
        inflow = self._inflow
        inflow.adapt(self._pending.inflow_drive * elapsed_s)
        self._drop.adapt(self._pending.pressure_drop_drive * elapsed_s)
        if inflow.gain:
            share = elapsed_s / (_OFFSET_HANDOVER * self.settings.model_time_s)
            moved = clip(inflow.value + self._offset * share, inflow.low, inflow.high)
            self._offset -= moved - inflow.value
            inflow.value = moved
