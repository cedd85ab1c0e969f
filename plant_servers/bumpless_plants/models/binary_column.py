"""Skogestad's "column A" (Skogestad and Postlethwaite, Multivariable Feedback Control), with its level loops.

The states are the light component's mole fraction on each of 41 stages, from the reboiler up to the condenser, and then
the stages' hold-ups in kmol. Flows are in kmol/min and time is in seconds.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
from pydantic import Field

from bumpless.common.arrays import Array
from bumpless.control.blocks.filters import clip
from bumpless_plants.models.contract import (
    Actuator,
    Disturbance,
    Equations,
    Experiment,
    Interlock,
    Plant,
    PlantSettings,
    Pulse,
    Sensor,
)
from bumpless_plants.models.numerics import runge_kutta, settle

MINUTE_S = 60.0
STAGES, FEED_STAGE = 41, 21
HOLDUP_KMOL = 0.5
TRAY_LAG_MIN = 0.063
LEVEL_GAIN_PER_MIN = 10.0
LIGHT_BOILS_K, HEAVY_BOILS_K = 341.9, 355.4
THERMOMETERS = {f"Temperature{stage:02}": stage for stage in (8, 15, 27, 34)}
DESIGN = {"Reflux": 2.70629, "Boilup": 3.20629, "Feed": 1.0, "FeedLight": 0.5, "FeedLiquid": 1.0, "Volatility": 1.5}

_DESIGN_PRODUCT = 0.5
_LEAST_PRODUCT_SHARE = 0.1
_NEARLY_DRY_KMOL = 0.2
_STABLE_REACH = 2.6
"""Runge-Kutta is stable while the step times the fastest pole stays below 2.78."""
# Element n is the liquid that falls from stage n + 2 at the design hold-up, less the part that goes with the hold-up.
_WEIR = DESIGN["Reflux"] + (np.arange(2, STAGES + 1) <= FEED_STAGE) - HOLDUP_KMOL / TRAY_LAG_MIN
_SHUT_DOWN = {"Reflux": 5.0, "Boilup": 0.0, "Feed": 0.0}


def _pulse(name: str, size: float, from_min: float, to_min: float) -> Pulse:
    return Pulse(name, size, from_min * MINUTE_S, to_min * MINUTE_S)


_UP_AND_DOWN = (
    ("Reflux", 0.027, -0.027),
    ("Boilup", 0.032, -0.032),
    ("Feed", 0.1, -0.1),
    ("FeedLight", 0.05, -0.05),
    ("FeedLiquid", -0.05, -0.025),
)
TRAINING = Experiment(
    3000 * MINUTE_S,
    [
        _pulse(name, size, 560 * turn + from_min, 560 * turn + from_min + 200)
        for turn, (name, *sizes) in enumerate(_UP_AND_DOWN)
        for size, from_min in zip(sizes, (100, 300), strict=True)
    ],
)
TEST = Experiment(
    3000 * MINUTE_S,
    [
        _pulse("Feed", 0.05, 100, 700),
        _pulse("FeedLight", -0.03, 400, 1200),
        _pulse("Reflux", 0.015, 900, 1500),
        _pulse("Boilup", 0.02, 1700, 2300),
        _pulse("FeedLiquid", -0.03, 2000, 2600),
    ],
)


def balances(state: Array, inputs: Mapping[str, float]) -> Array:
    """Return the change of each state per second. The inputs are those of `DESIGN`, and the two product flows."""
    x, holdups, alpha, feed = state[:STAGES], state[STAGES:], inputs["Volatility"], inputs["Feed"]
    # Element n of these is the flow between stages n + 1 and n + 2.
    falling, rising = _WEIR + holdups[1:] / TRAY_LAG_MIN, np.full(STAGES - 1, inputs["Boilup"])
    falling[-1] = inputs["Reflux"]
    rising[FEED_STAGE - 1 :] += (1 - inputs["FeedLiquid"]) * feed
    # The net flows up into each stage and out at the top: of the light component, then of both.
    upward = np.empty((2, STAGES + 1))
    upward[0, 1:-1] = rising * x[:-1] / (1 / alpha + (1 - 1 / alpha) * x[:-1]) - falling * x[1:]
    upward[1, 1:-1] = rising - falling
    upward[0, 0], upward[1, 0] = -inputs["Bottoms"] * x[0], -inputs["Bottoms"]
    upward[0, -1], upward[1, -1] = inputs["Distillate"] * x[-1], inputs["Distillate"]
    gained = upward[:, :-1] - upward[:, 1:]
    gained[0, FEED_STAGE - 1] += feed * inputs["FeedLight"]
    gained[1, FEED_STAGE - 1] += feed
    gained[0] = (gained[0] - x * gained[1]) / holdups
    return gained.ravel() / MINUTE_S


def level_loops(state: Array) -> dict[str, float]:
    """Return the product flows. These loops answer in six seconds, so only the device can run them."""
    return {
        "Distillate": _DESIGN_PRODUCT + LEVEL_GAIN_PER_MIN * (state.item(-1) - HOLDUP_KMOL),
        "Bottoms": _DESIGN_PRODUCT + LEVEL_GAIN_PER_MIN * (state.item(STAGES) - HOLDUP_KMOL),
    }


def passing(state: Array, asked: Mapping[str, float]) -> dict[str, float]:
    """Return the inputs as they really act: both products keep flowing, none flows back and no vessel runs dry."""
    feed, liquid = asked["Feed"], asked["FeedLiquid"]
    reflux = max(0.0, min(asked["Reflux"], asked["Boilup"] + (1 - liquid - _LEAST_PRODUCT_SHARE) * feed))
    boilup = min(asked["Boilup"], reflux + (liquid - _LEAST_PRODUCT_SHARE) * feed) * _wetness(state.item(STAGES))
    distillate, bottoms = level_loops(state).values()
    return {
        **asked,
        "Reflux": reflux * _wetness(state.item(-1)),
        "Boilup": boilup,
        # A cold feed cannot condense more vapour than reaches it.
        "FeedLiquid": min(liquid, 1 + boilup / feed) if feed else liquid,
        "Distillate": max(distillate, 0.0),
        "Bottoms": max(bottoms, 0.0),
    }


def _wetness(holdup_kmol: float) -> float:
    """Return the share of its outflow that a vessel can keep up: all, until it is nearly dry."""
    return clip(2 * holdup_kmol / _NEARLY_DRY_KMOL - 1, 0, 1)


def readings(state: Array) -> dict[str, float]:
    temperatures = {
        name: HEAVY_BOILS_K - (HEAVY_BOILS_K - LIGHT_BOILS_K) * state.item(stage - 1)
        for name, stage in THERMOMETERS.items()
    }
    return {"XD": state.item(STAGES - 1), "XB": state.item(0), **temperatures}


@cache
def steady_state() -> tuple[float, ...]:
    straight = [*np.linspace(0.01, 0.99, STAGES), *[HOLDUP_KMOL] * STAGES]
    return tuple(settle(lambda state: balances(state, DESIGN | level_loops(state)), straight).tolist())


class ColumnSettings(PlantSettings):
    analyser_period_s: float = Field(default=600.0, ge=0, le=86400)
    """The time between two samples, each of which is reported one period later. With 0 there are no analysers."""
    valve_delay_s: float = Field(default=0.0, ge=0, le=600)
    reflux_gain: float = Field(default=1.0, ge=0.5, le=1.5)
    """The share of a move from the design flow that really happens: the error of a flow meter."""
    boilup_gain: float = Field(default=1.0, ge=0.5, le=1.5)


class BinaryColumn(Plant[ColumnSettings]):
    """The purity of both products of a 41-stage column, held by reflux and boil-up and seen in tray temperatures."""

    settings_type = ColumnSettings
    unit = "AIC601"
    period_s = MINUTE_S
    longest_step_s = MINUTE_S
    watchdog_s = 180.0
    disturbances = (
        Disturbance("Feed", "kmol/min", (0, 1.5), DESIGN["Feed"]),
        Disturbance("FeedLight", "mol/mol", (0.3, 0.7), DESIGN["FeedLight"]),
        Disturbance("FeedLiquid", "", (0.8, 1.2), DESIGN["FeedLiquid"]),
        Disturbance("Volatility", "", (1.3, 1.7), DESIGN["Volatility"]),
    )
    # Both flows are held when the service is lost, and the level loops run on. Only a trip uses the fail positions.
    fallbacks = {"Reflux": None, "Boilup": None}  # noqa: RUF012
    interlocks = (
        Interlock("the drum's level", "DrumHoldup", (0.25, 0.9), _SHUT_DOWN),
        Interlock("the sump's level", "SumpHoldup", (0.25, 0.9), _SHUT_DOWN),
    )

    def __init__(self, settings: ColumnSettings) -> None:
        super().__init__(settings)
        self.actuators = (
            Actuator("Reflux", "kmol/min", (0, 5), DESIGN["Reflux"], settings.valve_delay_s),
            Actuator("Boilup", "kmol/min", (0, 5.5), DESIGN["Boilup"], settings.valve_delay_s),
        )
        self._state, self._asked = np.array(steady_state()), DESIGN
        self._analysed = self._sampled = self._sample()
        self._since_sample_s = 0.0
        self.sensors = (
            *(Sensor(name, "K", (340, 357), noise=0.05) for name in THERMOMETERS),
            *(Sensor(name, "mol/mol", (0, 1)) for name in ("XD", "XB")),
            *(Sensor(name, "mol/mol", (0, 1), resolution=1e-5) for name in self._analysed),
            *(Sensor(f"{name}Flow", "kmol/min", (0, 5.5)) for name in ("Reflux", "Boilup")),
            *(Sensor(f"{name}Flow", "kmol/min", (0, 2)) for name in ("Feed", "Distillate", "Bottoms")),
            *(Sensor(name, "kmol", (0, 1)) for name in ("DrumHoldup", "SumpHoldup")),
        )

    def advance(self, step_s: float, positions: Sequence[float], disturbances: Mapping[str, float]) -> None:
        gains = {"Reflux": self.settings.reflux_gain, "Boilup": self.settings.boilup_gain}
        self._asked = asked = dict(disturbances) | {
            name: max(0.0, DESIGN[name] + gain * (position - DESIGN[name])) if position else 0.0
            for (name, gain), position in zip(gains.items(), positions, strict=True)
        }
        traffic, left_s = asked["Reflux"] + asked["Feed"] + asked["Volatility"] * asked["Boilup"], step_s
        while left_s > 0:
            # The fastest pole is that of the weirs, or of the traffic through the emptiest stage.
            fastest_per_min = 2 * max(1 / TRAY_LAG_MIN, traffic / float(self._state[STAGES:].min()))
            part_s = min(left_s, _STABLE_REACH * MINUTE_S / fastest_per_min)
            self._state = runge_kutta(lambda z: balances(z, passing(z, asked)), self._state, part_s, part_s)
            left_s -= part_s
        self._since_sample_s += step_s
        if 0 < self.settings.analyser_period_s <= self._since_sample_s + 1e-6:
            self._analysed, self._sampled = self._sampled, self._sample()
            self._since_sample_s -= self.settings.analyser_period_s

    def measure(self) -> Mapping[str, float]:
        flows = passing(self._state, self._asked)
        return {
            **readings(self._state),
            **self._analysed,
            **{f"{name}Flow": flows[name] for name in ("Reflux", "Boilup", "Feed", "Distillate", "Bottoms")},
            "DrumHoldup": self._state.item(-1),
            "SumpHoldup": self._state.item(STAGES),
        }

    def equations(self) -> Equations:
        return Equations(
            steady_state(),
            balances,
            readings,
            steps=dict.fromkeys(("Reflux", "Boilup", "Feed", "FeedLight", "FeedLiquid"), 0.03),
            loops=level_loops,
            bounds={"XD": (0, 1), "XB": (0, 1)} | dict.fromkeys(THERMOMETERS, (LIGHT_BOILS_K, HEAVY_BOILS_K)),
            stages=STAGES,
            training=TRAINING,
            test=TEST,
        )

    def _sample(self) -> dict[str, float]:
        true = readings(self._state)
        return {f"{name}Analyser": true[name] for name in ("XD", "XB") if self.settings.analyser_period_s}
