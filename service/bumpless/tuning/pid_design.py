"""The best PID for a model, within a sensitivity peak and a limit on the valve's movement from noise.

The law is that of the `pid` controller, so the result is also a tuning that a person can use. For each shape (integral
time, derivative time, filter) the largest gain that keeps both limits follows in closed form. The shapes are searched
for the least product of two integrated absolute errors: after a setpoint step, and after a load step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bumpless.common.arrays import Array
from bumpless.identification.model import ProcessModel

DERIVATIVE_FILTER = 10.0
SENSITIVITY_PEAK = 1.6
_WEIGHTS = np.array([0.4, 0.7, 1.0])
_NOISE_PRICE = 0.5
"""Using all of the valve movement that is allowed must improve the product of the errors by this share."""
_TIME_STEPS = 192

Spectrum = NDArray[np.complex128]


class Tuning(NamedTuple):
    gain: float
    integral_time_s: float
    derivative_time_s: float
    filter_s: float
    setpoint_weight: float
    cycle_s: float
    """The loop's own time scale: about the period with which it would swing if its gain were too high."""


def design(
    model: ProcessModel, period_s: float, noise_gain: float, sensitivity_peak: float = SENSITIVITY_PEAK
) -> Tuning:
    """Return the tuning. `noise_gain` is the most that the output's standard deviation may be per unit of noise."""
    problem = _Problem(model, period_s, noise_gain, sensitivity_peak)
    quick_s = 1 / problem.ultimate
    slow_s = max(30 * quick_s, 2 * model.response_time_s)
    if model.integrating:
        slow_s = max(slow_s, 10 / (abs(model.gain) * noise_gain))
    axes = [
        np.geomspace(max(0.4 * quick_s, 0.7 * period_s), slow_s, 9),
        np.geomspace(0.1 * quick_s, max(3 * quick_s, min(model.response_time_s / 4, 20 * quick_s)), 5),
        np.geomspace(0.05 * quick_s, 2 * quick_s, 3),
    ]
    steps = np.array([axis[1] / axis[0] for axis in axes])
    merit, best = problem.best_of([axes[0], np.append(0.0, axes[1]), axes[2]])
    for _ in range(3):
        steps **= 0.5
        around = [np.unique(value * step ** np.arange(-1, 2)) for value, step in zip(best[1:4], steps, strict=True)]
        merit, best = problem.best_of(around)
    if not math.isfinite(merit):
        raise ArithmeticError("no PID keeps the limits on this model")
    return best._replace(gain=math.copysign(best.gain, model.gain))


