"""Parameterized data patterns (PDP): formulas with a few parameters, fitted to a plant's steady profile."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array

_S_CURVES: dict[str, Callable[[Array], Array]] = {"arctangent": np.arctan, "wave": lambda x: np.tanh(x / 2) / 2}
"""The wave is the logistic function less a half."""
SHAPES = ("cubic", *_S_CURVES)


class Pattern(NamedTuple):
    parameters: Array
    """A cubic's coefficients, lowest first; or an S-curve's steepness per stage and its height."""
    profile: Array


def fit_pattern(shape: str, profile: Array) -> Pattern:
    """Fit by least squares. An S-curve is centred on the middle stage, and halfway between the profile's ends."""
    from scipy.optimize import least_squares  # slow to import

    stages = np.arange(1.0, len(profile) + 1)
    if shape == "cubic":
        cubic = np.polynomial.Polynomial.fit(stages, profile, 3)
        return Pattern(np.asarray(cubic.convert().coef, dtype=np.float64), cubic(stages))

    def misfit(parameters: Array) -> Array:
        steepness, height = parameters
        rise = height * _S_CURVES[shape](steepness * (stages - stages.mean()))
        return np.asarray((profile[0] + profile[-1]) / 2 + rise - profile)

    best = least_squares(misfit, [4 / len(profile), profile[-1] - profile[0]]).x
    return Pattern(best, profile + misfit(best))
