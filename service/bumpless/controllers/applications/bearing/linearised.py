"""The adaptive bearing controller for linearised dynamics (Thanomsat 1997, chapter 4), as published."""

import math
from collections.abc import Sequence

from pydantic import Field

from bumpless.common.settings import NonNegative, Positive
from bumpless.control.blocks.minmax import Estimate, Tracking
from bumpless.control.contract import Wiring
from bumpless.controllers.applications.bearing.levitation import Levitation, LevitationSettings


class LinearisedBearingSettings(LevitationSettings):
    mass_kg: Positive = Field(description="the mass of the rotor")
    input_gain: Positive = Field(description="the acceleration that the law expects of one ampere")
    adaptation_gain: NonNegative = Field(description="the adaptation gain of the force and its slope")
    dead_zone: NonNegative = Field(description="the length of (error in m, its rate in m/s) below which nothing adapts")


class LinearisedBearing(Levitation[LinearisedBearingSettings]):
    """Cancels an estimated force that is linear in the travel since the error last left the dead zone.

    Its gravity term is the thesis's: the weight over `input_gain`, which is not the current that holds the rotor.
    """

    settings_type = LinearisedBearingSettings

    def __init__(self, settings: LinearisedBearingSettings, wiring: Wiring) -> None:
        estimates = {
            name: Estimate(0.0, -math.inf, math.inf, settings.adaptation_gain) for name in ("force", "force_slope")
        }
        # It has no composite error, so that gets no feedback, and its dead zone does not matter.
        super().__init__(settings, wiring, estimates, feedback=0.0, dead_zone=1.0)
        # The last row of P in the model's Lyapunov equation, for Q = diag(1, 1 / rate^2).
        self._weights = 0.5 / settings.model_rate**2, 0.5 / settings.model_rate**3
        self._left_at_m: float | None = None

    def _law(self, position_m: float, velocity: float, tracking: Tracking) -> tuple[float, Sequence[float]]:
        settings = self.settings
        error, error_rate = tracking.model_error, velocity - self._follower.model[1]
        wanted = tracking.wanted + settings.mass_kg * settings.gravity
        if math.hypot(error, error_rate) <= settings.dead_zone:
            self._left_at_m = None
            return wanted / settings.input_gain, ()
        if self._left_at_m is None:
            self._left_at_m = position_m
        travel_m = position_m - self._left_at_m
        force, slope = self._estimates.values()
        drive = self._weights[0] * error + self._weights[1] * error_rate
        cancelled = (force.value + slope.value * travel_m) / settings.mass_kg
        return (wanted - cancelled) / settings.input_gain, (drive, drive * travel_m)
