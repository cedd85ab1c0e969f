"""Polynomial design of single-loop controllers.

Coefficients run from the lowest power up, whether the variable is s, delta or 1/z: [2, 3, 1] is 2 + 3 s + s^2.
"""

import math
from functools import cache

import numpy as np

from bumpless.common.arrays import Array


class SingularError(ArithmeticError):
    """The equation has no solution that could be trusted."""


def spectral_factor(*terms: Array) -> Array:
    """Return the g with no root in the right half-plane for which g(-s) g(s) is the sum of each term's x(-s) x(s).

    >>> spectral_factor(np.array([0.0, 3.0]), np.array([-4.0])).tolist()
    [4.0, 3.0]
    """
    # Every product is even in s. As a polynomial in s^2 it has half the degree, and each root gives one of g.
    even = np.zeros(max(map(len, terms)))
    for term in terms:
        even[: len(term)] += np.convolve(term, term * (-1.0) ** np.arange(len(term)))[::2]
    if not (np.isfinite(even).all() and even.any()):
        raise SingularError("the spectrum is zero or not finite")
    even = even[: np.flatnonzero(even)[-1] + 1]
    factor, side = np.array([math.sqrt(abs(even[-1]))], dtype=np.complex128), 1
    for square in np.sort_complex(np.roots(even[::-1])):
        root = np.sqrt(square)
        if root.real == 0:  # Roots on the imaginary axis come twice, and must be made conjugates.
            root, side = side * 1j * abs(root), -side
        factor = np.convolve(factor, [root, 1])
    return np.array(factor.real, dtype=np.float64)


def diophantine(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """Solve a x + b y = c for the (x, y) in which y has a lower degree than a.

    Raise `SingularError` if a and b share a root.

    >>> [each.tolist() for each in diophantine(np.array([0.0, 1.0]), np.array([2.0]), np.array([6.0, 5.0, 1.0]))]
    [[5.0, 1.0], [3.0]]
    """
    y_size = len(a) - 1
    x_size = max(len(c) - y_size, len(b) - 1)
    sylvester, wanted = np.zeros((x_size + y_size, x_size + y_size)), np.zeros(x_size + y_size)
    wanted[: len(c)] = c
    for shift in range(x_size):
        sylvester[shift : shift + len(a), shift] = a
    for shift in range(y_size):
        sylvester[shift : shift + len(b), x_size + shift] = b
    try:
        solution = np.asarray(np.linalg.solve(sylvester, wanted), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise SingularError("the polynomials share a root") from None
    # Rounding can hide a shared root from the solver, but the huge answer then fails to satisfy the equation.
    if not abs(sylvester @ solution - wanted).max() <= 1e-6 * abs(wanted).max():
        raise SingularError("the polynomials all but share a root")
    return solution[:x_size], solution[x_size:]


def tustin(polynomial: Array, period: float) -> Array:
    """Put s = (2 / period) (1 - 1/z) / (1 + 1/z) in a polynomial of degree n, and multiply by (1 + 1/z)^n."""
    return _tustin_matrix(len(polynomial) - 1, period) @ polynomial


@cache
def _tustin_matrix(degree: int, period: float) -> Array:
    columns = [np.poly([1] * power + [-1] * (degree - power)) * (2 / period) ** power for power in range(degree + 1)]
    return np.column_stack(columns)
