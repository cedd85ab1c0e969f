"""Fitting a `ProcessModel` to a record of a process's input and output.

The fit minimises the error of a simulation, so noise on the output does not bias it. What enters linearly (the gain,
the lead, the resting level and the unknown state at the start) is solved for exactly, and only the lags and the dead
time are searched (variable projection; Golub and Pereyra, 1973).
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.identification.model import ProcessModel

LEAST_ROWS = 12
_MOST_ROWS = 4000
_LEAST_DAMPING = 0.03
_DRIFTING_DOUBT = 0.07
"""With more doubt than this, a second fit is tried on signals from which slow upsets are filtered."""
_INTEGRATING_RECORDS = 2.0
"""A lag of this many times the record's length cannot be told from an integrator."""


class Fitted(NamedTuple):
    model: ProcessModel
    fit: float
    """The share of the output's variance that the model explains, from 0 to 1, not counting drift that was removed."""
    noise: float
    """The standard deviation of the output's noise."""
    doubt: float
    """The error that is left once noise is averaged out, as a share of the response to the input."""


class Record(NamedTuple):
    """Rows at equal intervals. The inputs may begin earlier than the outputs; both end together."""

    inputs: Array
    outputs: Array
    period_s: float
    drift_s: float = 0.0
    """If not zero, whatever is slower than this has been filtered out of both signals."""

    def without_drift(self, drift_s: float) -> "Record":
        """Filter both signals alike, which leaves the process between them as it is."""
        lag = ProcessModel(gain=1.0, time_constant_s=drift_s)
        inputs, outputs = (each - each[0] - lag.response(each, self.period_s) for each in self[:2])
        return Record(inputs, outputs, self.period_s, drift_s)

    def thinned(self, most_rows: int) -> "Record":
        """Average blocks of rows, so that the cost of a fit does not grow with the rate of sampling."""
        size = math.ceil(len(self.outputs) / most_rows)
        inputs, outputs = (each[len(each) % size :].reshape(-1, size).mean(axis=1) for each in self[:2])
        # A block's mean output belongs to its middle, but a row's input is held from the row on.
        ahead = (size - 1) / (2 * size)
        inputs = (1 - ahead) * inputs + ahead * np.append(inputs[1:], inputs[-1])
        return Record(inputs, outputs, size * self.period_s)

    def response(self, model: ProcessModel) -> Array:
        return model.response(self.inputs, self.period_s)[-len(self.outputs) :]

    def free_motions(self, model: ProcessModel) -> list[Array]:
        """Return what the output could do with the input still: rest at any level, and settle from any state."""
        time_s = np.arange(len(self.outputs)) * self.period_s
        motions = [np.ones_like(time_s), *([np.exp(-time_s / self.drift_s)] if self.drift_s else [])]
        for pole in model.poles():
            mode = np.expm1(pole * time_s)
            mode = mode.imag if pole.imag < 0 else mode.real
            motions.append(mode / (abs(mode).max() or 1.0))
        return motions


def fit_model(inputs: ArrayLike, outputs: ArrayLike, period_s: float) -> Fitted:
    """Return the simplest model that explains a record, in which each input is held until the next row.

    There may be more inputs than outputs; the extra ones are those that came before. Raise `InputError` if the record
    cannot give a model.
    """
    whole = Record(np.asarray(inputs, dtype=np.float64), np.asarray(outputs, dtype=np.float64), period_s)
    if not LEAST_ROWS <= len(whole.outputs) <= len(whole.inputs):
        raise InputError(f"A fit needs {LEAST_ROWS} rows or more, each with an input and an output.")
    for name, values in (("input", whole.inputs[:-1]), ("output", whole.outputs)):
        if not np.isfinite(values).all() or np.ptp(values) == 0:
            raise InputError(f"A fit needs an {name} that is finite and that moves.")
    record = whole._replace(outputs=whole.outputs - whole.outputs.mean()).thinned(_MOST_ROWS)
    plain = _assessed(_Search(record).best(), record, whole)
    if plain.doubt < _DRIFTING_DOUBT:
        return plain
    length_s = len(record.outputs) * record.period_s
    record = record.without_drift(min(max(plain.model.response_time_s, 5 * record.period_s), length_s / 8))
    steadied = _assessed(_Search(record).best(), record, whole)
    return steadied if steadied.doubt < plain.doubt else plain


