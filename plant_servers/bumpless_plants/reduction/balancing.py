"""Balanced reduction of a stable linear system (Moore 1981), by the square-root method."""

from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array

_NEGLIGIBLE = 1e-8
"""A Hankel value below this share of the largest is rounding error, since it is a root of the Gramians' product."""


class System(NamedTuple):
    """x' = A x + B u, y = C x + D u."""

    a: Array
    b: Array
    c: Array
    d: Array


def balance(system: System) -> tuple[System, Array]:
    """Return the system with its states in order of importance, and the Hankel singular value of each."""
    (a, b, c, d), (into, back, hankel) = system, balancing_change(system)
    return System(into @ a @ back, into @ b, c @ back, d), hankel


def balancing_change(system: System) -> tuple[Array, Array, Array]:
    """Return the matrices that take a state into balanced coordinates and back, and the Hankel singular values.

    States that the inputs do not reach, or that the outputs do not show, are left out.
    """
    a, b, c, _ = system
    if np.linalg.eigvals(a).real.max() >= 0:
        raise ValueError("only a stable system can be balanced")
    reach, sight = _gramian_root(a, b), _gramian_root(a.T, c.T)
    left, hankel, right = np.linalg.svd(sight.T @ reach)
    kept = hankel > _NEGLIGIBLE * hankel[0]
    scale = np.sqrt(hankel[kept])
    return (sight @ left[:, kept] / scale).T, reach @ right[kept].T / scale, hankel[kept]


def residualise(system: System, order: int) -> System:
    """Keep the first states and take the others to be always settled. This keeps the steady-state gain."""
    a, b, c, d = system
    kept, rest = slice(order), slice(order, None)
    by_state, by_input = np.linalg.solve(a[rest, rest], a[rest, kept]), np.linalg.solve(a[rest, rest], b[rest])
    return System(
        a[kept, kept] - a[kept, rest] @ by_state,
        b[kept] - a[kept, rest] @ by_input,
        c[:, kept] - c[:, rest] @ by_state,
        d - c[:, rest] @ by_input,
    )


def _gramian_root(a: Array, b: Array) -> Array:
    """Return R with R R^T = X, where A X + X A^T = -B B^T. X is often too near singular for Cholesky's method."""
    from scipy.linalg import solve_continuous_lyapunov  # slow to import

    values, vectors = np.linalg.eigh(solve_continuous_lyapunov(a, -b @ b.T))
    return np.asarray(vectors * np.sqrt(values.clip(0)), dtype=np.float64)
