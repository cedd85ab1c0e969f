"""The length of a run, and quantities that follow a plan through it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

SAMPLES = 4000
SCORED_FROM = 1400
"""A tuner has until this sample to test its process."""


@dataclass(frozen=True)
class Profile:
    """Straight lines between corners of (sample, value). It is level before the first and after the last."""

    corners: tuple[tuple[int, float], ...]

    @classmethod
    def constant(cls, value: float) -> Self:
        return cls(((0, value),))

    @classmethod
    def ramps(cls, corners: dict[int, float]) -> Self:
        return cls(tuple(corners.items()))

    @classmethod
    def steps(cls, first: float, changes: dict[int, float]) -> Self:
        corners = [(0, first)]
        for sample, value in changes.items():
            _, before = corners[-1]
            corners += [(sample - 1, before), (sample, value)]
        return cls(tuple(corners))

    def values(self) -> np.ndarray:
        samples, values = zip(*self.corners, strict=True)
        return np.interp(np.arange(SAMPLES), samples, values)
