"""Sharing a demand among outputs that have limits (Harkegard, IEEE Conference on Decision and Control, 2002)."""

import numpy as np

from bumpless.common.arrays import Array

_TIE_BREAK = 1e-10
"""The weight of the outputs' own distance from the demand. It decides between outputs that have the same effect."""


def allocate(effect: Array, demand: Array, low: Array, high: Array) -> Array:
    """Return the outputs u between `low` and `high` that minimise |effect (u - demand)|, by the active-set method.

    Here both outputs have the same effect, so the second makes up for the first:

    >>> allocate(np.array([[1.0, 1.0]]), np.array([3.0, 0.0]), np.zeros(2), np.array([1.0, 5.0])).round(6)
    array([1., 2.])
    """
    outputs = np.clip(demand, low, high)
    held = outputs != demand
    if not held.any():
        return outputs
    curvature = effect.T @ effect
    curvature += _TIE_BREAK * np.diag(curvature.diagonal())
    # Every pass stays within the limits and does no worse than the last, so it is safe to bound their number.
    for _ in range(10 * len(demand)):
        free, move = ~held, np.zeros_like(demand)
        move[free] = np.linalg.solve(curvature[np.ix_(free, free)], curvature[free] @ (demand - outputs))
        reached = np.clip(outputs + move, low, high)
        if (stopped := np.flatnonzero(reached != outputs + move)).size:
            shares = (reached - outputs)[stopped] / move[stopped]
            first = stopped[shares.argmin()]
            outputs = np.clip(outputs + shares.min() * move, low, high)
            outputs[first], held[first] = reached[first], True
            continue
        outputs = reached
        pull = curvature @ (demand - outputs)
        inwards = held & np.where(pull > 0, outputs < high, outputs > low) & (pull != 0)
        if not inwards.any():
            break
        held[np.argmax(abs(pull) * inwards)] = False
    return outputs
