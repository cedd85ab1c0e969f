"""The `mrac` controller: the model-reference law for any number of measured states and outputs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.rounding import significant
from bumpless.common.settings import NonNegative, Positive, SettingError
from bumpless.control.blocks.allocation import allocate
from bumpless.control.blocks.basis import Basis
from bumpless.control.blocks.delay import DelayLine, Predictor
from bumpless.control.blocks.statespace import discretise
from bumpless.control.blocks.swings import SwingGuard
from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.mrac.law import MracDesign, MracLaw, matching_gains

Matrix = list[list[float]]

_MEANING_KEYS = ("controlled", "observed", "outputs", "operating_state", "operating_outputs")
_FIRST_GAIN_KEYS = ("plant_a", "plant_b", "model_a", "model_b", "feedback_gains", "setpoint_gains")


class MracSettings(ControllerSettings):
    """The state is the controlled measurements, then the observed ones. Rates are per second."""

    controlled: list[str] = Field(default=["pv"], min_length=1)
    observed: list[str] = Field(default_factory=list)
    outputs: list[str] = Field(default=["op"], min_length=1)
    operating_state: list[float] = Field(description="the measurements at the steady state that the model is for")
    operating_outputs: list[float] = Field(description="the outputs at that steady state")
    plant_a: Matrix = Field(description="A in the plant's model x' = A x + B u, as a list of rows")
    plant_b: Matrix = Field(description="B in the plant's model x' = A x + B u, as a list of rows")
    model_a: Matrix = Field(description="Am in the reference model x' = Am x + Bm r, as a list of rows")
    model_b: Matrix = Field(description="Bm in the reference model x' = Am x + Bm r, as a list of rows")
    adaptation_gain: NonNegative = Field(description="how fast the gains learn; 0 keeps them fixed")
    lyapunov: Matrix | None = None
    feedback_gains: Matrix | None = None
    setpoint_gains: Matrix | None = None
    normalise: bool = True
    leakage: NonNegative | None = None
    projection: bool = True
    gain_bound: Positive | None = None
    bias_gains: list[NonNegative] | None = None

    def ports(self) -> Ports:
        return Ports(tuple(self.controlled), tuple(self.observed), tuple(self.outputs))

    def design(self) -> MracDesign:
        """Fill in what was left out. The safeguards follow the reference model's slowest pole, so suit any clock."""
        b, model_a, model_b = np.array(self.plant_b), np.array(self.model_a), np.array(self.model_b)
        rate = float(-np.linalg.eigvals(model_a).real.max())
        feedback, setpoint = np.hsplit(matching_gains(np.array(self.plant_a), b, model_a, model_b), [len(b)])
        return MracDesign(
            b,
            model_a,
            model_b,
            lyapunov=np.array(self.lyapunov or np.eye(len(b))),
            first_gains=np.hstack([self.feedback_gains or feedback, self.setpoint_gains or setpoint]),
            adaptation_gain=self.adaptation_gain,
            normalise=self.normalise,
            leakage=rate / 50 if self.leakage is None else self.leakage,
            gain_bound=(self.gain_bound or rate / 2) if self.projection else math.inf,
            bias_gains=np.array(self.bias_gains or rate**2 / 4),  # the default damps that pole critically
        )

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key, names in (
            ("controlled", self.controlled),
            ("observed", self.controlled + self.observed),
            ("outputs", self.outputs),
        ):
            if len(set(names)) < len(names):
                raise SettingError(key, "must not name a signal twice")
        self._check_sizes()
        if not np.any(self.plant_b, axis=0).all():
            raise SettingError("plant_b", "has a column of zeros, but every output must act on the plant")
        if self.gain_bound and not self.projection:
            raise SettingError("gain_bound", "has no effect with projection = false; leave one of them out")
        self._check_stability()
        return self

    def _check_sizes(self) -> None:
        state = len(self.controlled + self.observed), "measurement"
        output, setpoint = (len(self.outputs), "output"), (len(self.controlled), "setpoint")
        for key, (size, what) in {"operating_state": state, "operating_outputs": output, "bias_gains": state}.items():
            if (values := getattr(self, key)) is not None and len(values) != size:
                raise SettingError(key, f"must have one number for each {what}: {size} in all")
        for key, ((rows, down), (columns, across)) in {
            "plant_a": (state, state),
            "plant_b": (state, output),
            "model_a": (state, state),
            "model_b": (state, setpoint),
            "lyapunov": (state, state),
            "feedback_gains": (output, state),
            "setpoint_gains": (output, setpoint),
        }.items():
            if (matrix := getattr(self, key)) is not None and [len(row) for row in matrix] != [columns] * rows:
                raise SettingError(key, f"must be {rows} by {columns}: a row per {down} and a column per {across}")

    def _check_stability(self) -> None:
        a, identity = np.array(self.model_a), np.eye(len(self.model_a))
        if np.linalg.eigvals(a).real.max() >= 0:
            raise SettingError("model_a", "must be stable: every pole needs a real part below zero")
        p = np.array(self.lyapunov or identity)
        if not np.allclose(p, p.T) or np.linalg.eigvalsh(a.T @ p + p @ a).max() >= 0:
            solution = np.linalg.solve(np.kron(identity, a.T) + np.kron(a.T, identity), -identity.ravel())
            rows = (solution / solution.max()).reshape(a.shape)
            example = [[significant(entry, 6) for entry in row] for row in rows]
            raise SettingError(
                "lyapunov", f"must be a symmetric P that makes Am^T P + P Am negative definite, such as {example}"
            )


