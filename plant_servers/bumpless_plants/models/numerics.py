"""What plants and their reduction both need of a system z' = f(z): its course, its Jacobian and where it rests."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bumpless.common.arrays import Array

Function = Callable[[Array], Array]

_NUDGE = 1e-5
"""Near the cube root of the machine's precision, where a central difference is at its best."""
_SETTLING_STEPS = range(150)
_SETTLED_FROM_STEP = 40


def runge_kutta(slopes: Function, state: Array, duration_s: float, longest_step_s: float) -> Array:
    """Return the state after a time, by equal steps of the classical method."""
    steps = math.ceil(duration_s / longest_step_s)
    for _ in range(steps):
        step_s = duration_s / steps
        k1 = slopes(state)
        k2 = slopes(state + step_s / 2 * k1)
        k3 = slopes(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * (k2 + k3) + slopes(state + step_s * k3))
    return state


def jacobian(function: Function, point: Array) -> Array:
    """Return the derivatives by central differences, with one column for each element of the point.

    >>> jacobian(lambda z: z[:1] * z[1:] ** 2, np.array([3.0, 2.0])).round(6)
    array([[ 4., 12.]])
    """
    nudges = _NUDGE * _sizes(point)
    columns = [function(point + nudge) - function(point - nudge) for nudge in np.diag(nudges)]
    return np.reshape(columns, (len(point), len(function(point)))).T / (2 * nudges)


def settle(slopes: Function, start: ArrayLike) -> Array:
    """Return the steady state that the system heads for, or raise `ValueError` if it finds none.

    Implicit Euler steps grow until they are Newton's (Kelley and Keyes, SIAM J. Numer. Anal. 35, 1998). Newton's
    method alone would as soon find a root that no plant can reach, such as a mole fraction above one.
    """
    state = np.asarray(start, dtype=np.float64)
    rate = 2 * np.linalg.norm(jacobian(slopes, state), np.inf) or 1.0  # above that of any pole
    for count in _SETTLING_STEPS:
        move = np.linalg.solve(rate / 1.4**count * np.eye(len(state)) - jacobian(slopes, state), slopes(state))
        state = state + move
        if count >= _SETTLED_FROM_STEP and np.all(abs(move) <= 1e-10 * _sizes(state)):
            return state
    raise ValueError("it comes to no steady state")


def _sizes(point: Array) -> Array:
    """Return the magnitude of each element. One that is near zero borrows from the others."""
    return np.asarray(np.maximum(abs(point), 1e-3 * abs(point).max(initial=0.0) or 1.0))
