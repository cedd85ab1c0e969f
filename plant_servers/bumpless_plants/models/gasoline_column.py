"""A binary column that splits condensate into LPG and raw gasoline (Nguyen 2009, chapter 3 and appendix C).

The states are the light component's mole fractions in the liquid: the reboiler, 14 trays, then the reflux drum. Flows
are in kmol/h and time is in seconds. Unlike the thesis's, these balances close: the products follow the other flows.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from bumpless.common.arrays import Array
from bumpless_plants.models.contract import Actuator, Disturbance, Equations, Interlock, Plant, PlantSettings, Sensor
from bumpless_plants.models.numerics import runge_kutta, settle

HOUR_S = 3600.0
HOLDUPS_KMOL = np.array([24.88, *[5.80] * 14, 14.03])
STAGES = len(HOLDUPS_KMOL)
FEED_STAGE = 7
"""The index of the tray that takes the feed's liquid. Its vapour goes to the tray above."""
LIQUID_SHARE = 0.51414
REFLUX_KMOL_H, BOILUP_KMOL_H = 75.638, 69.8825

_STABLE_STEP_S = 30.0
"""The fastest pole is near -130/h, and at this step Runge-Kutta holds over the whole range of the inputs."""


class Feed(NamedTuple):
    flow_kmol_h: float = 202.7643
    light_share: float = 0.4583
    volatility: float = 5.68

    def flash(self) -> tuple[float, float]:
        """Return the light component's fraction in the feed's liquid and in its vapour."""
        q, z, alpha = LIQUID_SHARE, self.light_share, self.volatility
        p, s = q * (alpha - 1), q + (1 - q) * alpha - z * (alpha - 1)
        liquid = (math.sqrt(s * s + 4 * p * z) - s) / (2 * p)
        return liquid, (z - q * liquid) / (1 - q)


DESIGN_FEED = Feed()


class Flows(NamedTuple):
    reflux: float
    boilup: float
    distillate: float
    bottoms: float


def flows(reflux: float, boilup: float, feed: Feed) -> Flows:
    """Return the flows that really pass: no more can be returned at either end than arrives there."""
    liquid, vapour = LIQUID_SHARE * feed.flow_kmol_h, (1 - LIQUID_SHARE) * feed.flow_kmol_h
    reflux = min(reflux, boilup + vapour)
    boilup = min(boilup, reflux + liquid)
    return Flows(reflux, boilup, boilup + vapour - reflux, reflux + liquid - boilup)


def rates(state: Array, reflux: float, boilup: float, feed: Feed = DESIGN_FEED) -> Array:
    """Return the change of each stage's composition per second."""
    return _balances(reflux, boilup, feed)(state)


def _balances(reflux: float, boilup: float, feed: Feed) -> Callable[[Array], Array]:
    """Return `rates` for fixed flows, with all that does not depend on the state worked out once."""
    reflux, boilup, distillate, bottoms = flows(reflux, boilup, feed)
    liquid, vapour = LIQUID_SHARE * feed.flow_kmol_h, (1 - LIQUID_SHARE) * feed.flow_kmol_h
    # Element n of these is the flow between stages n and n + 1.
    gaps = np.arange(STAGES - 1)
    falling, rising = reflux + liquid * (gaps < FEED_STAGE), boilup + vapour * (gaps > FEED_STAGE)
    by_liquid = np.diag(falling, 1) - np.diag([bottoms, *falling[:-1], reflux + distillate])
    by_vapour = np.diag(rising, -1) - np.diag([*rising, 0.0])
    fed = np.zeros(STAGES)
    fed[FEED_STAGE : FEED_STAGE + 2] = np.multiply((liquid, vapour), feed.flash())
    alpha, holdups = feed.volatility, HOLDUPS_KMOL * HOUR_S
    return lambda x: (by_liquid @ x + by_vapour @ (alpha * x / (1 + (alpha - 1) * x)) + fed) / holdups


def advanced(state: Array, duration_s: float, reflux: float, boilup: float, feed: Feed = DESIGN_FEED) -> Array:
    """Return the state after a time with the flows held."""
    return runge_kutta(_balances(reflux, boilup, feed), state, duration_s, _STABLE_STEP_S)


