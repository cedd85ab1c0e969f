"""Recursive least squares for target = regressor . parameters, with two ways to forget.

An update returns a new `Fit`, so a caller can judge it and keep the old one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bumpless.common.arrays import Array

_NO_INFORMATION = 1e-12


class Fit(NamedTuple):
    parameters: Array
    covariance: Array
    factor: float = 1.0
    """The forgetting factor that `ChangingForgetting` will use next."""

    @classmethod
    def guess(cls, parameters: ArrayLike, variance: float) -> Self:
        first = np.array(parameters, dtype=np.float64)
        return cls(first, variance * np.eye(len(first)))

    def error(self, regressor: Array, target: float) -> float:
        return target - float(regressor @ self.parameters)

    def save(self) -> dict[str, Any]:
        return {"parameters": self.parameters.tolist(), "covariance": self.covariance.tolist(), "factor": self.factor}

    @classmethod
    def restored(cls, saved: Mapping[str, Any], size: int) -> Self:
        parameters, covariance = (np.array(saved[key], dtype=np.float64) for key in ("parameters", "covariance"))
        if parameters.shape != (size,) or covariance.shape != (size, size):
            raise ValueError(f"the saved fit is not one of {size} parameters")
        if not (np.isfinite(parameters).all() and np.isfinite(covariance).all() and 0 < saved["factor"] <= 1):
            raise ValueError("the saved fit has numbers that no fit could have")
        return cls(parameters, covariance, float(saved["factor"]))


class ChangingForgetting(NamedTuple):
    """Forgets in every direction, and the faster the worse the last prediction was (Vojtesek and Dostal, 17 and 18).

    The two bounds are not in the paper. Without them the factor can turn negative, and noise on a quiet loop
    inflates the covariance without end.
    """

    largest_trace: float
    sensitivity: float = 0.001
    least_factor: float = 0.9

    def update(self, fit: Fit, regressor: Array, target: float) -> Fit:
        error, direction = fit.error(regressor, target), fit.covariance @ regressor
        spread = max(0.0, float(regressor @ direction))
        covariance = fit.covariance - np.outer(direction, direction) / (fit.factor + spread)
        if covariance.trace() <= fit.factor * self.largest_trace:
            covariance /= fit.factor
        factor = max(self.least_factor, 1 - self.sensitivity * error * error / (1 + spread))
        return Fit(fit.parameters + direction * (error / (1 + spread)), covariance, factor)


class DirectionalForgetting(NamedTuple):
    """Forgets only what the new sample replaces, so a quiet spell costs no knowledge."""

    factor: float

    def update(self, fit: Fit, regressor: Array, target: float) -> Fit:
        direction = fit.covariance @ regressor
        spread = float(regressor @ direction)
        if spread < _NO_INFORMATION:
            return fit
        weight = self.factor - (1 - self.factor) / spread
        return Fit(
            fit.parameters + direction * (fit.error(regressor, target) / (1 + spread)),
            fit.covariance - np.outer(direction, direction) * (weight / (1 + weight * spread)),
        )