class _Problem:
    def __init__(self, model: ProcessModel, period_s: float, noise_gain: float, sensitivity_peak: float) -> None:
        self._period_s, self._noise_gain, self._radius = period_s, noise_gain, 1 / sensitivity_peak
        # Holding the output adds half a period. The rest is a margin for what a fit cannot resolve.
        self._model = model.changed(dead_time_s=1.02 * model.dead_time_s + 0.6 * period_s)
        nyquist = math.pi / period_s
        wide = np.geomspace(min(0.01 / self._model.response_time_s, 1e-3 * nyquist), nyquist, 300)
        _, phase = self._model.frequency_response(wide)
        self.ultimate = float(np.append(wide[phase <= -math.pi], nyquist)[0])
        low, high = self.ultimate / 10, min(4 * self.ultimate, nyquist)
        lowest = min(low / 30, 0.2 / self._model.response_time_s)
        if model.integrating:
            lowest = min(lowest, abs(model.gain) * noise_gain / 30)
        parts = np.geomspace(lowest, low, 20), np.geomspace(low, high, 70), np.geomspace(high, nyquist, 12)
        self._frequency = np.unique(np.concatenate(parts))
        self._step_s = max(period_s, 10 * 2 * math.pi / self.ultimate / _TIME_STEPS)
        self._harmonics = 2 * math.pi * np.maximum(np.fft.rfftfreq(_TIME_STEPS, self._step_s), 1e-4 * lowest)

    def best_of(self, axes: list[Array]) -> tuple[float, Tuning]:
        """Try every combination of some integral, derivative and filter times. Return the best, with its merit."""
        shapes = np.array(np.meshgrid(*axes)).reshape(3, -1, 1)
        law, _ = self._law(shapes, self._frequency)
        magnitude, phase = self._model.frequency_response(self._frequency)
        loop = law * (magnitude * np.exp(1j * phase))
        least, gain = self._gains(abs(loop), phase + np.angle(law))
        for _ in range(2):
            power = np.trapezoid(abs(gain * law / (1 + gain * loop)) ** 2, self._frequency) * self._period_s / math.pi
            used = np.sqrt(power)[:, None] / self._noise_gain
            gain = gain / np.maximum(used, 1)

        # No integrated error is below the peak of its spectrum, which catches what outlasts the simulated time.
        errors = np.maximum(
            abs(self._errors(shapes, gain, self._frequency)).max(axis=-1),
            abs(np.fft.irfft(self._errors(shapes, gain, self._harmonics))).sum(axis=-1),
        )
        merits = errors[0] * errors[1:] * (1 + _NOISE_PRICE * np.minimum(used, 1).T)
        merits[:, (gain <= least)[:, 0]] = np.inf
        weight, index = np.unravel_index(merits.argmin(), merits.shape)
        crossover = np.append(self._frequency[gain[index] * abs(loop[index]) < 1], self.ultimate)[0]
        cycle_s = max(2 * math.pi / self.ultimate, 1 / crossover)
        numbers = gain[index, 0], *shapes[:, index, 0], _WEIGHTS[weight], cycle_s
        return float(merits[weight, index]), Tuning(*map(float, numbers))

    def _law(self, shapes: Array, frequency: Array) -> tuple[Spectrum, Spectrum]:
        """Return the response of the feedback at a gain of 1, and that of its integral alone."""
        (integral_s, derivative_s, filter_s), period_s = shapes, self._period_s
        back = np.exp(-1j * frequency * period_s)
        integral = period_s * back / (1 - back) / integral_s
        derivative = derivative_s * (1 - back) / (period_s + derivative_s / DERIVATIVE_FILTER * (1 - back))
        kept = np.exp(-period_s / filter_s)
        return (1 + integral + derivative) * (1 - kept) / (1 - kept * back), integral

    def _gains(self, magnitude: Array, phase: Array) -> tuple[Array, Array]:
        """Return the range of gains for which each loop stays outside the circle around -1, on its stable side."""
        # Beyond half a turn the phase is taken at its worst, so that a change of dead time cannot bring a surprise.
        turned = np.logical_or.accumulate((phase <= -math.pi) & (self._frequency >= self.ultimate / 3), axis=1)
        towards = np.where(turned, 1.0, -np.cos(np.maximum(phase, -math.pi)))
        square = towards**2 - 1 + self._radius**2
        meets, half_chord = (towards > 0) & (square > 0), np.sqrt(np.maximum(square, 0))
        # A slow process can pass near -1 at low frequencies too. There the gain must be high enough, not low enough.
        early = np.logical_or.accumulate(~meets[:, ::-1], axis=1)[:, ::-1]
        least = np.where(meets & early, (towards + half_chord) / magnitude, 0.0).max(axis=1, keepdims=True)
        most = np.where(meets & ~early, (towards - half_chord) / magnitude, np.inf).min(axis=1, keepdims=True)
        return least, np.minimum(most, (1 - self._radius) / magnitude[:, -1:])

    def _errors(self, shapes: Array, gain: Array, frequency: Array) -> Spectrum:
        """Return the spectrum of the error after a load step, then after a setpoint step with each weight."""
        law, integral = self._law(shapes, frequency)
        magnitude, phase = self._model.frequency_response(frequency)
        process = magnitude * np.exp(1j * phase)
        step = self._period_s / (1 - np.exp(-1j * frequency * self._period_s))
        load = process * step / (1 + gain * law * process)
        unweighted = step - gain * integral * load
        return np.array([load, *(unweighted - weight * gain * load for weight in _WEIGHTS)])