@cache
def steady_state(
    reflux: float = REFLUX_KMOL_H, boilup: float = BOILUP_KMOL_H, feed: Feed = DESIGN_FEED
) -> tuple[float, ...]:
    return tuple(settle(_balances(reflux, boilup, feed), np.linspace(0, 1, STAGES)).tolist())


def _feed(inputs: Mapping[str, float]) -> Feed:
    return Feed(inputs["Feed"], inputs["FeedLight"], inputs["Volatility"])


class ColumnSettings(PlantSettings):
    analyser_delay_s: float = Field(default=180.0, ge=0, le=HOUR_S)
    reflux_gain: float = Field(default=1.0, ge=0.5, le=1.5)
    """The share of a move from the design flow that really happens: the error of a flow meter."""
    boilup_gain: float = Field(default=1.0, ge=0.5, le=1.5)


class GasolineColumn(Plant[ColumnSettings]):
    """The purity of both products of a distillation column, held by reflux and boil-up."""

    settings_type = ColumnSettings
    unit = "AIC201"
    period_s = 180.0
    watchdog_s = 900.0
    actuators = (
        Actuator("Reflux", "kmol/h", (0, 120), REFLUX_KMOL_H),
        Actuator("Boilup", "kmol/h", (0, 110), BOILUP_KMOL_H),
    )
    disturbances = (
        Disturbance("Feed", "kmol/h", (100, 225), DESIGN_FEED.flow_kmol_h),
        Disturbance("FeedLight", "mol/mol", (0.35, 0.55), DESIGN_FEED.light_share),
        Disturbance("Volatility", "", (4.5, 6.5), DESIGN_FEED.volatility),
    )
    # Both flows are held when the service is lost: with either one shut, a product is spoilt within ten minutes.
    fallbacks = {"Reflux": None, "Boilup": None}  # noqa: RUF012
    interlocks = (
        Interlock("LPG in the gasoline", "XB", (-math.inf, 0.2), {"Reflux": 120, "Boilup": 0, "Feed": 0}),
        Interlock("gasoline in the LPG", "XD", (0.8, math.inf), {"Reflux": 120, "Boilup": 0, "Feed": 0}),
    )

    def __init__(self, settings: ColumnSettings) -> None:
        super().__init__(settings)
        self.sensors = (
            *(Sensor(name, "mol/mol", (0, 1), noise=2e-4, delay_s=settings.analyser_delay_s) for name in ("XB", "XD")),
            *(Sensor(name, "kmol/h", (0, 240)) for name in ("FeedFlow", "DistillateFlow", "BottomsFlow")),
        )
        self._state = np.array(steady_state())
        self._inputs = REFLUX_KMOL_H, BOILUP_KMOL_H, DESIGN_FEED

    def advance(self, step_s: float, positions: Sequence[float], disturbances: Mapping[str, float]) -> None:
        reflux = REFLUX_KMOL_H + self.settings.reflux_gain * (positions[0] - REFLUX_KMOL_H)
        boilup = BOILUP_KMOL_H + self.settings.boilup_gain * (positions[1] - BOILUP_KMOL_H)
        self._inputs = max(reflux, 0.0), max(boilup, 0.0), _feed(disturbances)
        self._state = advanced(self._state, step_s, *self._inputs)

    def measure(self) -> Mapping[str, float]:
        products = flows(*self._inputs)
        return {
            "XB": float(self._state[0]),
            "XD": float(self._state[-1]),
            "FeedFlow": self._inputs[2].flow_kmol_h,
            "DistillateFlow": products.distillate,
            "BottomsFlow": products.bottoms,
        }

    def equations(self) -> Equations:
        return Equations(
            steady_state(),
            lambda state, inputs: rates(state, inputs["Reflux"], inputs["Boilup"], _feed(inputs)),
            lambda state: {"XB": state[0], "XD": state[-1]},
            steps={"Reflux": 1.0, "Boilup": 1.0, "Feed": 4.0, "FeedLight": 0.01},
            stages=STAGES,
        )
