"""The `reduced-lq` controller: it holds quantities that nobody measures, by a soft sensor and LQ feedback."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import Positive, SettingError
from bumpless.common.suggestions import choose_from
from bumpless.control.blocks.basis import Basis
from bumpless.control.blocks.delay import DelayLine
from bumpless.control.blocks.filters import clip
from bumpless.control.blocks.statespace import discretise
from bumpless.control.blocks.swings import SwingGuard
from bumpless.control.contract import Activity, Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.reduced_lq.design import Regulator, Sampled, SoftSensor
from bumpless.controllers.reduced_lq.model import ModelFile, Variable
from bumpless.controllers.reduced_lq.trim import Trim, TrimSettings

_LONGEST_GAP_PERIODS = 10
"""After a longer gap the inputs in between are anyone's guess, and the filter starts again."""
_PUSH_PERIODS = 100
"""The filter's corrections are averaged over this long, which leaves their lasting part and little of the noise."""
_HALVING_DELAY_PERIODS = 2
"""A link this late halves the feedback. At full gain, the errors of a long prediction would swing the outputs."""


class ReducedLqSettings(ControllerSettings):
    model: ModelFile = Field(description="the JSON file that bumpless reduce wrote")
    inferred: dict[str, Positive] = Field(min_length=1, description="the model's outputs to hold, each with its weight")
    outputs: dict[str, Positive] = Field(min_length=1, description="the model's inputs to move, each with its weight")
    measured: dict[str, Positive] = Field(
        min_length=1, description="the model's outputs that are measured, each with its noise's standard deviation"
    )
    disturbances: dict[str, Positive] = Field(
        min_length=1, description="the model's inputs that have an unknown offset, each with its drift in a period"
    )
    feedforward: list[str] = Field(default_factory=list)
    trims: dict[str, TrimSettings] = Field(default_factory=dict)

    def ports(self) -> Ports:
        analysers = tuple(trim.measurement for trim in self.trims.values())
        return Ports(
            controlled=(),
            observed=(*self.measured, *self.feedforward, *analysers),
            outputs=tuple(self.outputs),
            inferred=tuple(self.inferred),
            dispensable=analysers,
        )

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        if not (self.model.stable and np.linalg.eigvals(self.model.a).real.max() < 0):
            raise SettingError("model", "is unstable; reduce the plant to another order, or by another method")
        inputs, outputs = [each.name for each in self.model.inputs], [each.name for each in self.model.outputs]
        for key, allowed in {
            "inferred": outputs,
            "measured": [name for name in outputs if name not in self.inferred],
            "outputs": inputs,
            "disturbances": inputs,
            "feedforward": [name for name in inputs if name not in self.outputs],
            "trims": list(self.inferred),
        }.items():
            for name in getattr(self, key):
                if name not in allowed:
                    raise SettingError(key, f"has {name}, but each name {choose_from(name, allowed)}")
        if len(self.outputs) != len(self.inferred):
            raise SettingError("outputs", f"must name as many as inferred does, {len(self.inferred)}")
        if len(set(names := self.ports().measurements)) < len(names):
            raise SettingError("trims" if self.trims else "feedforward", "must not use a measurement twice")
        return self


