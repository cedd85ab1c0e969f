"""The self-tuner's fit, made proof against drift and given an uncertainty.

The self-tuner fits short tests of its own making. A historian's record is longer and is disturbed, so the model that
the same search finds is adjusted here by generalised least squares, with the disturbance that the errors show.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from bumpless.common.arrays import Array, Mask
from bumpless.identification.disturbance import PARAMETER_PRICE, Disturbance, Regression, mean_square_error, regressions
from bumpless.identification.fitting import Record, descend, fit_model, solve
from bumpless.identification.model import ProcessModel

_NUDGE = 1e-4
_SIGMAS = 2.1
"""For 95 %, with a little to spare because the disturbance is itself estimated."""
_PARAMETER_PRICE_PER_ROW = 0.02
"""No real process is of second order, so in a long record chance is not the only thing that a parameter must beat."""
_FOLDS, _BLOCKS = 4, 12
_LEAST_RESTING_ROWS = 5
_RESTING_SHARE = 0.1


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Description(NamedTuple):
    """First order plus dead time, or for an integrator its slope, lag and dead time. The intervals are of 95 %."""

    gain: Interval
    time_constant_s: Interval
    dead_time_s: Interval


class RecordFromRest(Record):
    """A record before which the process was at rest, so that only its level is unknown."""

    def free_motions(self, model: ProcessModel) -> list[Array]:
        return [np.ones(len(self.outputs))]


class Estimate(NamedTuple):
    record: Record
    seen: Mask
    model: ProcessModel
    regressions: list[Regression]

    @classmethod
    def of(cls, record: Record, seen: Mask) -> Self:
        """Fit the rows that were seen. The others must hold some fair value, from which only the search starts."""
        found = fit_model(record.inputs, record.outputs, record.period_s).model
        if _starts_at_rest(record, found):
            record = RecordFromRest(*record)
        plain = cls._settled(record, seen, found)
        whiten, _ = plain.disturbance._replace(ramp=0.0).whitener(np.ones_like(seen))
        # A linear filter on both signals leaves the process between them as it was.
        inputs, outputs = (whiten(each - each[0]) for each in (record.inputs, record.outputs))
        calmed = fit_model(inputs, outputs, record.period_s).model
        starts = [start(each) for each in (found, calmed) for start in (first_order, _other_structure)]
        models = dict.fromkeys([calmed, *starts])
        rivals = [plain, *(cls._settled(record, seen, model) for model in models if model != found)]
        return min(rivals, key=lambda each: (each.outlasts_record(), each.cost()))

    @classmethod
    def _settled(cls, record: Record, seen: Mask, model: ProcessModel) -> Self:
        """Judge the disturbance by the model's errors, and the model by that disturbance, in turn."""
        found = _linearised(record, seen, model)
        for _ in range(3):
            disturbance = found[0].disturbance
            model = _adjusted(record, seen, model, disturbance)
            found = _linearised(record, seen, model)
            if found[0].disturbance == disturbance:
                break
        return cls(record, seen, model, found)

    @property
    def disturbance(self) -> Disturbance:
        return self.regressions[0].disturbance

    def outlasts_record(self) -> bool:
        """Tell an integrator in the guise of a very long lag, or a lag on a ramp in the guise of an integrator."""
        length_s = len(self.seen) * self.record.period_s
        return self.model.time_constant_s > 2 * length_s or (
            self.model.integrating and abs(self.model.lead_s) > length_s
        )

    def cost(self, extra_parameters: int = 0) -> float:
        price = max(PARAMETER_PRICE, _PARAMETER_PRICE_PER_ROW * len(self.seen))
        # With a lead, an integrator can play a lag and keep its own slope for a ramp.
        ramp = bool(self.disturbance.ramp or (self.model.integrating and self.model.lead_s))
        parameters = _Family(self.model, self.record).size + ramp + extra_parameters
        return self.regressions[0].deviance + price * parameters

    def evidence(self) -> float:
        """Return twice the log of how much likelier the record is with the model than with disturbances alone."""
        alone = regressions(np.array(self.record.free_motions(self.model)), self.record.outputs, self.seen)
        return min(each.deviance for each in alone) - min(each.deviance for each in self.regressions)

    def simulated(self) -> Array:
        return _simulated(self.record, self.seen, self.model)

    def held_back(self) -> Array:
        """Simulate each stretch of the record with a model that was fitted without it.

        The stretches are spread through the record, because the end of a step test alone is flat and shows nothing.
        """
        rows = len(self.seen)
        folds, simulated = (np.arange(rows) * _BLOCKS // rows) % _FOLDS, np.empty(rows)
        for fold in range(_FOLDS):
            kept = self.seen & (folds != fold)
            model = _adjusted(self.record, kept, self.model, self.disturbance)
            simulated[folds == fold] = _simulated(self.record, self.seen, model)[folds == fold]
        return simulated

    def description(self) -> Description:
        family, simple = _Family(self.model, self.record), first_order(self.model)
        covariance = mean_square_error(self.regressions)[: family.size, : family.size]
        simple_family, carried = _Family(simple, self.record), np.eye(3, family.size)
        if simple != self.model:
            time_s = _step_times(self.model)
            slopes, simple_slopes = (
                each.slopes(lambda model: model.step_response(time_s) / model.gain) for each in (family, simple_family)
            )
            carried[1:] = np.linalg.lstsq(simple_slopes[1:].T, slopes.T)[0]
        gain, lag, delay = (_SIGMAS * np.sqrt(abs(np.diag(carried @ covariance @ carried.T)))).tolist()
        gain, lag_s, delay_s = gain * abs(simple.gain), simple.time_constant_s, delay * simple_family.unit_s
        # A lag that is too short for the rows to show could be anything up to about one of them.
        longest_s = max(lag_s * (1 + lag), lag_s * math.exp(min(lag, 1.0)))
        if lag_s < self.record.period_s / 2:
            longest_s, delay_s = min(longest_s, self.record.period_s), min(delay_s, self.record.period_s)
        return Description(
            Interval(simple.gain, simple.gain - gain, simple.gain + gain),
            Interval(lag_s, lag_s * math.exp(-lag), longest_s),
            Interval(simple.dead_time_s, max(0.0, simple.dead_time_s - delay_s), simple.dead_time_s + delay_s),
        )


def first_order(model: ProcessModel) -> ProcessModel:
    """Return the first-order model with the same gain whose step response is closest. An integrator stays one."""
    if model.integrating or not (model.second_time_constant_s or model.damping or model.lead_s):
        return model
    time_s, unit_s = _step_times(model), model.response_time_s
    wanted = model.step_response(time_s) / model.gain

    def simple(x: Array) -> ProcessModel:
        lag_s = unit_s * math.exp(min(max(x[0], -9), 9))
        return ProcessModel(gain=model.gain, time_constant_s=lag_s, dead_time_s=float(abs(x[1])) * unit_s)

    start_s, middle_s = (float(time_s[np.argmax(wanted > share)]) for share in (0.1, 0.63))
    start = [math.log(max(middle_s - start_s, time_s[1]) / unit_s), start_s / unit_s]
    return simple(descend(lambda x: simple(x).step_response(time_s) / model.gain - wanted, start))


def _other_structure(model: ProcessModel) -> ProcessModel:
    """Return a start for a second lag, which shows first as dead time. For an integrator, one that settles."""
    simple = first_order(model)
    if simple.integrating and abs(simple.lead_s) > simple.time_constant_s:  # a lag on a ramp looks like this
        return ProcessModel(
            gain=model.gain * model.lead_s, time_constant_s=model.time_constant_s, dead_time_s=model.dead_time_s
        )
    if simple.integrating:
        lag_s = 20 * simple.response_time_s
        return ProcessModel(gain=simple.gain * lag_s, time_constant_s=lag_s, dead_time_s=simple.response_time_s)
    second_s = max(simple.dead_time_s / 2, simple.time_constant_s / 20)
    return simple.changed(second_time_constant_s=second_s, dead_time_s=simple.dead_time_s / 2)


def _starts_at_rest(record: Record, model: ProcessModel) -> bool:
    """Tell whether the output is so flat before the first move takes effect that it had nothing left to settle."""
    moved = int(np.argmax(record.inputs != record.inputs[0]))
    # The dead time makes for a longer look, but it also stands for the slow start of a response of higher order.
    looks = (moved, moved + int(model.dead_time_s / record.period_s))
    return not model.integrating and any(
        rows >= _LEAST_RESTING_ROWS and _is_flat(record, model, rows) for rows in looks
    )


def _is_flat(record: Record, model: ProcessModel, rows: int) -> bool:
    time_s = record.period_s * np.arange(rows, dtype=np.float64)[: len(record.outputs)]
    time_s -= time_s.mean()
    (_, slope), errors = solve([np.ones(len(time_s)), time_s], record.outputs[:rows])
    steepest = abs(slope) + 2 * errors.std(ddof=2) / np.linalg.norm(time_s)
    return bool(steepest * model.response_time_s < _RESTING_SHARE * np.ptp(record.outputs))


def _step_times(model: ProcessModel) -> Array:
    return np.linspace(0, 5 * model.response_time_s, 1000)


class _Family:
    """Models of one structure, by coordinates that are zero at a given one and in which errors are near linear.

    They are the gain, the sum of the lags and the dead time; then the lags' product and the lead, if it has them.
    """

    def __init__(self, model: ProcessModel, record: Record) -> None:
        self._model = model
        self._sum_s, self._product = model.lags()
        self._bounds_s = min(record.period_s / 20, self._sum_s), 1000 * len(record.outputs) * record.period_s
        self.unit_s = max(record.period_s, model.dead_time_s / 4)
        self.size = 3 + bool(self._product) + bool(model.lead_s)

    def at(self, x: Array) -> ProcessModel:
        x, model = np.clip(x, -30, 30), self._model
        sum_s = min(max(self._sum_s * math.exp(x[1]), self._bounds_s[0]), self._bounds_s[1])
        return model.with_lags(sum_s, self._product and self._product * math.exp(x[3])).changed(
            gain=model.gain * (1 + x[0]) or model.gain,
            dead_time_s=abs(model.dead_time_s + x[2] * self.unit_s),
            lead_s=model.lead_s and model.lead_s + x[-1] * self._sum_s,
        )

    def slopes(self, of: Callable[[ProcessModel], Array]) -> Array:
        here = of(self.at(np.zeros(self.size)))
        return np.array([(of(self.at(nudge)) - here) / _NUDGE for nudge in _NUDGE * np.eye(self.size)])


def _linearised(record: Record, seen: Mask, model: ProcessModel) -> list[Regression]:
    simulated, motions = _simulated(record, seen, model), record.free_motions(model)
    start, _ = solve(motions, simulated - record.response(model))

    def with_start(other: ProcessModel) -> Array:
        moved = record.free_motions(other)
        return record.response(other) + start @ np.array(
            moved if bool(other.damping) == bool(model.damping) else motions
        )

    columns = np.vstack([_Family(model, record).slopes(with_start), motions])
    return regressions(columns, record.outputs - simulated, seen)


def _adjusted(record: Record, seen: Mask, model: ProcessModel, disturbance: Disturbance) -> ProcessModel:
    family, (whiten, _) = _Family(model, record), disturbance.whitener(seen)
    outputs = whiten(record.outputs)

    def scaled(x: Array) -> tuple[ProcessModel, Array]:
        shape = family.at(np.append(0.0, x))
        weights, errors = solve(list(whiten(np.array([record.response(shape), *record.free_motions(shape)]))), outputs)
        return shape.changed(gain=shape.gain * (weights[0] or 1e-12)), errors

    best = np.zeros(family.size - 1)
    for _ in range(3):  # one descent stops sooner than an interval can afford
        best = descend(lambda x: scaled(x)[1], best.tolist())
    return scaled(best)[0]


def _simulated(record: Record, seen: Mask, model: ProcessModel) -> Array:
    """Return the model's output from the input alone, starting from the level and state that suit the seen rows."""
    response, motions = record.response(model), np.array(record.free_motions(model))
    start, _ = solve(list(motions[:, seen]), (record.outputs - response)[seen])
    return np.asarray(response + start @ motions)
