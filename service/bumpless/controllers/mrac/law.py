"""Model-reference adaptive control by Lyapunov's rule, with the whole state measured (Nguyen 2009, chapters 4 and 5).

Leakage, normalisation and projection are as in Ioannou and Sun (Robust Adaptive Control, 1996), and
hedging is from Johnson and Calise (2000).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bumpless.common.arrays import Array


def matching_gains(a: Array, b: Array, model_a: Array, model_b: Array) -> Array:
    """Return the [Kx, Kr] that turn x' = A x + B u into the reference model, or come nearest to it."""
    return np.asarray(np.linalg.pinv(b) @ np.hstack([a - model_a, model_b]))


@dataclass(frozen=True)
class MracDesign:
    """What stays fixed. With the defaults, every safeguard is off and this is the published law."""

    b: Array
    """The input matrix that the plant is assumed to have."""
    model_a: Array
    model_b: Array
    lyapunov: Array
    first_gains: Array
    adaptation_gain: float
    normalise: bool = False
    leakage: float = 0.0
    gain_bound: float = math.inf
    """How far an entry of B K may move from its first value."""
    bias_gains: Array | float = 0.0

    @cached_property
    def b_inverse(self) -> Array:
        return np.asarray(np.linalg.pinv(self.b), dtype=np.float64)

    def gain_rates(self, gains: Array, error: Array, regressor: Array) -> Array:
        """Return K' = -gamma B^T P e phi^T - sigma (K - K0).

        Normalising divides the first term by B^T B and by 1 + phi^T phi, so that neither the units of the outputs
        nor a large signal can speed up the learning.
        """
        direction = self.b_inverse / (1 + regressor @ regressor) if self.normalise else self.b.T
        gradient = np.outer(direction @ self.lyapunov @ error, regressor)
        return -self.adaptation_gain * gradient - self.leakage * (gains - self.first_gains)

    def project(self, gains: Array) -> Array:
        drift = self.b @ (gains - self.first_gains)
        return gains + self.b_inverse @ (np.clip(drift, -self.gain_bound, self.gain_bound) - drift)


class MracLaw:
    """u = K phi + bias, with K = [Kx, Kr] and phi = (-x, r). All signals are deviations from an operating point."""

    def __init__(self, design: MracDesign) -> None:
        self.design = design
        self.gains = design.first_gains
        states, inputs = design.b.shape
        self.model: Array = np.zeros(states)
        self.bias: Array = np.zeros(inputs)

    def demand(self, state: Array, reference: Array) -> Array:
        return np.asarray(self.gains @ np.concatenate([-state, reference]) + self.bias)

    def start(self, state: Array, reference: Array, output: Array) -> None:
        """Start the reference model at the plant's state, and go on from `output` if there is a bias to do it with."""
        self.model = state
        if np.any(self.design.bias_gains):
            self.bias = output - self.gains @ np.concatenate([-state, reference])

    def advance(
        self, state: Array, reference: Array, step_s: float, withheld: Array | None = None, *, learn: bool = True
    ) -> None:
        """Take one Euler step from the moment at which `state` was measured.

        `withheld` is the part of the demand that the plant did not get. The reference model is held back by as much
        (hedging), so a limit causes no error to learn from or to integrate.
        """
        design, error = self.design, state - self.model
        if learn:
            rates = design.gain_rates(self.gains, error, np.concatenate([-state, reference]))
            self.gains = design.project(self.gains + step_s * rates)
        self.bias = self.bias - step_s * design.b_inverse @ (design.bias_gains * (design.lyapunov @ error))
        hedge = 0.0 if withheld is None else design.b @ withheld
        self.model = self.model + step_s * (design.model_a @ self.model + design.model_b @ reference - hedge)