def _assessed(model: ProcessModel, record: Record, whole: Record) -> Fitted:
    response = record.response(model)
    _, errors = solve(record.free_motions(model), record.outputs - response)
    _, explained = solve(record.free_motions(model), response)
    width = max(1, round(min(model.response_time_s / record.period_s / 3, len(errors) / 15)))
    lasting = np.convolve(errors, np.ones(width) / width, "valid")
    noise = noise_of(whole.outputs - whole.response(model), resolution_of(whole.outputs))
    # Noise is no fault of the model, but it does leave the model's few parameters uncertain.
    variance = noise**2 * whole.period_s / record.period_s
    doubt = math.sqrt(max(0.0, lasting.var() - variance / width) + 10 * variance / len(errors))
    fit = max(0.0, 1 - float(errors.var() / (record.outputs.var() or 1.0)))
    return Fitted(model, fit, noise, doubt / (float(explained.std()) or 1e-300))


def solve(columns: Sequence[Array], target: Array) -> tuple[Array, Array]:
    """Return the least-squares weights of some columns, and the errors that they leave."""
    matrix = np.array(columns)
    gram = matrix @ matrix.T
    gram.flat[:: len(gram) + 1] += 1e-11 * gram.diagonal() + 1e-300  # columns may coincide, or be zero
    weights = np.asarray(np.linalg.solve(gram, matrix @ target), dtype=np.float64)
    return weights, target - weights @ matrix


def descend(errors: Callable[[Array], Array], start: Sequence[float], evaluations: int = 60) -> Array:
    """Return the parameters, near `start`, with the least squared errors. Each should be of the order of one."""
    from scipy.optimize import leastsq  # slow to import, and most commands never get here

    # MINPACK sizes its steps by the parameters themselves, so they are counted from a point that is never zero.
    origin = np.array(start) - 1

    def shifted(x: Array, /, *_: object, **__: object) -> Array:
        return errors(x + origin)

    found, *_ = leastsq(
        shifted,
        np.ones(len(start)),
        full_output=True,
        ftol=1e-3,
        maxfev=evaluations,
        epsfcn=1e-7,
        factor=0.5,
        diag=np.ones(len(start)),
    )
    return np.asarray(found + origin)


def noise_of(values: Array, resolution: float = 0.0) -> float:
    """Estimate the standard deviation of white noise from second differences, passing over the largest tenth."""
    bends = np.sort(np.diff(values, 2) ** 2)
    trimmed = bends[: max(1, int(0.9 * len(bends)))].mean() / 0.623  # what such trimming leaves of a Gaussian variance
    return math.sqrt(max(trimmed / 6, resolution**2 / 12))


def resolution_of(values: Array) -> float:
    """Return the step of a quantised signal, or zero if it does not look quantised."""
    levels = np.unique(values)
    return float(np.diff(levels).min()) if 2 < len(levels) < len(values) / 2 else 0.0


