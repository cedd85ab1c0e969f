"""Sharing a demand among outputs that have limits (Harkegard, IEEE Conference on Decision and Control, 2002)."""

import numpy as np
from scipy.optimize import lsq_linear

from bumpless.common.arrays import Array

_TIE_BREAK = 1e-10
"""The weight of the outputs' own distance from the demand. It decides between outputs that have the same effect."""
_TOLERANCE = 1e-14


def allocate(effect: Array, demand: Array, low: Array, high: Array) -> Array:
    """Return the outputs u between `low` and `high` that minimise |effect (u - demand)|.

    Here both outputs have the same effect, so the second makes up for the first:

    >>> allocate(np.array([[1.0, 1.0]]), np.array([3.0, 0.0]), np.zeros(2), np.array([1.0, 5.0])).round(6)
    array([1., 2.])
    """
    outputs: Array = np.clip(demand, low, high)
    free = low < high
    if (outputs == demand).all() or not free.any():
        return outputs
    weights = np.linalg.norm(effect, axis=0)
    rows = np.vstack([effect, np.diag(np.sqrt(_TIE_BREAK) * weights)]) / weights.max()
    # The unknowns are the free outputs' distances from their demands, as shares of the largest one so far.
    distance = outputs - demand
    scale = abs(distance).max()
    bounds = ((low - demand)[free] / scale, (high - demand)[free] / scale)
    fixed = rows[:, ~free] @ distance[~free] / scale
    solution = lsq_linear(rows[:, free], -fixed, bounds, method="bvls", tol=_TOLERANCE)
    outputs[free] = np.select(
        [solution.active_mask < 0, solution.active_mask > 0], [low[free], high[free]], demand[free] + scale * solution.x
    )
    return np.clip(outputs, low, high)
