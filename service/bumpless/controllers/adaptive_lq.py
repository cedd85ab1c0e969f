"""The hybrid adaptive LQ controller (Vojtesek and Dostal, Simulation of Adaptive LQ Control of Nonlinear Process).

It identifies b / a in the operator delta = (z - 1) / period, takes the coefficients for those of a continuous
model, and designs anew at every sample. Polynomials run from the lowest power up.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import mul
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import NonNegative, Positive, SettingError
from bumpless.control.blocks.basis import Basis
from bumpless.control.blocks.delay import DelayLine, Predictor
from bumpless.control.blocks.filters import clip
from bumpless.control.blocks.polynomials import SingularError, diophantine, spectral_factor, tustin
from bumpless.control.blocks.swings import SwingGuard
from bumpless.control.contract import Controller, ControllerSettings, Sample, Wiring
from bumpless.identification.rls import ChangingForgetting, DirectionalForgetting, Fit

MAX_ORDER = 4

_MODEL_KEYS = ("time_unit_s", "working_pv", "working_op", "denominator", "numerator")


def delta_regression(pvs: Sequence[float], ops: Sequence[float], period: float) -> tuple[Array, float]:
    """Return the regressor and the target of a(delta) y = b(delta) u, for parameters as `split` takes them.

    `pvs` is y(k - n) to y(k), and `ops` is u(k - n) to u(k - 1). For a dead time, pass older `ops`.
    """
    *lower, highest = _deltas(pvs, period)
    return np.array([-each for each in lower] + _deltas(ops, period)), highest


def _deltas(values: Sequence[float], period: float) -> list[float]:
    """Return delta^0, delta^1 and so on, at the first value."""
    powers = []
    while values:
        powers.append(values[0])
        values = [(values[index] - values[index - 1]) / period for index in range(1, len(values))]
    return powers


def split(parameters: Array) -> tuple[Array, Array]:
    """Return the monic a and the b that [a0, a1, ..., b0, b1, ...] stand for."""
    order = len(parameters) // 2
    return np.append(parameters[:order], 1.0), parameters[order:]


class Synthesis(NamedTuple):
    """The law u = q / (s p) e. The closed loop's poles are the roots of g, and those of a made stable."""

    g: Array
    p: Array
    q: Array

    def increments(self, period: float) -> tuple[Array, Array]:
        """Return (R, S) in 1/z, for R du = S e. The integrator is exact, so new coefficients move nothing at rest."""
        return tustin(self.p, period), np.convolve(tustin(self.q, period), [period / 2, period / 2])


def synthesise(a: Array, b: Array, move_weight: float) -> Synthesis:
    """Design for the cost integral of e^2 + move_weight (du/dt)^2, or raise `SingularError`."""
    integrating = np.append(0.0, a)
    g = spectral_factor(math.sqrt(move_weight) * integrating, b)
    return Synthesis(g, *diophantine(integrating, b, np.convolve(g, spectral_factor(a))))


class AdaptiveLqSettings(ControllerSettings):
    move_weight: Positive = Field(description="the cost of moving the output; a larger one is slower")
    time_unit_s: Positive = Field(description="the unit of time of the model and move_weight, near the process's lag")
    working_pv: float = Field(description="the measurement at a steady state, from which the model counts")
    working_op: float = Field(description="the output at that steady state")
    denominator: list[float] = Field(default=[0.1, 0.1], min_length=1, max_length=MAX_ORDER)
    numerator: list[float] = Field(default=[0.1, 0.1], min_length=1, max_length=MAX_ORDER)
    covariance: NonNegative = Field(default=1e7, le=1e10)
    directional_forgetting: float | None = Field(default=None, ge=0.5, le=1)

    @model_validator(mode="after")
    def _has_a_first_design(self) -> Self:
        if len(self.numerator) != len(self.denominator):
            raise SettingError("numerator", f"must have as many numbers as denominator, {len(self.denominator)}")
        try:
            with np.errstate(all="ignore"):
                synthesise(*split(np.array(self.denominator + self.numerator)), self.move_weight)
        except SingularError:
            raise SettingError("numerator", "must not begin with zero, nor share a root with denominator") from None
        return self


