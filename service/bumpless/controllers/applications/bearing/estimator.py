"""The service's half of a bearing whose own device closes the fast loop: a Kalman filter for its gap and force."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from pydantic import Field

from bumpless.common.settings import NonNegative, Positive, SettingError
from bumpless.control.blocks.filters import clip
from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.applications.bearing.magnets import GRAVITY, MICROMETRE, MagnetSettings

_INSIDE = 1 - 1e-6
"""Keeps a pair on the gain limit acceptable after it has been rounded to single precision."""
_TELLING_TRAVEL = 0.05
"""The share of the nominal gap that the rotor must cover before the gap can be told from the force."""


class Block(NamedTuple):
    """The device's summary of a few milliseconds, in SI units."""

    number: float
    valid: float
    position_m: float
    span_m: float
    upper_squared: float
    """The mean square of the current in the upper coil."""
    lower_squared: float
    acceleration: float


class BearingEstimatorSettings(ControllerSettings):
    magnets: MagnetSettings = Field(description="a table with force_constant, gap_um and bias_a")
    gain_limit: Positive = Field(description="the most that the device accepts for gap factor^2 / force factor")
    gravity: float = GRAVITY
    blocks: int = Field(default=64, ge=1, le=1000)
    widest_span_um: Positive = 40.0
    first_variance: NonNegative = 0.04
    gap_drift: NonNegative = 1e-6
    force_drift: NonNegative = 1e-7
    watch_error: bool = False

    def ports(self) -> Ports:
        arrays = {"blocks": self.blocks * len(Block._fields), "estimates": 2}
        return Ports(("error",) if self.watch_error else (), ("blocks",), ("estimates",), arrays)


class BearingEstimator(Controller[BearingEstimatorSettings]):
    """An extended Kalman filter on the gap and force factors. Its output is the gap in um and the force factor.

    It saves nothing: the device keeps the estimates, and every takeover starts the filter from those.
    """

    settings_type = BearingEstimatorSettings

    def __init__(self, settings: BearingEstimatorSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        if min(output.low for output in wiring.outputs) <= 0:
            raise SettingError(
                "magnets", "cannot be modelled at zero; the range of outputs.estimates must lie above it"
            )
        self._magnets = settings.magnets.build()
        self._scale = np.array([settings.magnets.gap_um, 1.0])
        self._lowest = np.array([output.low for output in wiring.outputs]) / self._scale
        self._highest = np.array([output.high for output in wiring.outputs]) / self._scale
        self._drift = np.diag([settings.gap_drift, settings.force_drift])
        self._factors = np.ones(2)
        self._covariance = settings.first_variance * np.eye(2)
        self._newest = math.nan
        self._travel_m = 0.0

    def track(self, sample: Sample) -> Sequence[float]:
        self._take_new(sample)
        self._factors = sample.applied / self._scale
        self._covariance = self.settings.first_variance * np.eye(2)
        return sample.applied

    def step(self, sample: Sample) -> Sequence[float]:
        if sample.overridden:
            self._factors = sample.applied / self._scale
        for block in self._take_new(sample):
            if block.valid and sample.learn:
                self._update(block)
        return self._acceptable(sample)

    def diagnostics(self) -> Mapping[str, float]:
        gap_um, force_factor = self._factors * self._scale
        resting = self._travel_m < _TELLING_TRAVEL * self._magnets.gap_m
        return {"gap_um": gap_um, "force_factor": force_factor, "gap_uncertain": float(resting)}

    def _take_new(self, sample: Sample) -> list[Block]:
        """Return the blocks after the last one seen. Going by place, it survives numbers that wrap or start again."""
        values, size = sample.pv[len(sample.sp) :], len(Block._fields)
        blocks = [Block(*values[start : start + size]) for start in range(0, len(values), size)]
        positions = [block.position_m for block in blocks if block.valid]
        self._travel_m = max(positions, default=0.0) - min(positions, default=0.0)
        seen = max((place for place, block in enumerate(blocks, 1) if block.number == self._newest), default=0)
        self._newest = blocks[-1].number
        return blocks[seen:]

    def _update(self, block: Block) -> None:
        self._covariance += self._drift
        magnets, position_m, (gap, force) = self._magnets, block.position_m, self._factors.tolist()
        # Over a wide span the mean force is not the force at the mean position.
        if block.span_m > self.settings.widest_span_um * MICROMETRE or abs(position_m) >= gap * magnets.gap_m:
            return
        pull, slope = (
            each(gap, position_m) * block.upper_squared - each(gap, -position_m) * block.lower_squared
            for each in (magnets.pull, magnets.pull_slope)
        )
        sensitivity = np.array([force * slope, pull])
        spread = self._covariance @ sensitivity
        gain = spread / (sensitivity @ spread + 1)  # a block's acceleration is taken to be good to 1 m/s^2
        surprise = block.acceleration + self.settings.gravity - force * pull
        self._factors = np.clip(self._factors + gain * surprise, self._lowest, self._highest)
        self._covariance -= np.outer(gain, spread)

    def _acceptable(self, sample: Sample) -> Sequence[float]:
        """Return the nearest estimates that the limits allow and the device will not refuse."""
        gap_um, force_factor = map(clip, (self._factors * self._scale).tolist(), sample.low, sample.high)
        widest_um = self.settings.magnets.gap_um * math.sqrt(self.settings.gain_limit * force_factor) * _INSIDE
        return (min(gap_um, widest_um), force_factor) if widest_um >= sample.low[0] else sample.applied
