"""Optimal model reference adaptive control (Chao 1972), in its weak form, for any number of states and outputs."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import SettingError
from bumpless.control.blocks.delay import DelayLine, Predictor
from bumpless.control.blocks.swings import SwingGuard
from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.applications.stirred_tank import StirredTank, StirredTankSettings
from bumpless.controllers.omrac.design import (
    CorrectionSettings,
    Gains,
    ReferenceSettings,
    Weights,
    design_correction,
    design_reference,
    diagonal,
)
from bumpless.controllers.omrac.nominal import LinearModel, LinearSettings, NominalModel


class OmracSettings(ControllerSettings):
    linear: LinearSettings | None = None
    stirred_tank: StirredTankSettings | None = None
    effort_weights: Weights | None = None
    reference: ReferenceSettings | None = None
    correction: CorrectionSettings | None = None
    start: Literal["rest", "measured"] = "rest"

    @model_validator(mode="after")
    def _has_a_model_and_a_law(self) -> Self:
        if (self.linear is None) == (self.stirred_tank is None):
            raise SettingError("linear", "give one nominal model: either this table or stirred_tank")
        if self.reference is None and self.correction is None:
            raise SettingError("reference", "give this table, correction, or both")
        return self

    def ports(self) -> Ports:
        return self._model.ports()

    def build_model(self, wiring: Wiring) -> NominalModel:
        model = self._model
        return LinearModel(model, wiring) if isinstance(model, LinearSettings) else StirredTank(model, wiring)

    @property
    def _model(self) -> LinearSettings | StirredTankSettings:
        model = self.linear or self.stirred_tank
        assert model is not None
        return model


class _Correction:
    """A PID term in efforts. Its integral stops in each effort that is beyond a limit and being pushed further."""

    def __init__(self, gains: Gains, filter_s: float) -> None:
        self._gains = gains
        self._filter_s = filter_s
        self._integrating = gains.integral.any(axis=1)
        self._integral = np.zeros(len(gains.integral))
        self._error = self._gap = self._rate = np.zeros(gains.integral.shape[1])

    @property
    def effort(self) -> Array:
        return self._gains.proportional @ self._error + self._integral + self._gains.derivative @ self._rate

    def start(self, error: Array, gap: Array) -> None:
        self._error, self._gap, self._rate = error, gap, np.zeros_like(gap)
        self._integral = np.zeros_like(self._integral)

    def shift(self, effort: Array) -> None:
        """Add to the integral, where there is one."""
        self._integral = self._integral + effort * self._integrating

    def integrate(self, elapsed_s: float, excess: Array) -> None:
        increment = self._gains.integral @ self._error * elapsed_s
        self.shift(increment * (increment * excess <= 0))

    def observe(self, error: Array, gap: Array, elapsed_s: float) -> None:
        """Take the new error. The derivative is of `gap`, which is the error without any steps of the setpoint."""
        self._rate = (self._filter_s * self._rate + gap - self._gap) / (self._filter_s + elapsed_s)
        self._error, self._gap = error, gap


class Omrac(Controller[OmracSettings]):
    """Runs a nominal model under an optimal law, and gives the plant the model's effort plus a correction.

    The correction acts on how far the plant's controlled states are from the model's. Nothing is estimated, so
    there is nothing to save. Without a `correction` this is the unadapted baseline: the optimal law on the plant's
    measured state. Without a `reference` it is a fixed PID around the design effort.
    """

    settings_type = OmracSettings

    def __init__(self, settings: OmracSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._model = model = settings.build_model(wiring)
        self._held = len(settings.ports().controlled)
        states, efforts = model.b.shape
        cost = diagonal("effort_weights", settings.effort_weights or [1.0] * efforts, efforts)
        self._feedback = self._correction = None
        if settings.reference:
            self._feedback = design_reference(model, settings.reference, cost, wiring.period_s)
        if settings.correction:
            gains = design_correction(model, settings.correction, cost, self._held, wiring.period_s)
            self._correction = _Correction(gains, settings.correction.derivative_filter_s)
        self._state, self._extras = np.zeros(states), np.zeros(len(wiring.measurements) - states)
        self._line, self._guard = DelayLine(wiring.period_s), SwingGuard(wiring)
        self._predictor = Predictor(self._line, self._next_state, self._intended_effort)
        self._model_effort = self._effort = model.design_effort
        self._excess: Array | None = None
        """How far the last demand was beyond the limits. None until a command of ours has been in force."""

    def track(self, sample: Sample) -> Sequence[float]:
        measured = self._observe(sample, tracking=True)
        at_rest = self.settings.start == "rest"
        resting_state, resting_effort = self._model.rest(measured[: self._held], self._extras)
        self._state, self._excess = resting_state if at_rest else measured, None
        if self._correction:
            self._correction.start(*self._errors(measured, sample))
            if at_rest:
                # What a resting plant takes beyond its model is the mismatch, which the integral exists to carry.
                expected = self._model.design_effort if self._feedback is None else resting_effort
                self._correction.shift(self._applied_effort(sample) - expected)
        return tuple(self._demand(measured, sample).tolist())

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        if self._excess is not None:
            self._catch_up(sample, self._excess)
        measured = self._observe(sample, tracking=False)
        if self._correction:
            self._correction.observe(*self._errors(measured, sample), sample.elapsed_s)
        demand = self._demand(measured, sample)
        command = np.clip(demand, sample.low, sample.high)
        self._excess = demand - command
        return tuple(command.tolist())

    def diagnostics(self) -> Mapping[str, float]:
        measurements, outputs = self.wiring.measurements, self.wiring.outputs
        trends = [("effort", outputs, self._effort)]
        if self._feedback is not None:
            trends = [("model", measurements, self._state), ("model_effort", outputs, self._model_effort), *trends]
        return {
            f"{prefix}_{signal.name}": float(value)
            for prefix, signals, values in trends
            for signal, value in zip(signals, values, strict=False)
        }

    def _observe(self, sample: Sample, *, tracking: bool) -> Array:
        """Take the extras, and return the plant's state."""
        states = len(self._state)
        self._line.note(sample, tracking=tracking)
        self._extras = np.array(sample.pv[states:])
        return self._predictor.predict(np.array(sample.pv[:states]))

    def _next_state(self, state: Array, effort: Array) -> Array:
        return self._model.advance(state, effort, self._extras)

    def _intended_effort(self, sample: Sample) -> Array:
        """Return the effort of an earlier sample's outputs, by the extras that were known then."""
        return np.asarray(np.multiply(sample.applied, self._model.leverage(np.array(sample.pv[len(self._state) :]))))

    def _applied_effort(self, sample: Sample) -> Array:
        return np.asarray(np.multiply(sample.applied, self._model.leverage(self._extras)))

    def _errors(self, measured: Array, sample: Sample) -> tuple[Array, Array]:
        controlled = measured[: self._held]
        if self._feedback is None:
            return np.array(sample.sp) - controlled, -controlled
        error = self._state[: self._held] - controlled
        return error, error

    def _catch_up(self, sample: Sample, excess: Array) -> None:
        """Move the model and the integral through the time for which the last command stood."""
        if self._feedback is not None:
            for _ in range(round(sample.elapsed_s / self.wiring.period_s)):
                self._state = self._model.advance(self._state, self._model_effort, self._extras)
        if self._correction and sample.overridden:
            self._correction.shift(self._applied_effort(sample) - self._effort)
        elif self._correction:
            self._correction.integrate(sample.elapsed_s, excess)

    def _demand(self, measured: Array, sample: Sample) -> Array:
        if self._feedback is not None:
            goal, holding = self._model.rest(np.array(sample.sp), self._extras)
            optimal = holding - self._feedback @ (self._state - goal)
            self._model_effort = np.clip(optimal, *self._model.reach(self._state))
            if not self._correction:
                self._effort = holding - self._feedback @ (measured - goal)
        if self._correction:
            self._effort = self._model_effort + self._correction.effort
        return np.asarray(self._effort / self._model.leverage(self._extras))
