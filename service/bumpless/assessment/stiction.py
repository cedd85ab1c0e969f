"""Whether a valve sticks, from the controller's output and the measurement alone.

Two published tests are weighed. One fits a sticking valve followed by a linear process, and asks how much better that
explains the measurement than a free valve does (Srinivasan and others, 2005; Jelali, 2008). The other needs a cycle:
a stem that jumps makes triangles after the first integrator, where tuning or a load makes sines (He and others, 2007).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array

FEWEST_SAMPLES_PER_CYCLE = 8

_MOST_SAMPLES = 1500
_MOST_PIECES = 24
_SAMPLES_PER_CYCLE = 40
_DENOISE = np.array([1.0, 2.0, 1.0])
_BANDS = np.geomspace(0.1, 1.0, 16)
"""As parts of the output's swing."""
_SLIPS = (0.0, 0.25, 0.5, 1.0)
"""As parts of the band."""


class ValveFit(NamedTuple):
    free: float
    """The part of the measurement's variance that the best model with a free valve leaves unexplained."""
    sticking: float
    """Likewise with a sticking one."""
    typical_ratio: float
    """The second over the first, in the median piece of the record, which a few large moves cannot sway."""


class Stiction(NamedTuple):
    found: bool | None
    reason: str


def judge_stiction(pv: Array, op: Array, error: Array, period: float | None) -> Stiction:
    """Weigh the tests. `period` is in samples. The thresholds were chosen on simulated loops."""
    if period and period < FEWEST_SAMPLES_PER_CYCLE:
        return Stiction(None, f"a cycle has fewer than {FEWEST_SAMPLES_PER_CYCLE} samples, too few to show its shape")
    op_shape, error_shape = (triangularity(each, period) if period else 0.5 for each in (op, error))
    if max(op_shape, error_shape) < 0.4:
        return Stiction(False, "the cycle is a sine, as from tight tuning or a swinging load")
    fit = fit_valve(pv, op, error, period)
    ratio, most = fit.sticking / fit.free, 0.85 if op_shape > 0.6 else 0.7
    if fit.free > 0.03 and fit.sticking < 0.35 and ratio < most and fit.typical_ratio < most + 0.1:
        return Stiction(True, "a sticking valve explains the measurement clearly better than a free one")
    if fit.free < 0.015 or (fit.free < 0.06 and ratio > 0.75) or (fit.free < 0.12 and ratio > 0.95):
        return Stiction(False, "the measurement follows the output as it would with a free valve")
    return Stiction(None, "the record fits a sticking valve and a free one about equally")


