"""Linear and nonlinear least squares, for the small problems that a fit poses many times over."""

from collections.abc import Callable, Sequence

import numpy as np

from bumpless.common.arrays import Array

_NUDGE = 1e-4


def solve(columns: Sequence[Array] | Array, target: Array) -> tuple[Array, Array]:
    """Return the least-squares weights of some columns, and the errors that they leave."""
    matrix = np.asarray(columns)
    gram = matrix @ matrix.T
    gram.flat[:: len(gram) + 1] += 1e-11 * gram.diagonal() + 1e-300  # columns may coincide, or be zero
    weights = np.asarray(np.linalg.solve(gram, matrix @ target), dtype=np.float64)
    return weights, target - weights @ matrix


def descend(
    errors: Callable[[Array], Array], start: Sequence[float], evaluations: int = 60, tolerance: float = 1e-3
) -> Array:
    """Return the parameters, near `start`, with the least squared errors. Each should be of the order of one."""
    from scipy.optimize import leastsq  # slow to import, and most commands never get here

    # MINPACK sizes its steps by the parameters themselves, so they are counted from a point that is never zero.
    origin = np.array(start) - 1

    def shifted(x: Array, /, *_: object, **__: object) -> Array:
        return errors(x + origin)

    found, *_ = leastsq(
        shifted,
        np.ones(len(start)),
        full_output=True,
        ftol=tolerance,
        maxfev=evaluations,
        epsfcn=1e-7,
        factor=0.5,
        diag=np.ones(len(start)),
    )
    return np.asarray(found + origin)


def slopes(of: Callable[[Array], Array], at: Array) -> Array:
    """Return the derivatives of a function, with a row for each parameter."""
    here = of(at)
    return np.array([(of(at + nudge) - here) / _NUDGE for nudge in _NUDGE * np.eye(len(at))])


def covariance_of(jacobian: Array, variance: float) -> Array:
    """Return the covariance of parameters. One that the errors do not depend on gets a huge variance."""
    gram = jacobian @ jacobian.T / variance
    return np.asarray(np.linalg.inv(gram + np.diag(1e-10 * gram.diagonal() + 1e-6)))


def least_of(errors: Callable[[float], float], low: float, high: float) -> float:
    """Search an interval on a grid that closes in. The errors have too many flats and dips for a descent."""
    step = (high - low) / 8
    least, at = min((errors(each), each) for each in np.linspace(low + step, high - step, 4).tolist())
    for _ in range(5):
        least, at = min([(least, at), *((errors(each), each) for each in (max(low, at - step), min(high, at + step)))])
        step /= 2
    return least
