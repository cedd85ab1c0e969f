"""A Kalman filter with disturbance states, and the LQ regulator that it feeds.

After Muske and Badgwell, Disturbance modeling for offset-free linear model predictive control, J. Process Control 12,
2002. Both are discrete, in deviations from rest, and raise `ValueError` if they cannot be designed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.control.blocks.allocation import allocate

_STATE_VARIANCE = 1e-12
"""All the doubt is in the disturbances. This much on the states only keeps the Riccati equation well posed."""
_SINGULAR = 1e10


class Sampled(NamedTuple):
    """x+ = a x + b u, y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: Array


class SoftSensor:
    """Estimates the state, and an offset that wanders by `drifts` in each period on the inputs `disturbed`."""

    def __init__(self, model: Sampled, disturbed: list[int], drifts: Array, noises: Array) -> None:
        from scipy.linalg import solve_discrete_are  # slow to import

        a, b, c, d = model
        self._order, count = len(a), len(disturbed)
        self._spread = np.eye(b.shape[1])[:, disturbed]
        self._a = np.block([[a, b @ self._spread], [np.zeros((count, len(a))), np.eye(count)]])
        self._b, self._c, self._d = np.pad(b, ((0, count), (0, 0))), np.hstack([c, d @ self._spread]), d
        _require_independent(_steady_gain(model)[:, disturbed] * drifts / noises[:, None])
        doubt, noise = np.diag([*[_STATE_VARIANCE] * len(a), *drifts**2]), np.diag(noises**2)
        covariance = solve_discrete_are(self._a.T, self._c.T, doubt, noise)
        self._gain = np.linalg.solve(self._c @ covariance @ self._c.T + noise, self._c @ covariance).T
        self._kept = np.eye(len(self._a)) - self._gain @ self._c
        self._settling = np.linalg.inv(np.eye(len(self._a)) - self._kept @ self._a)
        self._estimate = np.zeros(len(self._a))
        self.correction = np.zeros(len(a))
        """What the last measurement added to the state."""

    @property
    def state(self) -> Array:
        return self._estimate[: self._order]

    @property
    def offsets(self) -> Array:
        """One for each input of the model."""
        return self._spread @ self._estimate[self._order :]

    def state_after(self, inputs: Sequence[Array], push: Array) -> Array:
        """Return the state that these inputs, one for each period, will lead to if `push` goes on acting on it."""
        estimate = self._estimate
        for each in inputs:
            estimate = self._a @ estimate + self._b @ each
            estimate[: self._order] += push
        return estimate[: self._order]

    def settle(self, inputs: Array, measured: Array) -> None:
        """Start from where the filter would stand, had these values lasted for ever."""
        self._estimate = self._settling @ (self._kept @ self._b @ inputs + self._gain @ (measured - self._d @ inputs))
        self.update(inputs, measured, 1)

    def update(self, inputs: Array, measured: Array, periods: int) -> None:
        """Move on by some periods in which the inputs were held, and take the measurement at their end."""
        for _ in range(periods):
            self._estimate = self._a @ self._estimate + self._b @ inputs
        correction = self._gain @ (measured - self._c @ self._estimate - self._d @ inputs)
        self._estimate, self.correction = self._estimate + correction, correction[: self._order]


class Regulator:
    """Moves the inputs `moved` to minimise the weighted squares of the outputs' errors and of their own excursions."""

    def __init__(self, model: Sampled, moved: list[int], error_weights: Array, move_weights: Array) -> None:
        from scipy.linalg import solve_discrete_are  # slow to import

        a, b, c, d = self._model = model
        b, d, q = b[:, moved], d[:, moved], np.diag(error_weights)
        _require_independent(_steady_gain(model)[:, moved] * np.sqrt(error_weights[:, None] / move_weights))
        r = np.diag(move_weights) + d.T @ q @ d
        cost = solve_discrete_are(a, b, _symmetric(c.T @ q @ c), _symmetric(r), s=c.T @ q @ d)
        curvature = r + b.T @ cost @ b
        self._gain = np.linalg.solve(curvature, b.T @ cost @ a + d.T @ q @ c)
        self._effect = np.asarray(np.linalg.cholesky(curvature).T, dtype=np.float64)
        # The steady state and inputs that meet the setpoints, and at once what they add to the demand.
        target = np.linalg.inv(np.block([[np.eye(len(a)) - a, -b], [c, d]]))
        self._by_target = np.hstack([self._gain, np.eye(len(moved))]) @ target
        self._holding = target[len(a) :]

    def demand(self, state: Array, loads: Array, push: Array, setpoints: Array, share: float = 1.0) -> Array:
        """`loads` is what acts on each input besides the demand, and `push` what acts on the state besides those.

        `share` scales the feedback, and leaves the inputs that hold the steady state as they are.
        """
        _, b, _, d = self._model
        wanted = np.concatenate([b @ loads + push, setpoints - d @ loads])
        optimal = self._by_target @ wanted - self._gain @ state
        return np.asarray(share * optimal + (1 - share) * (self._holding @ wanted))

    def limited(self, demand: Array, low: Array, high: Array) -> Array:
        """Return the inputs within the limits that cost least. Clipping each alone would upset their balance."""
        return allocate(self._effect, demand, low, high)


def _steady_gain(model: Sampled) -> Array:
    return model.d + model.c @ np.linalg.solve(np.eye(len(model.a)) - model.a, model.b)


def _require_independent(gain: Array) -> None:
    if gain.shape[1] > len(gain) or not np.linalg.cond(gain) < _SINGULAR:
        raise ValueError("their lasting effects cannot be told apart")


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2
