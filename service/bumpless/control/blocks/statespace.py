"""Linear systems x' = A x + B u."""

import numpy as np

from bumpless.common.arrays import Array


def discretise(a: Array, b: Array, step_s: float) -> tuple[Array, Array]:
    """Return the exact (Ad, Bd) for an input held over `step_s` (Van Loan, IEEE Trans. Autom. Control 23, 1978)."""
    from scipy.linalg import expm  # slow to import, and most commands never get here

    states, inputs = b.shape
    joined = np.zeros((states + inputs, states + inputs))
    joined[:states] = np.hstack([a, b])
    stepped = np.asarray(expm(joined * step_s), dtype=np.float64)
    return stepped[:states, :states], stepped[:states, states:]


def companion(coefficients: Array) -> tuple[Array, Array]:
    """Return (A, B) of D(s) x = u with state (x, x', ...). D is monic; give its other coefficients, lowest first."""
    order = len(coefficients)
    a = np.eye(order, k=1)
    a[-1] = -coefficients
    return a, np.eye(order)[:, -1:]
