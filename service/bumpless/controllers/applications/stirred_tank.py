"""The nominal model of a stirred tank with a first-order exothermic reaction and a cooling coil (Chao 1972).

    C' = (C0 - C) / tau - k(T) C                        k(T) = A exp(-E / (R (273 + T)))
    T' = (T0 - T - Q / F) / tau + H k(T) C

The effort Q is the coolant's flow times its temperature rise, so the two liquids are taken to hold heat alike.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import Positive, SettingError, Settings
from bumpless.control.blocks.filters import clip
from bumpless.control.contract import Ports, Wiring

_ZERO_CELSIUS_K = 273.0
"""Chao's rate constants go with this figure. With 273.15 they would give 2 % more."""
_LEAST_RISE_K = 1.0
"""A smaller rise is mostly noise, and dividing by it would throw the valve about."""
_LEAST_SHARE = 0.001
"""No temperature converts none or all of the feed, so a steady state keeps this far from both."""
_STEPS = 5


class StirredTankSettings(Settings):
    residence_time_s: Positive = Field(description="the volume over the feed flow")
    feed_flow: Positive = Field(description="in the unit of the coolant's flow")
    feed_concentration: Positive = Field(description="in the unit of pv")
    feed_temperature: float = Field(gt=-_ZERO_CELSIUS_K, description="in degC")
    rate_factor_per_s: Positive = Field(description="A of the Arrhenius law")
    activation_temperature: Positive = Field(description="E / R of the Arrhenius law, in K")
    reaction_heating: Positive = Field(description="the kelvins gained for each unit of concentration that reacts")
    coolant_temperature: float = Field(gt=-_ZERO_CELSIUS_K, description="at the coil's inlet, in degC")
    coil_conductance: Positive = Field(description="UA over the coolant's heat capacity, in the unit of its flow")
    design_concentration: Positive = Field(description="where the gains are designed")

    @model_validator(mode="after")
    def _has_steady_states(self) -> Self:
        if self.design_concentration >= self.feed_concentration:
            raise SettingError("design_concentration", "must be below feed_concentration")
        if self.rate_factor_per_s * self.residence_time_s * _LEAST_SHARE <= 1:
            raise SettingError("rate_factor_per_s", "is too small for the feed to react at any temperature")
        return self

    def ports(self) -> Ports:
        return Ports(observed=("temperature", "coolant_rise"))


class StirredTank:
    """The states are the concentration and the temperature, and the one extra is the coolant's temperature rise."""

    def __init__(self, settings: StirredTankSettings, wiring: Wiring) -> None:
        self._tank = tank = settings
        self._step_s = wiring.period_s / _STEPS
        self._dilution = dilution = 1 / tank.residence_time_s
        (coolant,) = wiring.outputs
        self._duties_per_kelvin = [
            -flow * math.expm1(-tank.coil_conductance / flow) if flow > 0 else 0.0
            for flow in (coolant.low, coolant.high)
        ]
        (concentration, temperature), self.design_effort = self.rest(np.array([tank.design_concentration]), np.empty(0))
        rate, heating = self._rate(temperature), tank.reaction_heating
        per_kelvin = rate * concentration * tank.activation_temperature / (_ZERO_CELSIUS_K + temperature) ** 2
        self.a = np.array([[-dilution - rate, -per_kelvin], [heating * rate, heating * per_kelvin - dilution]])
        self.b = np.array([[0.0], [-dilution / tank.feed_flow]])

    def rest(self, controlled: Array, extras: Array) -> tuple[Array, Array]:
        tank = self._tank
        left = clip(controlled[0] / tank.feed_concentration, _LEAST_SHARE, 1 - _LEAST_SHARE)
        rate = self._dilution * (1 - left) / left
        temperature = tank.activation_temperature / math.log(tank.rate_factor_per_s / rate) - _ZERO_CELSIUS_K
        surplus_k = tank.reaction_heating * tank.feed_concentration * (1 - left) + tank.feed_temperature - temperature
        return np.array([left * tank.feed_concentration, temperature]), np.array([tank.feed_flow * surplus_k])

    def advance(self, state: Array, effort: Array, extras: Array) -> Array:
        now, duty = (float(state[0]), float(state[1])), float(effort[0])
        for _ in range(_STEPS):
            _, midway = self._react(now, now[1], duty, self._step_s / 2)
            now = self._react(now, midway, duty, self._step_s)
        return np.array(now)

    def reach(self, state: Array) -> tuple[Array, Array]:
        least, most = self._duties_per_kelvin
        drive_k = max(state[1] - self._tank.coolant_temperature, 0.0)
        return np.array([least * drive_k]), np.array([most * drive_k])

    def leverage(self, extras: Array) -> Array:
        return np.maximum(extras, _LEAST_RISE_K)

    def _rate(self, temperature: float) -> float:
        tank = self._tank
        return tank.rate_factor_per_s * math.exp(-tank.activation_temperature / (_ZERO_CELSIUS_K + temperature))

    def _react(self, state: tuple[float, float], held_at: float, duty: float, step_s: float) -> tuple[float, float]:
        """Step with the rates of one temperature. The mass balance is solved exactly, as a hot tank makes it stiff."""
        tank, (concentration, temperature), rate = self._tank, state, self._rate(held_at)
        decay = self._dilution + rate
        settled = self._dilution * tank.feed_concentration / decay
        fall = (settled - concentration) * math.expm1(-decay * step_s)
        reacted = rate * (settled * step_s + fall / decay)
        cooled = (held_at - tank.feed_temperature + duty / tank.feed_flow) * self._dilution * step_s
        return concentration - fall, temperature + tank.reaction_heating * reacted - cooled