class _Search:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._length_s = len(record.outputs) * record.period_s

    def best(self) -> ProcessModel:
        period_s, rows = self._record.period_s, len(self._record.outputs)
        delays = [0.0, *np.geomspace(period_s, self._length_s / 2, 6 + rows.bit_length())]
        lags = np.geomspace(period_s, self._length_s, 5)
        guesses = sorted((self._shape(lag, 0.0, delay) for lag in lags for delay in delays), key=self._cost)
        first = min((self._refined(guess) for guess in guesses[:2]), key=self._cost)

        lag_s, delay_s = first.time_constant_s, first.dead_time_s
        splits = [(lag_s, lag_s * max(delay_s, period_s) / 2, delay_s / 2), (lag_s, lag_s**2 / 3, 0.7 * delay_s)]
        swings = [(0.5 * each, each**2, delay_s / 2) for each in (lag_s + delay_s) * np.array([0.25, 0.5, 1.0])]
        guesses = sorted((self._shape(*each) for each in splits + swings), key=self._cost)
        second = min((self._refined(guess) for guess in guesses[:2]), key=self._cost)
        # A zero trades against the dead time and the lags, so its search starts from all around.
        around = itertools.product(lag_s * np.array([0.4, 1.0, 3.0]), (0.04, 0.2), (0.0, 0.3, 0.55, 0.75, 0.9, 1.05))
        guesses = [second, *(self._shape(total, share * total**2, part * delay_s) for total, share, part in around)]
        guesses = sorted((self._scaled(guess, lead=True)[0] for guess in guesses), key=self._cost)
        leading = min((self._refined(guess, lead=True) for guess in guesses[:3]), key=self._cost)

        model = first
        for richer, extra in ((second, 1), (leading, 2)):
            if self._is_worth(richer, model, extra - (model is second)):
                model = richer
        return self._scaled(self._as_integrator(model), lead=False)[0]

    def _is_worth(self, richer: ProcessModel, simpler: ProcessModel, extra_parameters: int) -> bool:
        """More parameters must do more than chance would, and chance does much when the errors are not white."""
        second_lag_s = richer.time_constant_s if richer.damping else richer.second_time_constant_s
        if max(second_lag_s, abs(richer.lead_s)) > self._length_s / 3:
            return False
        outputs, (_, errors) = self._record.outputs, self._scaled(richer, lead=False)
        cost = float(errors @ errors) + 1e-7 * float(outputs @ outputs)
        colour = max(0.0, float(errors[1:] @ errors[:-1]) / cost)
        independent = len(errors) * (1 - colour) / (1 + colour)
        price = max(1.15, math.exp(min(12 / independent, 1.0))) ** extra_parameters
        return self._cost(simpler) > cost * price * (1.3 if richer.lead_s else 1.0)

    def _shape(self, sum_s: float, product: float, delay_s: float) -> ProcessModel:
        """Return the model of gain 1 with the denominator 1 + sum s + product s^2."""
        shape = ProcessModel(gain=1.0, time_constant_s=float(sum_s), dead_time_s=float(delay_s))
        return shape.with_lags(sum_s, product, _LEAST_DAMPING)

    def _scaled(self, shape: ProcessModel, *, lead: bool) -> tuple[ProcessModel, Array]:
        """Give a shape its best gain, and if asked its best lead. Return it with its errors."""
        record, plain = self._record, shape.changed(gain=1.0, lead_s=0.0 if lead else shape.lead_s)
        columns = [record.response(plain)]
        if lead:
            columns.append(record.response(plain.changed(lead_s=1.0)) - columns[0])
        weights, errors = solve(columns + record.free_motions(shape), record.outputs)
        gain = weights[0] or 1e-300
        return plain.changed(gain=gain, lead_s=weights[1] / gain if lead else shape.lead_s), errors

    def _cost(self, shape: ProcessModel) -> float:
        _, errors = self._scaled(shape, lead=False)
        return float(errors @ errors)

    def _refined(self, guess: ProcessModel, *, lead: bool = False) -> ProcessModel:
        period_s, (sum_s, product) = self._record.period_s, guess.lags()
        unit_s = max(period_s, guess.dead_time_s / 4)
        least, most = math.log(period_s / 10), math.log(100 * self._length_s)

        def shape(x: Array) -> ProcessModel:
            total_s, *ratio_s = (math.exp(min(max(each, least), most)) for each in x[1:])
            return self._shape(total_s, total_s * sum(ratio_s), min(abs(x[0]) * unit_s, self._length_s))

        start = [max(guess.dead_time_s / unit_s, 0.1), math.log(sum_s)] + (
            [math.log(product / sum_s)] if product else []
        )
        found = descend(lambda x: self._scaled(shape(x), lead=lead)[1], start)
        return self._scaled(shape(found), lead=lead)[0]

    def _as_integrator(self, model: ProcessModel) -> ProcessModel:
        if model.damping or model.time_constant_s < _INTEGRATING_RECORDS * self._length_s:
            return model
        lag_s = model.second_time_constant_s or self._record.period_s / 100
        return model.model_copy(update={"integrating": True, "time_constant_s": lag_s, "second_time_constant_s": 0.0})
