"""The adaptive bearing controller for a linear parametrization (Thanomsat 1997, chapter 4), repaired.

The thesis's regressors are unscaled, and its update leaves out the current. Here each coil has its own Taylor model
about the nominal bearing, and the update is normalised.
"""

import math
from collections.abc import Sequence
from operator import mul

from pydantic import Field

from bumpless.common.settings import NonNegative
from bumpless.control.blocks.minmax import Estimate, Tracking
from bumpless.control.contract import Wiring
from bumpless.controllers.applications.bearing.levitation import InversionSettings, Levitation
from bumpless.controllers.applications.bearing.magnets import GRAVITY

_TERMS = ("force", "gap", "cross", "curvature")
_WEAKEST = 0.1
"""The law divides by a coil's pull, so it never believes in less than this share of the nominal one."""


class LinearParametersBearingSettings(InversionSettings):
    adaptation_gain: NonNegative = Field(description="the adaptation gain of all the coefficients")


class LinearParametersBearing(Levitation[LinearParametersBearingSettings]):
    """Estimates, for each coil, the four coefficients of its pull's expansion in the force and gap factors."""

    settings_type = LinearParametersBearingSettings

    def __init__(self, settings: LinearParametersBearingSettings, wiring: Wiring) -> None:
        settings.require_clearance("magnets", settings.magnets.gap_um, wiring)
        estimates = {
            f"{coil}_{term}": Estimate(0.0, -math.inf, math.inf, settings.adaptation_gain)
            for coil in ("upper", "lower")
            for term in _TERMS
        }
        super().__init__(settings, wiring, estimates, settings.feedback_rate, settings.dead_zone)
        self._magnets = settings.magnets.build()

    def _law(self, position_m: float, velocity: float, tracking: Tracking) -> tuple[float, Sequence[float]]:
        upper, lower = self._regressors(position_m), self._regressors(-position_m)
        values = [each.value for each in self._estimates.values()]
        pulls = _pull(upper, values[: len(_TERMS)]), _pull(lower, values[len(_TERMS) :])
        demand = self._magnets.current_for(self.settings.gravity + tracking.wanted, *pulls)
        upper_a, lower_a = self._magnets.currents(demand)
        return demand, _drives(upper, upper_a**2, tracking.excess) + _drives(lower, -(lower_a**2), tracking.excess)

    def _regressors(self, towards_m: float) -> list[float]:
        pull, slope = self._magnets.pull(1.0, towards_m), self._magnets.pull_slope(1.0, towards_m)
        # For an inverse square, half the second derivative is 3 slope^2 / (4 pull).
        return [pull, slope, slope / 2, 0.75 * slope * slope / pull]


def _pull(regressors: Sequence[float], coefficients: Sequence[float]) -> float:
    correction: float = sum(map(mul, regressors, coefficients))
    return max(regressors[0] + correction, _WEAKEST * regressors[0])


def _drives(regressors: Sequence[float], weight: float, excess: float) -> list[float]:
    scale = excess * weight / (1 + (weight * math.hypot(*regressors) / GRAVITY) ** 2)
    return [scale * each for each in regressors]