class ReducedLq(Controller[ReducedLqSettings]):
    """The filter is driven by the outputs really applied, so it runs on in shadow and nothing can wind up."""

    settings_type = ReducedLqSettings

    def __init__(self, settings: ReducedLqSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        model = settings.model
        measured, held = _places(model.outputs, settings.measured), _places(model.outputs, settings.inferred)
        self._moved, self._fed = _places(model.inputs, settings.outputs), _places(model.inputs, settings.feedforward)
        self._disturbed = _places(model.inputs, settings.disturbances)
        self._measured = [model.outputs[place] for place in measured]
        self._held = {model.outputs[place].name: model.outputs[place] for place in held}
        self._rest = np.array([each.rest for each in model.inputs])
        self._require_the_models_units()

        a, b = discretise(np.array(model.a), np.array(model.b), wiring.period_s)
        c, d = np.array(model.c), np.array(model.d)
        self._c, self._d = c[held], d[held]
        noises = _numbers(settings.measured) * [each.slope for each in self._measured]
        try:
            self._sensor = SoftSensor(
                Sampled(a, b, c[measured], d[measured]), self._disturbed, _numbers(settings.disturbances), noises
            )
        except ValueError as error:
            raise SettingError("disturbances", f"cannot be estimated from what is measured: {error}") from None
        try:
            self._regulator = Regulator(
                Sampled(a, b, self._c, self._d), self._moved, _numbers(settings.inferred), _numbers(settings.outputs)
            )
        except ValueError as error:
            raise SettingError("outputs", f"cannot hold what is inferred: {error}") from None
        self._trims = {name: Trim(trim, wiring.period_s) for name, trim in settings.trims.items()}
        self._basis = Basis(settings, "model")
        self._inputs, self._push = np.zeros(len(self._rest)), np.zeros(len(a))
        self._line, self._guard = DelayLine(wiring.period_s), SwingGuard(wiring)
        self._started = False
        self._silent: list[str] = []

    def track(self, sample: Sample) -> Sequence[float]:
        self._line.note(sample, tracking=True)
        self._estimate(sample)
        return [float(each) for each in self._demand(sample)]

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        self._line.note(sample, tracking=False)
        self._estimate(sample)
        commands = self._regulator.limited(self._demand(sample), np.array(sample.low), np.array(sample.high))
        return [float(each) for each in commands]

    def diagnostics(self) -> Mapping[str, float]:
        estimates, offsets = self._untrimmed() + self._biases(), self._sensor.offsets[self._disturbed]
        return {
            **{each.name: float(each.value(value)) for each, value in zip(self._held.values(), estimates, strict=True)},
            **{f"{name}_offset": offset for name, offset in zip(self.settings.disturbances, offsets, strict=True)},
            **{f"{name}_trim": trim.bias for name, trim in self._trims.items()},
        }

    def activity(self) -> Activity:
        warnings = [f"the analyser of {name} is bad, so its trim is held" for name in self._silent]
        warnings += [
            f"the trim of {name} is at its limit: check the analyser and the model"
            for name, trim in self._trims.items()
            if trim.at_limit
        ]
        return Activity(warning="; ".join(warnings))

    def save(self) -> dict[str, Any]:
        return {"trims": {name: trim.bias for name, trim in self._trims.items()}} | self._basis.save()

    def restore(self, learned: Mapping[str, Any]) -> None:
        for name in self._trims.keys() & learned["trims"].keys():
            self._basis.require_same(learned)
            trim, bias = self._trims[name], float(learned["trims"][name])
            if not math.isfinite(bias):
                raise ValueError(f"the saved trim of {name} is {bias}")
            trim.bias = clip(bias, -trim.settings.limit, trim.settings.limit)

    def _estimate(self, sample: Sample) -> None:
        readings, fed, analysed = np.split(np.array(sample.pv), np.cumsum([len(self._measured), len(self._fed)]))
        measured = np.array([each.deviation(value) for each, value in zip(self._measured, readings, strict=True)])
        known = self._moved + self._fed
        self._inputs[known] = np.concatenate([self._line.cause.applied, fed]) - self._rest[known]
        periods = round(sample.elapsed_s / self.wiring.period_s)
        if self._started and periods <= _LONGEST_GAP_PERIODS:
            self._sensor.update(self._inputs, measured, periods)
            # With more measurements than disturbances, a wrong model is corrected for ever. Unless the target allows
            # for that, the estimates settle beside their setpoints.
            self._push += (self._sensor.correction - periods * self._push) / _PUSH_PERIODS
        else:
            self._sensor.settle(self._inputs, measured)
            self._started, self._push, periods = True, self._sensor.correction.copy(), 1
            for trim in self._trims.values():
                trim.forget_the_past()
        estimates = dict(zip(self._held, self._untrimmed().tolist(), strict=True))
        self._silent = [name for name, value in zip(self._trims, analysed, strict=True) if math.isnan(value)]
        for (name, trim), value in zip(self._trims.items(), analysed, strict=True):
            trim.update(estimates[name], self._held[name].deviation(value) if sample.learn else math.nan, periods)

    def _demand(self, sample: Sample) -> Array:
        on_the_way = [self._inputs_with(each.applied) for each in self._line.on_the_way]
        state, loads = self._sensor.state_after(on_the_way, self._push), self._sensor.offsets
        loads[self._fed] += self._inputs[self._fed]
        setpoints = [each.deviation(value) for each, value in zip(self._held.values(), sample.sp, strict=True)]
        share = 1 / (1 + self._line.periods / _HALVING_DELAY_PERIODS)
        moves = self._regulator.demand(state, loads, self._push, setpoints - self._biases(), share)
        return np.asarray(self._rest[self._moved] + moves)

    def _inputs_with(self, outputs: Sequence[float]) -> Array:
        inputs = self._inputs.copy()
        inputs[self._moved] = outputs - self._rest[self._moved]
        return inputs

    def _untrimmed(self) -> Array:
        return np.asarray(self._c @ self._sensor.state + self._d @ (self._inputs + self._sensor.offsets))

    def _biases(self) -> Array:
        return np.array([self._trims[name].bias if name in self._trims else 0.0 for name in self._held])

    def _require_the_models_units(self) -> None:
        model = self.settings.model
        units = {each.name: each.unit for each in (*model.inputs, *model.outputs)}
        units |= {trim.measurement: units[name] for name, trim in self.settings.trims.items()}
        for name, unit, *_ in (*self.wiring.measurements, *self.wiring.outputs):
            if unit and units[name] and unit != units[name]:
                raise SettingError("model", f"has {name} in {units[name]}, but the loop has it in {unit}")


def _places(variables: Sequence[Variable], names: Iterable[str]) -> list[int]:
    return [[each.name for each in variables].index(name) for name in names]


def _numbers(table: Mapping[str, float]) -> Array:
    return np.array(list(table.values()))
