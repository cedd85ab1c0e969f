"""What moves an output besides its input: white noise, a disturbance that comes and goes, drift, and a ramp.

Errors in plant data are never independent. Taking them to be would let drift pull a fit aside, and would make its
uncertainty look many times smaller than it is. The parts' sizes are judged by the restricted likelihood
(Patterson and Thompson, 1971), which allows for the share of them that a fit has absorbed.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array, Mask

PARAMETER_PRICE = 10.0
"""By how much one more parameter must lower the deviance to be believed."""

_SLOW_MEMORY = 0.9
_FINE_STEPS = (0.45, 1.0, 2.2)
_UNSEEN_VARIANCE = 1e8
"""A row that is missing or held back counts as measured, with this much noise."""


class Disturbance(NamedTuple):
    """Variances are relative, and those of the wandering and the drift are per row."""

    white: float
    wandering: float
    memory: float
    """The share of the wandering that is left one row later."""
    drift: float
    ramp: float = 0.0
    """The variance of a steady slope, relative to the least that the other parts would let one see."""

    def whitener(self, seen: Mask) -> tuple[Callable[[Array], Array], float]:
        """Return what makes such errors independent, and the log-determinant of their covariance."""
        from scipy.linalg import cholesky_banded, lapack

        # After this filter each part is a moving average, so the covariance has three bands.
        taps, rows = (1.0, -1 - self.memory, self.memory), len(seen)
        wandering = np.full(rows, self.wandering)
        wandering[0] /= 1 - self.memory**2
        bands = np.zeros((3, rows))
        for weights, variance in (
            (taps, np.where(seen, self.white, _UNSEEN_VARIANCE)),
            ((1.0, -1.0), wandering),
            ((1.0, -self.memory), np.full(rows, self.drift)),
        ):
            for near, far in itertools.combinations_with_replacement(range(len(weights)), 2):
                bands[far - near, near:] += weights[near] * weights[far] * variance[: rows - near]
        factor = cholesky_banded(bands, lower=True, check_finite=False)

        def whiten(series: Array) -> Array:
            columns = np.atleast_2d(series).T
            filtered = columns.copy()
            filtered[1:] += taps[1] * columns[:-1]
            filtered[2:] += taps[2] * columns[:-2]
            return np.asarray(lapack.dtbtrs(factor, filtered, uplo="L")[0].T.reshape(series.shape))

        log_determinant = 2 * float(np.log(factor[0]).sum())
        if not self.ramp:
            return whiten, log_determinant
        slope = whiten(np.linspace(-1, 1, rows))
        slope /= np.linalg.norm(slope)

        def whiten_with_ramp(series: Array) -> Array:
            white = whiten(series)
            return np.asarray(white - (1 - (1 + self.ramp) ** -0.5) * np.multiply.outer(white @ slope, slope))

        return whiten_with_ramp, log_determinant + math.log1p(self.ramp)


class Regression(NamedTuple):
    """Generalised least squares under one disturbance."""

    disturbance: Disturbance
    weights: Array
    covariance: Array
    deviance: float
    """Minus twice the log-likelihood."""
    restricted_deviance: float


def regressions(columns: Array, errors: Array, seen: Mask) -> list[Regression]:
    """Explain errors by some columns under every mix of disturbances. The one to believe comes first."""
    rows, count = int(seen.sum()), len(columns)
    scales = np.maximum(np.linalg.norm(columns, axis=1), 1e-30)
    series = np.vstack([columns / scales[:, None], errors])

    def under(disturbance: Disturbance) -> Regression:
        whiten, log_determinant = disturbance.whitener(seen)
        white = whiten(series)
        gram = white[:-1] @ white[:-1].T
        gram += np.diag(1e-11 * gram.diagonal() + 1e-30)  # columns may coincide, or be zero
        inverse = np.linalg.inv(gram)
        weights = inverse @ (white[:-1] @ white[-1])
        variance = float(np.sum((white[-1] - weights @ white[:-1]) ** 2)) / (rows - count) + 1e-300
        deviance = rows * math.log(variance) + log_determinant
        restricted = deviance - count * math.log(variance) + float(np.linalg.slogdet(gram)[1])
        covariance = variance * inverse / np.outer(scales, scales)
        return Regression(disturbance, weights / scales, covariance, deviance, restricted)

    def doubt(each: Regression) -> float:
        ramp, memory = each.disturbance.ramp, each.disturbance.memory
        # A ramp with slow wandering is drift by another name, with more freedom to take over part of the response.
        # It widens the intervals, but the model is not fitted to it.
        price = math.inf if memory > _SLOW_MEMORY else PARAMETER_PRICE
        return each.restricted_deviance + (price if ramp else 0.0)

    coarse = sorted(map(under, _mixes(len(seen))), key=doubt)
    # A long record tells the sizes far more finely than the first mixes are spaced.
    best = [next(each for each in coarse if bool(each.disturbance.drift) is drifts) for drifts in (False, True)]
    finer = dict.fromkeys(near for each in (*coarse[:2], *best) for near in _around(each.disturbance))
    return sorted([*coarse, *map(under, finer)], key=doubt)


def mean_square_error(found: list[Regression]) -> Array:
    """Return how far the weights may be from zero, over all the disturbances that the record leaves possible."""
    deviances = np.array([each.restricted_deviance for each in found])
    odds = np.exp((deviances.min() - deviances) / 2)
    squares = [each.covariance + np.outer(each.weights, each.weights) for each in found]
    return np.asarray(np.average(squares, axis=0, weights=odds))


def _around(mix: Disturbance) -> list[Disturbance]:
    sizes = [mix._replace(wandering=mix.wandering * step) for step in _FINE_STEPS]
    if mix.drift:
        near = [each._replace(drift=mix.drift * step) for each in sizes for step in _FINE_STEPS]
    else:
        near = [each._replace(memory=mix.memory ** math.sqrt(step)) for each in sizes for step in _FINE_STEPS]
    return [each for each in near if each != mix]


def _mixes(rows: int) -> list[Disturbance]:
    memories = np.exp(-1 / np.geomspace(1.5, max(rows / 8, 3), 4))
    shapes = [(0.0, 0.0), *itertools.product((0.003, 0.03, 0.2, 1.0, 10.0), memories.tolist())]
    trends = [
        (0.0, 0.0),
        (0.0, 1e2),
        (0.0, 1e4),
        *((drift, 0.0) for drift in np.geomspace(3 / rows**2, 10, 7).tolist()),
    ]
    return [
        Disturbance(1 / (1 + wandering), wandering / (1 + wandering), memory, *trend)
        for (wandering, memory), trend in itertools.product(shapes, trends)
    ]
