"""The thesis's bearing experiments as it set them up: exact states, no delay, and on request coils that reverse."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.config.controller import parse_controller
from bumpless.control import Sample, Signal, Wiring
from bumpless.control.blocks.minmax import Estimate, Term, Tracking
from bumpless.controllers.applications.bearing.levitation import Levitation
from bumpless.controllers.applications.bearing.magnets import GRAVITY, MICROMETRE, MILLIMETRE, rising_root
from bumpless.controllers.applications.bearing.minmax import MinMaxBearingSettings, cover_scaled
from bumpless_plants import catalogue
from bumpless_plants.models.magnetic_bearing.rotor import CONTROL_LIMIT_A, MAGNETS, Rotor

PERIOD_S = 1 / 15_000
_PLANT = "magnetic-bearing-lockstep"
_POSITION = Signal("pv", "um", -200, 200), Signal("velocity", "mm/s", -500, 500)
_CURRENT = (Signal("op", "A", -CONTROL_LIMIT_A, CONTROL_LIMIT_A),)


def law(rival: str | None = None, period_s: float = PERIOD_S, **changes: float) -> Levitation[Any]:
    """Build the product's min-max controller, or one of its rivals, with the shipped settings but for `changes`."""
    (loop,) = catalogue.shipped_config(_PLANT)["loops"].values()
    config = parse_controller((catalogue.rivals(_PLANT)[rival] if rival else loop["controller"]) | changes, _PLANT)
    controller = config.build(config.settings, Wiring(period_s, _POSITION, _CURRENT))
    assert isinstance(controller, Levitation)
    return controller


class Flight(NamedTuple):
    """A run, which ends early at a touchdown."""

    time_ms: Array
    position_um: Array
    model_um: Array
    current_a: Array
    """The larger of the two coil currents."""
    touchdown_ms: float

    @property
    def touched_down(self) -> bool:
        return math.isfinite(self.touchdown_ms)

    @property
    def error_um(self) -> Array:
        return abs(self.position_um - self.model_um)

    @property
    def peak_um(self) -> float:
        return float(self.error_um.max())

    @property
    def final_um(self) -> float:
        return float(self.error_um[-1])

    @property
    def settles_ms(self) -> float:
        """The last time that the error is above 1 um."""
        return float(self.time_ms[self.error_um > 1].max(initial=0))

    @property
    def late_rms_um(self) -> float:
        """The error over the last 0.1 s."""
        return float(np.sqrt(np.mean(self.error_um[self.time_ms > self.time_ms[-1] - 100] ** 2)))


def fly(
    controller: Levitation[Any],
    start_um: float,
    duration_s: float,
    bearing: tuple[float, float] = (1.0, 1.0),
    *,
    model_um: float | None = None,
    reversible: bool = False,
) -> Flight:
    """Bring the rotor to the centre. `bearing` holds its true gap and force factors."""
    period_s, limit_a = controller.wiring.period_s, math.inf if reversible else CONTROL_LIMIT_A
    rotor = Rotor(start_um * MICROMETRE, bearing[0] * MAGNETS.gap_m, bearing[1])
    controller.start_model((start_um if model_um is None else model_um) * MICROMETRE, 0.0)
    rows, control_a, touchdown_ms = [], 0.0, math.inf
    for step in range(round(duration_s / period_s)):
        state = rotor.position_m / MICROMETRE, rotor.velocity / MILLIMETRE
        (control_a,) = controller.step(Sample(period_s, state, (0.0,), (control_a,), (-limit_a,), (limit_a,)))
        coils = (MAGNETS.bias_a + control_a, MAGNETS.bias_a - control_a) if reversible else MAGNETS.currents(control_a)
        rows.append((1000 * step * period_s, state[0], controller.model_position_m / MICROMETRE, max(coils)))
        if rotor.advance(period_s, *coils):
            touchdown_ms = 1000 * (step + 1) * period_s
            break
    time_ms, position_um, followed_um, current_a = np.array(rows).T
    return Flight(time_ms, position_um, followed_um, current_a, touchdown_ms)


class ThreeTerms(Levitation[MinMaxBearingSettings]):
    """The min-max law on the thesis's split K (f1 + f2 u + f3 u^2), which holds only if the coils can reverse."""

    def __init__(self) -> None:
        product = law()
        settings: MinMaxBearingSettings = product.settings
        estimates = {}
        for term in "123":
            estimates[f"gap_{term}"] = Estimate(1.0, *settings.gap_factor_bounds, settings.gap_gain)
            estimates[f"force_{term}"] = Estimate(1.0, *settings.force_factor_bounds, settings.force_gain)
        super().__init__(settings, product.wiring, estimates, settings.feedback_rate, settings.dead_zone)

    def _law(self, position_m: float, velocity: float, tracking: Tracking) -> tuple[float, Sequence[float]]:
        def cover(name: str, upper: float, lower: float, convex: bool) -> tuple[float, tuple[float, float]]:
            term = Term(
                lambda gap: upper * MAGNETS.pull(gap, position_m) + lower * MAGNETS.pull(gap, -position_m),
                lambda gap: upper * MAGNETS.pull_slope(gap, position_m) + lower * MAGNETS.pull_slope(gap, -position_m),
                convex,
            )
            return cover_scaled(tracking, term, self._estimates[f"gap_{name}"], self._estimates[f"force_{name}"])

        bias, wanted = MAGNETS.bias_a, GRAVITY + tracking.wanted
        constant, first = cover("1", bias**2, -(bias**2), position_m >= 0)
        sign = math.copysign(1, wanted - constant)
        linear, second = cover("2", 2 * bias * sign, 2 * bias * sign, sign > 0)
        square, third = cover("3", 1, -1, position_m >= 0)
        current = rising_root(constant - wanted, sign * linear, square)
        return current, [*first, *(each * abs(current) for each in second), *(each * current**2 for each in third)]
