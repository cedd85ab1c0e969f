"""What moves a measurement besides the output, by frequency: loads and noise together."""

import math
from typing import NamedTuple, Self

import numpy as np

from bumpless.common.arrays import Array, Mask
from bumpless.common.settings import NonNegative, Positive
from bumpless.identification.least_squares import solve
from bumpless.identification.model import ProcessModel
from bumpless.identification.record import Record

_BANDS = 36
_CYCLE_RATIO = 10.0


class Upsets(NamedTuple):
    """The variance that the measurement would have with the output held, in bands around frequencies in rad/s."""

    frequency: tuple[Positive, ...]
    variance: tuple[NonNegative, ...]

    @classmethod
    def white(cls, noise: float, period_s: float) -> Self:
        frequency = np.geomspace(1e-3, 1, _BANDS) * math.pi / period_s
        return cls._in_bands(frequency, noise**2 * np.gradient(frequency) * period_s / math.pi, frequency**0)

    @classmethod
    def left_by(cls, model: ProcessModel, record: Record) -> Self:
        """Take the periodogram of what a model leaves unexplained: of its changes, so that drift does not leak."""
        record = record.without_spikes()
        settling = np.diff(record.free_motions(model)[1:])  # from the state at the start, which is no upset
        _, changes = solve(settling, np.diff(record.outputs - record.response(model)))
        rows = len(changes)
        taper = np.sin(math.pi / 2 * np.minimum(1, 8 * np.minimum(np.arange(rows), np.arange(rows)[::-1]) / rows)) ** 2
        amplitude = np.fft.rfft((changes - np.average(changes, weights=taper)) * taper)[1:]
        angle = 2 * math.pi * np.fft.rfftfreq(rows)[1:]
        power: Array = 2 * (amplitude.real**2 + amplitude.imag**2) / (rows * float(taper @ taper))
        return cls._in_bands(angle / record.period_s, power, (2 * np.sin(angle / 2)) ** -2.0)

    def cycles(self) -> Mask:
        """Find the bands that stand far above those two away on either side, as a periodic load does."""
        variance = np.pad(self.variance, 2, constant_values=np.inf)
        return np.asarray(variance[2:-2] > _CYCLE_RATIO * np.maximum(variance[:-4], variance[4:]))

    @classmethod
    def _in_bands(cls, frequency: Array, power: Array, scale: Array) -> Self:
        """Gather lines into bands of equal ratio. Each stands where its power is, which keeps a cycle's frequency."""
        place = np.log(frequency / frequency[0])
        band = np.unique((place / (place[-1] or 1.0) * (_BANDS - 1)).round(), return_inverse=True)[1]
        variance = power * scale + 1e-300
        totals = np.bincount(band, variance)
        return cls(tuple((np.bincount(band, variance * frequency) / totals).tolist()), tuple(totals.tolist()))
