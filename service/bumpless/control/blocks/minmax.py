"""The min-max adaptive law for parameters that enter convexly or concavely (Thanomsat 1997, chapter 2).

For a plant of any order with all states measured,

    x^(n) = sum of f_j(theta_j) + psi . alpha + u

and a reference model D(s) xm = r with D(s) = s^n + D1(s), the law is

    es = D(s)[integral of (x - xm)]        S = clip(es / eps, -1, 1)        ed = es - eps S
    u  = r - D1(s)[x] - k ed - psi . alpha_hat - sum of (f_j(theta_hat_j) + S a_j)
    alpha_hat' = gain ed psi               theta_hat_j' = gain_j ed w_j

where (a, w) come from `min_max`. The tracking error ends in the dead zone; the estimates need not converge.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import mul, sub
from typing import NamedTuple

import numpy as np

from bumpless.control.blocks.filters import clip
from bumpless.control.blocks.statespace import companion, discretise


@dataclass
class Estimate:
    """An unknown parameter's estimate, kept inside its known bounds."""

    value: float
    low: float
    high: float
    gain: float

    def adapt(self, drive: float) -> None:
        self.value = clip(self.value + self.gain * drive, self.low, self.high)

    def restore(self, value: float) -> None:
        """Take a saved value, or the nearest to it within the present bounds."""
        if not math.isfinite(value):
            raise ValueError(f"a saved estimate is {value}")
        self.value = clip(value, self.low, self.high)


class Term(NamedTuple):
    """A term of the plant as a function of its unknown parameter, at the present state."""

    value: Callable[[float], float]
    slope: Callable[[float], float]
    convex: bool


def min_max(term: Term, estimate: Estimate, error: float) -> tuple[float, float]:
    """Return (a, w), where w minimises and a is the worst case over the bounds of

        sign(error) (f(theta) - f(theta_hat) + w (theta_hat - theta))

    The thesis prints the convex case with the wrong sign (equation 2.22): a is never negative.
    """
    if term.convex != (error >= 0):
        return 0.0, term.slope(estimate.value)
    at_low = term.value(estimate.low)
    chord_slope = (term.value(estimate.high) - at_low) / (estimate.high - estimate.low)
    chord = at_low + chord_slope * (estimate.value - estimate.low)
    return abs(chord - term.value(estimate.value)), chord_slope


class Tracking(NamedTuple):
    """Where the plant stands against the reference model, and what the law wants of it."""

    model_error: float
    """x - xm."""
    composite: float
    """es."""
    side: float
    """S."""
    excess: float
    """ed: the composite error beyond the dead zone."""
    wanted: float
    """r - D1(s)[x] - k ed: the x^(n) that the plant should have."""

    def cover(self, term: Term, estimate: Estimate) -> tuple[float, float]:
        """Return f(theta_hat) + S a, the amount to cancel for a term, and ed w, which drives its estimate."""
        margin, slope = min_max(term, estimate, self.composite)
        return term.value(estimate.value) + self.side * margin, self.excess * slope


class ModelFollower:
    """The reference model and the composite error: the part of the law that is the same for every plant.

    `coefficients` are those of D1, lowest power first. The model is stepped exactly, and has unit gain from its
    setpoint. The arithmetic is in plain floats, which at these sizes are several times faster than arrays.
    """

    def __init__(self, coefficients: Sequence[float], feedback: float, dead_zone: float, period_s: float) -> None:
        self._coefficients = [float(each) for each in coefficients]
        self._weights = [*self._coefficients[1:], 1.0]
        self._feedback = feedback
        self._dead_zone = dead_zone
        self._period_s = period_s
        transition, _ = discretise(*companion(np.array(self._coefficients)), period_s)
        self._transition: list[list[float]] = transition.tolist()
        self.model = [0.0] * len(coefficients)
        self.integral = 0.0

    def start(self, state: Sequence[float]) -> None:
        """Put the model at `state`, which is (x, x', ...), and clear the integral."""
        self.model = [float(each) for each in state]
        self.integral = 0.0

    def compare(self, state: Sequence[float], setpoint: float) -> Tracking:
        error = list(map(sub, state, self.model))
        stiffness = self._coefficients[0]
        composite = sum(map(mul, self._weights, error)) + stiffness * self.integral
        side = clip(composite / self._dead_zone, -1.0, 1.0)
        excess = composite - self._dead_zone * side
        wanted = stiffness * setpoint - sum(map(mul, self._coefficients, state)) - self._feedback * excess
        return Tracking(error[0], composite, side, excess, wanted)

    def advance(self, setpoint: float, model_error: float, elapsed_s: float) -> None:
        """Move on by a whole number of periods. Pass a `model_error` of zero to hold the integral."""
        self.integral += model_error * elapsed_s
        self.model[0] -= setpoint
        for _ in range(round(elapsed_s / self._period_s)):
            self.model = [sum(map(mul, row, self.model)) for row in self._transition]
        self.model[0] += setpoint