def fit_valve(pv: Array, op: Array, error: Array, period: float | None) -> ValveFit:
    """Search over the valve's band and slip, and the process's lag and delay. `period` is in samples.

    Friction varies and load drifts, so each piece of about a cycle has its own valve, gain and base line. To be
    fair to the free valve, each piece may then have its own lag and delay instead.
    """
    from scipy.signal import lfilter

    # A controller moves against the error. Given either sign, a fit would find the controller and not the process.
    direction = np.sign(np.diff(op) @ error[1:])
    cycle = period or _swing_time(op)
    stride = max(1, int(cycle / _SAMPLES_PER_CYCLE))
    cycle /= stride
    length, longest = max(24, round(cycle)), round(cycle / 3)
    pieces = min(_MOST_PIECES, (len(pv) // stride - longest) // length)
    pv, op = (_means(each, stride)[-(pieces + 1) * length :] for each in (pv, op))
    line = np.linalg.qr(np.vander(np.arange(length), 2))[0]

    def cut(signals: Array, delay: int = 0) -> Array:
        end = signals.shape[-1] - delay
        parts = signals[..., end - pieces * length : end].reshape(-1, length)
        return np.asarray(parts - parts @ line @ line.T).reshape(-1, pieces, length)

    swing = float(np.ptp(op[-pieces * length :].reshape(pieces, length), axis=1).max())
    bands = np.concatenate([[0], np.repeat(_BANDS * swing, len(_SLIPS))])
    stems = _stems(op - op[0], bands, bands * np.concatenate([[0], np.tile(_SLIPS, len(_BANDS))]))
    (target,) = direction * cut(lfilter(_DENOISE, [1.0], pv - pv[0]))
    totals = (target**2).sum(axis=1) + 1e-300
    free, sticking = np.zeros(pieces), np.zeros(pieces)
    for lag in (1e-9, *cycle * np.array([0.015, 0.035, 0.08, 0.16, 0.35, 0.8, 100])):
        responses = lfilter(_DENOISE, [1.0, -math.exp(-1 / lag)], stems)
        for delay in np.unique(np.round(longest * np.linspace(0, 1, 10) ** 1.5).astype(int)):
            late = cut(responses, delay)
            sizes = np.einsum("vpt,vpt->vp", late, late) + (1e-6 * swing) ** 2 + 1e-300
            explained = np.maximum(np.einsum("vpt,pt->vp", late, target), 0) ** 2 / sizes
            free = np.maximum(free, explained[0])
            sticking = max(sticking, explained.max(axis=0), key=np.sum)
    left_free, left_sticking = (1.001 * totals - each for each in (free, sticking))  # no fit counts as perfect
    ratio = float(np.median(left_sticking / left_free))
    return ValveFit(float(left_free.sum() / totals.sum()), float(left_sticking.sum() / totals.sum()), ratio)


def triangularity(signal: Array, period: float) -> float:
    """Fit each half cycle with a triangle and with a sine. Return 1 for triangles, 0 for sines and 0.5 for neither."""
    stride = max(1, int(period / _SAMPLES_PER_CYCLE))
    signal, period = _means(signal, stride)[-_MOST_SAMPLES:], period / stride
    level = signal - _smooth(signal, period)
    crossings = np.flatnonzero(np.diff(_smooth(level, period / 20) > 0)) + 1
    misfits = np.full(2, 1e-12)
    for start, end in pairwise(crossings):
        if max(4, period / 4) <= end - start <= 1.5 * period:
            half = level[start - 1 : end + 1]
            place, peak = np.linspace(0, 1, len(half)), np.linspace(0.15, 0.85, 29)[:, None]
            # Both shapes may lean and tilt, so that neither wins by having more freedom.
            triangles = np.minimum(place / peak, (1 - place) / (1 - peak))
            overhang = 1 + 1 / (len(half) - 2)
            sines = np.cos(np.pi / 2 * overhang * (1 - triangles))
            line = np.linalg.qr(np.vander(place, 2))[0]
            half = half - line @ (line.T @ half)
            for kind, shapes in enumerate((triangles, sines)):
                shapes = shapes - shapes @ line @ line.T
                misfits[kind] += 1 - ((shapes @ half) ** 2 / (shapes**2).sum(axis=1)).max() / max(half @ half, 1e-300)
    return float(misfits[1] / misfits.sum())


def _stems(op: Array, bands: Array, slips: Array) -> Array:
    """Move a stem for each band and slip jump, by the two-parameter model of He and others (2007)."""
    breakaway, left_behind = (bands + slips) / 2, (bands - slips) / 2
    stems, stem = np.empty((len(op), len(bands))), np.full(len(bands), op[0])
    for index, command in enumerate(op):
        pull = command - stem
        stems[index] = stem = np.where(np.abs(pull) > breakaway, command - np.copysign(left_behind, pull), stem)
    return stems.T.copy()


def _swing_time(signal: Array) -> float:
    """Return what stands in for a period: the time between crossings of the signal's own trend, twice over."""
    level = _smooth(signal, 1) - _smooth(signal, len(signal) / 12)
    sides = np.sign(level[np.abs(level) > level.std() / 2])
    return min(2 * len(signal) / (1 + np.count_nonzero(np.diff(sides))), len(signal) / 6)


def _means(signal: Array, stride: int) -> Array:
    return np.asarray(signal[len(signal) % stride :].reshape(-1, stride).mean(axis=1))


def _smooth(signals: Array, width: float) -> Array:
    """Approach a Gaussian filter with three moving averages, whose cost does not grow with the width."""
    from scipy.ndimage import uniform_filter1d

    for _ in range(3):
        signals = uniform_filter1d(signals, 2 * round(width) + 1)
    return signals