class AdaptiveLq(Controller[AdaptiveLqSettings]):
    """Its only memory of the past is errors and the moves that were really made, so nothing can wind up."""

    settings_type = AdaptiveLqSettings

    def __init__(self, settings: AdaptiveLqSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        for key, (signal,) in (("working_pv", wiring.measurements), ("working_op", wiring.outputs)):
            if not signal.low <= getattr(settings, key) <= signal.high:
                raise SettingError(key, f"must be within the range of {signal.name}, {signal.low:g} to {signal.high:g}")
        self._order = order = len(settings.denominator)
        self._period = wiring.period_s / settings.time_unit_s
        self._fit = Fit.guess(settings.denominator + settings.numerator, settings.covariance)
        self._estimator = (
            DirectionalForgetting(settings.directional_forgetting)
            if settings.directional_forgetting
            else ChangingForgetting(largest_trace=2 * order * settings.covariance)
        )
        self._basis = Basis(settings, *_MODEL_KEYS, "covariance")
        self._design()
        self._unbroken: deque[tuple[float, float]] = deque(maxlen=order + 1)
        """The latest samples with no gap between them, oldest first: each pv, and the output that led up to it."""
        self._errors: deque[float] = deque(maxlen=order + 2)
        self._moves: deque[float] = deque(maxlen=order)
        self._applied = 0.0
        self._line, self._guard = DelayLine(wiring.period_s), SwingGuard(wiring)
        self._predictor = Predictor(self._line, self._next_state)
        self._past: deque[tuple[float, float]] = deque(maxlen=order)
        """Like `_unbroken`, but always full."""

    def track(self, sample: Sample) -> Sequence[float]:
        # Someone else may move the output between two samples, so these teach the model nothing.
        self._unbroken.clear()
        self._note(sample, tracking=True)
        self._errors.extend([self._error(sample)] * (self._order + 2))
        self._moves.extend([0.0] * self._order)
        self._applied = sample.applied[0]
        return sample.applied

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        self._note(sample, tracking=False)
        if len(self._unbroken) > self._order and self.settings.covariance:
            self._learn()

        applied = sample.applied[0]
        self._errors.appendleft(self._error(sample))
        # The law carries on a move that it finds in its history, and must not do so with one that the PLC forced.
        self._moves.extendleft([0.0] * self._order if sample.overridden else [applied - self._applied])
        self._applied = applied
        move = sum(map(mul, self._error_gains, self._errors)) - sum(map(mul, self._move_gains, self._moves))
        return (clip(applied + move, sample.low[0], sample.high[0]),)

    def diagnostics(self) -> Mapping[str, float]:
        names = [f"{letter}{power}" for letter in "ab" for power in range(self._order)]
        return dict(zip(names, self._fit.parameters.tolist(), strict=True))

    def save(self) -> dict[str, Any]:
        return self._fit.save() | self._basis.save()

    def restore(self, learned: Mapping[str, Any]) -> None:
        self._basis.require_same(learned, *_MODEL_KEYS)
        if not self.settings.covariance:
            return  # the settings ask for their own model, fixed
        self._fit = Fit.restored(learned, 2 * self._order)
        if self._basis.has_changed(learned, "covariance"):
            self._fit = Fit.guess(self._fit.parameters, self.settings.covariance)
        try:
            self._design()
        except SingularError:
            raise ValueError("no law can be designed for the saved model") from None

    def _note(self, sample: Sample, *, tracking: bool) -> None:
        self._line.note(sample, tracking=tracking)
        if not sample.learn or sample.overridden or sample.elapsed_s > 1.5 * self.wiring.period_s:
            self._unbroken.clear()
        self._unbroken.append(
            (sample.pv[0] - self.settings.working_pv, self._line.cause.applied[0] - self.settings.working_op)
        )

        self._past.extend([self._unbroken[-1]] * (1 if self._past else self._order))

    def _error(self, sample: Sample) -> float:
        """Return the error as it will be when the moves that are on their way have shown."""
        state = self._predictor.predict(np.array(self._past))
        return sample.sp[0] - (self.settings.working_pv + state[-1, 0] if self._line.periods else sample.pv[0])

    def _next_state(self, past: Array, applied: Array) -> Array:
        """Solve the model's equation for the next pv. The target is that pv over period^order, plus what is known."""
        op = applied[0] - self.settings.working_op
        regressor, known = delta_regression([*past[:, 0], 0.0], [*past[1:, 1], op], self._period)
        pv = (regressor @ self._fit.parameters - known) * self._period**self._order
        return np.vstack([past[1:], [pv, op]])

    def _learn(self) -> None:
        pvs, ops = zip(*self._unbroken, strict=True)
        self._fit = self._estimator.update(self._fit, *delta_regression(pvs, ops[1:], self._period))
        with suppress(SingularError):  # The last design stays until the estimates have moved on.
            self._design()

    def _design(self) -> None:
        r, s = synthesise(*split(self._fit.parameters), self.settings.move_weight).increments(self._period)
        if r[0] == 0:
            raise SingularError("the law would need an error that has not been measured yet")
        self._move_gains, self._error_gains = (r[1:] / r[0]).tolist(), (s / r[0]).tolist()
