"""The min-max adaptive bearing controller (Thanomsat 1997, chapter 4), with one term for each coil."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import NonNegative, SettingError, Span
from bumpless.control.blocks.minmax import Estimate, Term, Tracking, min_max
from bumpless.control.contract import Wiring
from bumpless.controllers.applications.bearing.levitation import InversionSettings, Levitation


class MinMaxBearingSettings(InversionSettings):
    gap_factor_bounds: Span = Field(description="[low, high] for the true gap over the nominal one")
    force_factor_bounds: Span = Field(description="[low, high] for the true force over the nominal one")
    gap_gain: NonNegative = Field(description="the adaptation gain of the gap factors")
    force_gain: NonNegative = Field(description="the adaptation gain of the force factors")

    @model_validator(mode="after")
    def _starts_inside_its_bounds(self) -> Self:
        for key in ("gap_factor_bounds", "force_factor_bounds"):
            low, high = getattr(self, key)
            if not 0 < low <= 1 <= high:
                raise SettingError(key, "must be above zero and include 1, where the estimates start")
        return self


class MinMaxBearing(Levitation[MinMaxBearingSettings]):
    """Estimates a gap and a force factor for each coil. The upper pull is convex in the gap, the lower one concave."""

    settings_type = MinMaxBearingSettings

    def __init__(self, settings: MinMaxBearingSettings, wiring: Wiring) -> None:
        settings.require_clearance("gap_factor_bounds", settings.gap_factor_bounds[0] * settings.magnets.gap_um, wiring)
        estimates = {}
        for coil in ("upper", "lower"):
            estimates[f"{coil}_gap_factor"] = Estimate(1.0, *settings.gap_factor_bounds, settings.gap_gain)
            estimates[f"{coil}_force_factor"] = Estimate(1.0, *settings.force_factor_bounds, settings.force_gain)
        super().__init__(settings, wiring, estimates, settings.feedback_rate, settings.dead_zone)
        self._magnets = settings.magnets.build()

    def _law(self, position_m: float, velocity: float, tracking: Tracking) -> tuple[float, Sequence[float]]:
        upper_gap, upper_force, lower_gap, lower_force = self._estimates.values()
        upper, upper_drives = cover_scaled(tracking, self._term(+1, position_m), upper_gap, upper_force)
        lower, lower_drives = cover_scaled(tracking, self._term(-1, position_m), lower_gap, lower_force)
        demand = self._magnets.current_for(self.settings.gravity + tracking.wanted, upper, -lower)
        upper_a, lower_a = self._magnets.currents(demand)
        return demand, [each * upper_a**2 for each in upper_drives] + [each * lower_a**2 for each in lower_drives]

    def _term(self, direction: int, position_m: float) -> Term:
        magnets, towards_m = self._magnets, direction * position_m
        return Term(
            lambda gap: direction * magnets.pull(gap, towards_m),
            lambda gap: direction * magnets.pull_slope(gap, towards_m),
            convex=direction > 0,
        )


def cover_scaled(
    tracking: Tracking, term: Term, parameter: Estimate, factor: Estimate
) -> tuple[float, tuple[float, float]]:
    """For a term K f(theta) with an unknown factor K > 0, return the amount to cancel and what drives theta and K."""
    margin, slope = min_max(term, parameter, tracking.composite)
    value = term.value(parameter.value)
    cover = factor.value * value + tracking.side * factor.high * margin
    return cover, (tracking.excess * slope, tracking.excess * value)
