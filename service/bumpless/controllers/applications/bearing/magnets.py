"""Two opposed electromagnets that share a bias current. Lengths are in metres, and forces are for each kilogram.

With the control current u, the coils carry bias + u and bias - u, and neither can reverse. A coil at the distance
H h0 - y from the rotor accelerates it by K pull(H, y) i^2, where the gap factor H and the force factor K are 1 for
the bearing as it was designed.
"""

import math
from dataclasses import dataclass

from pydantic import Field

from bumpless.common.settings import Positive, Settings

MICROMETRE = 1e-6
MILLIMETRE = 1e-3
GRAVITY = 9.81


@dataclass(frozen=True, slots=True)
class Magnets:
    force_constant: float
    gap_m: float
    bias_a: float

    def pull(self, gap_factor: float, towards_m: float) -> float:
        """Return the acceleration for each square ampere, with the rotor `towards_m` off centre towards the coil."""
        distance_m = gap_factor * self.gap_m - towards_m
        return self.force_constant / (distance_m * distance_m)

    def pull_slope(self, gap_factor: float, towards_m: float) -> float:
        """Return the derivative of `pull` by the gap factor."""
        return -2 * self.gap_m * self.force_constant / (gap_factor * self.gap_m - towards_m) ** 3

    def currents(self, control_a: float) -> tuple[float, float]:
        """Return the currents in the upper and the lower coil."""
        return max(self.bias_a + control_a, 0.0), max(self.bias_a - control_a, 0.0)

    def current_for(self, acceleration: float, upper: float, lower: float) -> float:
        """Return the control current that gives an acceleration, if the coils pull by `upper` and `lower` per A^2.

        >>> Magnets(1.0, 1.0, bias_a=0.5).current_for(1.0, upper=2.0, lower=2.0)
        0.25
        """
        bias = self.bias_a
        if acceleration >= 4 * bias * bias * upper:
            return math.sqrt(acceleration / upper) - bias
        if acceleration <= -4 * bias * bias * lower:
            return bias - math.sqrt(-acceleration / lower)
        return rising_root((upper - lower) * bias * bias - acceleration, 2 * bias * (upper + lower), upper - lower)


def rising_root(c0: float, c1: float, c2: float) -> float:
    """Return where c0 + c1 u + c2 u^2 rises through zero, or else comes closest. It stays exact as c2 vanishes."""
    radicand = c1 * c1 - 4 * c2 * c0
    return -c1 / (2 * c2) if radicand < 0 else -2 * c0 / (c1 + math.sqrt(radicand))


class MagnetSettings(Settings):
    force_constant: Positive = Field(description="turns^2 permeability area / (4 mass), in m^3 / (s A)^2")
    gap_um: Positive = Field(description="the nominal air gap")
    bias_a: Positive = Field(description="the current in both coils when the control current is zero")

    def build(self) -> Magnets:
        return Magnets(self.force_constant, self.gap_um * MICROMETRE, self.bias_a)
