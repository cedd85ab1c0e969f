"""The true sensitivity peak of a tuning, from the loop's equations linearised. A valve's wear is left out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from benchmarks.realistic.fixed_pid import Tuning
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.parts import Values

_RADIANS_PER_SAMPLE = np.concatenate([np.geomspace(1e-6, 1e-3, 40, endpoint=False), np.geomspace(1e-3, np.pi, 460)])
_DELAY = np.exp(-1j * _RADIANS_PER_SAMPLE)
_DIFFERENCE = 1 - _DELAY


class OperatingPoint(NamedTuple):
    gain: float
    """In engineering units."""
    throughput: float


def operating_point(loop: Loop, sample: int) -> OperatingPoint:
    """Linearise the loop at rest on the setpoint of that sample, without its loads."""
    process, valve, setpoints = loop.process, loop.valve, loop.setpoint.values()
    gain = process.gain * process.gain_factor.values()[sample]
    throughput = process.throughput.values()[sample]
    deviation = process.curve.invert(setpoints[sample]) - process.curve.invert(setpoints[0])
    flow = throughput * (valve.curve.apply(valve.start) + deviation / gain)
    slopes = valve.curve.slope_at(flow) * process.curve.slope_at(setpoints[sample])
    return OperatingPoint(float(gain * slopes / throughput * loop.pv.span / loop.op.span), float(throughput))


def corner_samples(loop: Loop) -> list[int]:
    """Return the samples at which the loop is at one of its extremes."""
    profiles = loop.setpoint, loop.process.gain_factor, loop.process.throughput
    return sorted({sample for profile in profiles for sample, _ in profile.corners})


def _lag_response(pole: Values) -> np.ndarray:
    return (1 - pole) / (1 - pole * _DELAY)


def _process_response(loop: Loop, point: OperatingPoint) -> np.ndarray:
    process = loop.process
    response = point.gain * _DELAY ** (1 + process.dead_time_at(point.throughput)) * (1 + process.lead * _DIFFERENCE)
    for pole in process.poles_at(point.throughput):
        response *= _lag_response(pole)
    return response / _DIFFERENCE if process.integrating else response


def _controller_response(tuning: Tuning, period_s: float) -> np.ndarray:
    columns = Tuning(*(np.expand_dims(setting, -1) for setting in tuning))
    integral = period_s / columns.integral_time_s * (_DELAY / _DIFFERENCE)
    derivative = columns.derivative_time_s / period_s * _DIFFERENCE * _lag_response(columns.derivative_pole(period_s))
    return columns.gain * (1 + integral + derivative) * _lag_response(columns.filter_pole(period_s))


def _encircles(return_difference: np.ndarray) -> np.ndarray:
    """Apply Nyquist's criterion: a stable loop crosses the axis left of -1 as often upwards as downwards."""
    above = return_difference.imag > 0
    crossings = np.diff(above.astype(np.int8)) * (return_difference.real[..., 1:] < 0)
    # Two integrators start the curve along that axis, and starting above it is already a crossing.
    starts_above = above[..., 0] & (return_difference.real[..., 0] < 0)
    ends_beyond = return_difference.real[..., -1] < 0
    return (crossings.sum(axis=-1) + starts_above != 0) | ends_beyond


def sensitivity_peak(loop: Loop, tuning: Tuning, at: Iterable[int] | None = None) -> Values:
    """Return the worst peak over the operating points of some samples, or of all. It is infinite if one is unstable."""
    points = {operating_point(loop, sample) for sample in (corner_samples(loop) if at is None else at)}
    controller = _controller_response(tuning, loop.period_s)
    worst = 0.0
    for point in points:
        return_difference = 1 + controller * _process_response(loop, point)
        unstable = _encircles(return_difference) | (tuning.gain * point.gain <= 0)
        worst = np.maximum(worst, np.where(unstable, np.inf, 1 / abs(return_difference).min(axis=-1)))
    return worst
