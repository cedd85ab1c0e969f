"""The condensate level in a horizontal feedwater heater (Thanomsat 1997, chapter 3).

This is the thesis's mass balance with its measured valve characteristic. The equations are in its units (ft, lb,
psi) and the instruments in SI.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bumpless.common.tags import TagType
from bumpless_plants.models.contract import Actuator, Disturbance, Interlock, LocalPid, Plant, PlantSettings, Sensor

FOOT_M = 0.3048
INCH_M = FOOT_M / 12
POUND_KG = 0.45359237
PSI_KPA = 6.894757

RADIUS_FT, LENGTH_FT, DENSITY_LB_FT3 = 1.85, 25.0, 50.0
FREE_SHARE = 0.368
"""The share of the surface that the tubes and the drain cooler leave free."""
FULL_CAPACITY = 3.623
"""lb/s for each square root of a psi, fully open."""
OPENINGS_DEG = np.linspace(0, 90, 10)
FLOWS_FT3_S = np.array([0, 0.3726, 1.0998, 2.3381, 3.5430, 4.5754, 5.0678, 5.3260, 5.3750, 5.5400])

_INFLOW_LB_S, _DROP_PSI = 20.0, 80.0
_CAPACITIES = FULL_CAPACITY * FLOWS_FT3_S / FLOWS_FT3_S[-1]
_RESTING_DEG = float(np.interp(_INFLOW_LB_S / math.sqrt(_DROP_PSI), _CAPACITIES, OPENINGS_DEG))


def holdup_lb_ft(level_ft: float) -> float:
    return DENSITY_LB_FT3 * FREE_SHARE * 2 * LENGTH_FT * math.sqrt(level_ft * (2 * RADIUS_FT - level_ft))


class FeedwaterHeater(Plant[PlantSettings]):
    """Condensate level in a feedwater heater, held by its drain valve."""

    unit = "LIC101"
    period_s = 0.5
    longest_step_s = 0.25
    watchdog_s = 3.0
    sensors = (
        Sensor("Level", "m", (0, 2 * RADIUS_FT * FOOT_M), noise=0.002 * FOOT_M, type=TagType.Float),
        Sensor("ExtractionFlow", "kg/s", (0, 40 * POUND_KG), type=TagType.Float),
        Sensor("PressureDrop", "kPa", (0, 200 * PSI_KPA), type=TagType.Float),
    )
    actuators = (
        Actuator("Valve", "deg", (0, 90), _RESTING_DEG, delay_s=0.5, lag_s=2, rate_per_s=6, type=TagType.Float),
    )
    disturbances = (
        Disturbance("Inflow", "kg/s", (0, 40 * POUND_KG), _INFLOW_LB_S * POUND_KG),
        Disturbance("PressureDrop", "kPa", (0, 200 * PSI_KPA), _DROP_PSI * PSI_KPA),
        Disturbance("Wear", "", (0.7, 1.3), 1.0),
    )
    # No fixed opening is safe for long: shut, the heater floods in about 37 s, and open it runs dry in about 30 s.
    fallbacks = {"Valve": LocalPid("Level", "LevelSetpoint", 8 * INCH_M, -530 / FOOT_M, 18, 0.5, filter_s=1)}  # noqa: RUF012
    interlocks = (
        Interlock("low level", "Level", (4.1 * INCH_M, math.inf), {"Valve": 0}),
        Interlock("high level", "Level", (-math.inf, 14 * INCH_M), {"Valve": 90, "Inflow": 0}),
    )

    def __init__(self, settings: PlantSettings) -> None:
        super().__init__(settings)
        self._level_ft = 8 / 12
        self._load: Mapping[str, float] = {each.name: each.start for each in self.disturbances}

    def advance(self, step_s: float, positions: Sequence[float], disturbances: Mapping[str, float]) -> None:
        self._load = disturbances
        capacity = disturbances["Wear"] * float(np.interp(positions[0], OPENINGS_DEG, _CAPACITIES))
        surplus_lb_s = disturbances["Inflow"] / POUND_KG - capacity * math.sqrt(disturbances["PressureDrop"] / PSI_KPA)
        # The holdup vanishes at the very bottom and top of the shell.
        self._level_ft = min(max(self._level_ft + step_s * surplus_lb_s / holdup_lb_ft(self._level_ft), 0.05), 3.6)

    def measure(self) -> Mapping[str, float]:
        return {
            "Level": self._level_ft * FOOT_M,
            "ExtractionFlow": self._load["Inflow"],
            "PressureDrop": self._load["PressureDrop"],
        }
