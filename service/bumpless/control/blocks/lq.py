"""Linear-quadratic design in continuous time (Anderson and Moore, Optimal Control, 1990)."""

import numpy as np

from bumpless.common.arrays import Array


def riccati(a: Array, b: Array, q: Array, r: Array) -> Array:
    """Return the stabilising P of A'P + P A - P B R^-1 B'P + Q = 0, or raise `ValueError` if there is none."""
    from scipy.linalg import solve_continuous_are  # slow to import

    with np.errstate(all="ignore"):
        p = np.asarray(solve_continuous_are(a, b, q, r), dtype=np.float64)
        if not np.linalg.eigvals(a - b @ np.linalg.solve(r, b.T @ p)).real.max() < 0:
            raise ValueError("no feedback with these weights makes the system stable")
    return p


def lq_gain(a: Array, b: Array, q: Array, r: Array) -> Array:
    """Return the K for which u = -K x minimises the integral of x'Q x + u'R u.

    >>> double_integrator = np.eye(2, k=1), np.array([[0.0], [1.0]])
    >>> lq_gain(*double_integrator, np.eye(2), np.eye(1)).round(4).tolist()
    [[1.0, 1.7321]]
    """
    return np.asarray(np.linalg.solve(r, b.T @ riccati(a, b, q, r)), dtype=np.float64)
