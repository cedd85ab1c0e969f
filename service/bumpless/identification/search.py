"""The search for starting points: for each structure of model, the one that suits a whitened record best.

What enters linearly (the gain, the lead, the resting level and the unknown state at the start) is solved for exactly,
and only the lags and the dead time are searched (variable projection; Golub and Pereyra, 1973).
"""

import itertools
import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from bumpless.common.arrays import Array
from bumpless.identification.least_squares import descend, solve
from bumpless.identification.model import LEAST_DAMPING, ProcessModel
from bumpless.identification.record import Record


class Search:
    def __init__(self, record: Record, known: Array) -> None:
        """`known` has a row for each signal that may be in the outputs whatever the model."""
        self._record = record
        self._known, _ = np.linalg.qr((known * record.counted).T)

    @classmethod
    def by_simulation(cls, record: Record) -> Self:
        """Search a record that has not been whitened, allowing only for a level and a steady drift."""
        rows = len(record.outputs)
        return cls(record, np.array([np.ones(rows), np.linspace(-1, 1, rows)]))

    def first_order(self) -> ProcessModel:
        record = self._record
        delays = [0.0, *np.geomspace(record.period_s, record.length_s / 2.5, 8 + len(record.outputs).bit_length())]
        lags = np.geomspace(record.period_s, record.length_s, 4)
        return self._best((_shape(lag, 0.0, delay) for lag in lags for delay in delays), 2)

    def richer(self, first: ProcessModel) -> list[ProcessModel]:
        """Return the best with two lags, with two lags and a zero, with an integrator, and with that and a zero."""
        period_s, lag_s, delay_s = self._record.period_s, first.time_constant_s, first.dead_time_s
        splits = [(lag_s, lag_s * max(delay_s, period_s) / 2, delay_s / 2), (lag_s, lag_s**2 / 3, 0.7 * delay_s)]
        swings = [(0.5 * each, each**2, delay_s / 2) for each in (lag_s + delay_s) * np.array([0.25, 0.5, 1.0])]
        second = self._best((_shape(*each) for each in splits + swings), 2)
        # A zero trades against the dead time and the lags, so its search starts from all around.
        around = itertools.product(lag_s * np.array([0.4, 1.0, 3.0]), (0.04, 0.2), (0.0, 0.3, 0.55, 0.75, 0.9, 1.05))
        shapes = [second, *(_shape(total, share * total**2, part * delay_s) for total, share, part in around)]
        quick_s = max(delay_s, period_s)
        integrators = [
            ProcessModel(gain=1.0, time_constant_s=each, dead_time_s=part * delay_s, integrating=True)
            for each in (quick_s / 4, quick_s, lag_s)
            for part in (0.1, 0.5, 0.9)
        ]
        return [
            second,
            self._best(shapes, 2, lead=True),
            self._best(integrators, 1),
            self._best(integrators, 1, lead=True),
        ]

    def _best(self, shapes: Iterable[ProcessModel], tries: int, *, lead: bool = False) -> ProcessModel:
        def cost(shape: ProcessModel) -> float:
            _, errors = self._scaled(shape, lead=lead)
            return float(errors @ errors)

        return min((self._refined(shape, lead=lead) for shape in sorted(shapes, key=cost)[:tries]), key=cost)

    def _scaled(self, shape: ProcessModel, *, lead: bool) -> tuple[ProcessModel, Array]:
        """Give a shape its best gain, and if asked its best lead. Return it with its errors."""
        record, plain = self._record, shape.changed(gain=1.0, lead_s=0.0)
        columns = [record.response(plain)]
        if lead:
            columns.append(record.response(plain.changed(lead_s=1.0)) - columns[0])
        signals = np.array([*columns, *record.free_motions(shape)[1:], record.outputs]) * record.counted
        signals -= signals @ self._known @ self._known.T
        weights, errors = solve(signals[:-1], signals[-1])
        gain = weights[0] or 1e-300
        return plain.changed(gain=gain, lead_s=weights[1] / gain if lead else 0.0), errors

    def _refined(self, guess: ProcessModel, *, lead: bool) -> ProcessModel:
        period_s, length_s, (sum_s, product) = self._record.period_s, self._record.length_s, guess.lags()
        unit_s = max(period_s, guess.dead_time_s / 4)
        least, most = math.log(period_s / 10), math.log(10 * length_s)

        def shape(x: Array) -> ProcessModel:
            total_s, *ratio_s = (math.exp(min(max(each, least), most)) for each in x[1:])
            delayed = guess.changed(dead_time_s=min(abs(x[0]) * unit_s, length_s))
            return delayed.with_lags(total_s, total_s * sum(ratio_s), LEAST_DAMPING)

        start = [max(guess.dead_time_s / unit_s, 0.1), math.log(sum_s)]
        if product:
            start.append(math.log(product / sum_s))
        found = descend(lambda x: self._scaled(shape(x), lead=lead)[1], start, evaluations=40)
        return self._scaled(shape(found), lead=lead)[0]


def _shape(sum_s: float, product: float, delay_s: float) -> ProcessModel:
    """Return the model of gain 1 with the denominator 1 + sum s + product s^2."""
    shape = ProcessModel(gain=1.0, time_constant_s=float(sum_s), dead_time_s=float(delay_s))
    return shape.with_lags(sum_s, product, LEAST_DAMPING)
