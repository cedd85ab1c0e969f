"""A stretch of a process's input and output, as fits take it."""

import math
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array, Mask
from bumpless.identification.least_squares import solve
from bumpless.identification.model import ProcessModel
from bumpless.identification.noise import spikes_in
from bumpless.identification.valve import WornValve


class Record(NamedTuple):
    """Rows at equal intervals. Each input is held until the next row.

    The inputs and the disturbances may begin earlier than the outputs; all end together.
    """

    inputs: Array
    outputs: Array
    period_s: float
    seen: Mask | None = None
    """The outputs that count, if not all do. The others hold some fair value."""
    disturbances: tuple[Array, ...] = ()
    """Measured signals that may move the output too."""

    @property
    def length_s(self) -> float:
        return len(self.outputs) * self.period_s

    @property
    def counted(self) -> Mask:
        return np.ones(len(self.outputs), dtype=np.bool_) if self.seen is None else self.seen

    def without_spikes(self) -> "Record":
        seen = self.counted & ~spikes_in(self.outputs)
        return self if seen.all() else self._replace(outputs=bridged(self.outputs, seen), seen=seen)

    def through(self, valve: WornValve | None) -> "Record":
        return self._replace(inputs=valve.positions(self.inputs)) if valve else self

    def last(self, rows: int) -> "Record":
        """Keep the last outputs, and as many inputs again from before them."""
        return Record(
            self.inputs[-2 * rows :],
            self.outputs[-rows:],
            self.period_s,
            None if self.seen is None else self.seen[-rows:],
            tuple(each[-2 * rows :] for each in self.disturbances),
        )

    def thinned(self, most_rows: int) -> "Record":
        """Average blocks of rows, so that the cost of a fit does not grow with the rate of sampling."""
        size = math.ceil(len(self.outputs) / most_rows)
        if size == 1:
            return self

        def means(values: Array) -> Array:
            return np.asarray(values[len(values) % size :].reshape(-1, size).mean(axis=1))

        def held(values: Array) -> Array:
            # A block's mean output belongs to its middle, but a row's input is held from the row on.
            ahead, blocks = (size - 1) / (2 * size), means(values)
            return (1 - ahead) * blocks + ahead * np.append(blocks[1:], blocks[-1])

        shares = means(self.counted.astype(np.float64))
        seen = None if self.seen is None else shares >= min(0.5, shares.mean())
        disturbances = tuple(held(each) for each in self.disturbances)
        return Record(held(self.inputs), means(self.outputs), size * self.period_s, seen, disturbances)

    def response(self, model: ProcessModel) -> Array:
        return model.response(self.inputs, self.period_s)[-len(self.outputs) :]

    def free_motions(self, model: ProcessModel) -> list[Array]:
        """Return what the output could do with the input still: rest at any level, and settle from any state."""
        time_s = np.arange(len(self.outputs)) * self.period_s
        motions = [np.ones_like(time_s)]
        for pole in model.poles():
            mode = np.expm1(pole * time_s)
            mode = mode.imag if pole.imag < 0 else mode.real
            motions.append(mode / (abs(mode).max() or 1.0))
        return motions

    def simulation_errors(self, model: ProcessModel) -> Array:
        """Return what a model leaves of the seen rows, from the best start and with the best steady drift."""
        motions = np.array([*self.free_motions(model), np.linspace(-1, 1, len(self.outputs))])
        return solve(motions[:, self.counted], (self.outputs - self.response(model))[self.counted])[1]


def bridged(values: Array, seen: Mask) -> Array:
    """Draw straight lines across the rows that were not seen."""
    return np.asarray(np.interp(np.arange(len(seen)), np.flatnonzero(seen), values[seen]))