class _Move(NamedTuple):
    """One cycle's decision. The law advances over it only in the next, when it is known what the device did."""

    state: Array
    reference: Array
    demand: Array
    command: Array


class Mrac(Controller[MracSettings]):
    """Makes a plant whose whole state is measured follow a reference model."""

    settings_type = MracSettings

    def __init__(self, settings: MracSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        design = settings.design()
        if abs(1 + wiring.period_s * np.linalg.eigvals(design.model_a)).max() >= 1:
            raise SettingError("model_a", f"is too fast for a period of {wiring.period_s:g} s; slow it down")
        if design.leakage * wiring.period_s > 1:
            raise SettingError("leakage", f"must be at most {1 / wiring.period_s:g}, which is one over the period")
        self._law = MracLaw(design)
        self._state_origin = np.array(settings.operating_state)
        self._output_origin = np.array(settings.operating_outputs)
        self._rounding = 1e-9 * np.array([output.span for output in wiring.outputs])
        self._basis = Basis(settings, *_MEANING_KEYS, *_FIRST_GAIN_KEYS)
        self._stepped = discretise(np.array(settings.plant_a), design.b, wiring.period_s)
        self._line, self._guard = DelayLine(wiring.period_s), SwingGuard(wiring)
        self._predictor = Predictor(self._line, self._next_state)
        self._last: _Move | None = None
        sources = [*settings.ports().measurements, *(f"{name}_setpoint" for name in settings.controlled)]
        self._gain_names = [f"{output}_from_{source}" for output in settings.outputs for source in sources]

    def track(self, sample: Sample) -> Sequence[float]:
        state, reference = self._deviations(sample, tracking=True)
        self._law.start(state, reference, sample.applied - self._output_origin)
        self._last = None
        return list(self._output_origin + self._law.demand(state, reference))

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        applied, low, high = np.array(sample.applied), np.array(sample.low), np.array(sample.high)
        refused = np.zeros_like(applied)
        if last := self._last:
            if sample.overridden:
                refused = last.command - applied
            withheld, learn = last.demand - last.command + refused, sample.learn and not sample.overridden
            for _ in range(round(sample.elapsed_s / self.wiring.period_s)):
                self._law.advance(last.state, last.reference, self.wiring.period_s, withheld, learn=learn)

        state, reference = self._deviations(sample, tracking=False)
        demand = self._output_origin + self._law.demand(state, reference)
        command = allocate(self._law.design.b, demand, low, high)
        floored, capped = refused < -self._rounding, refused > self._rounding
        if (blocked := (floored & (command < applied)) | (capped & (command > applied))).any():
            # The device has a limit that we were not told of. The other outputs must make up for it, or they would
            # drive the plant off. The blocked one goes on asking, or we would never see the limit lifted.
            low, high = np.where(blocked, applied, low), np.where(blocked, applied, high)
            command = np.where(blocked, command, allocate(self._law.design.b, demand, low, high))
        self._last = _Move(state, reference, demand, command)
        return list(command)

    def diagnostics(self) -> Mapping[str, float]:
        return dict(zip(self._gain_names, self._law.gains.ravel().tolist(), strict=True))

    def save(self) -> dict[str, Any]:
        return {"gains": self._law.gains.tolist()} | self._basis.save()

    def restore(self, learned: Mapping[str, Any]) -> None:
        gains = np.array(learned["gains"], dtype=np.float64)
        if gains.shape != self._law.gains.shape or not np.isfinite(gains).all():
            raise ValueError("the saved gains are not finite, or not of this controller's size")
        self._basis.require_same(learned)
        self._law.gains = self._law.design.project(gains)

    def _deviations(self, sample: Sample, *, tracking: bool) -> tuple[Array, Array]:
        self._line.note(sample, tracking=tracking)
        state = self._predictor.predict(sample.pv - self._state_origin)
        return state, sample.sp - self._state_origin[: len(sample.sp)]

    def _next_state(self, state: Array, outputs: Array) -> Array:
        a, b = self._stepped
        return np.asarray(a @ state + b @ (outputs - self._output_origin))
