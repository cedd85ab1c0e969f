"""Upsets, each of which draws its values for a whole run."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import signal

from benchmarks.realistic.timeline import SAMPLES, Profile


class Load(Protocol):
    def draw(self, random: np.random.Generator) -> np.ndarray: ...


def lagged(values: np.ndarray, *lags: float) -> np.ndarray:
    """Pass values through first-order lags in series, from rest."""
    for lag in lags:
        pole = math.exp(-1 / lag)
        values = signal.lfilter([1 - pole], [1, -pole], values)
    return values


def smoothed_noise(random: np.random.Generator, *lags: float) -> np.ndarray:
    """Return lagged white noise, whose standard deviation settles at 1."""
    impulse_response = lagged(signal.unit_impulse(SAMPLES), *lags)
    return lagged(random.standard_normal(SAMPLES), *lags) / np.linalg.norm(impulse_response)


@dataclass(frozen=True)
class Wander:
    """A smooth random load, which forgets its past in about `memory` samples."""

    deviation: float
    memory: float

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return self.deviation * smoothed_noise(random, self.memory, self.memory / 8)


@dataclass(frozen=True)
class Planned:
    """The same load for every seed."""

    profile: Profile

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return self.profile.values()


@dataclass(frozen=True)
class Cycle:
    """A sine wave of random phase."""

    amplitude: float
    period: float

    def draw(self, random: np.random.Generator) -> np.ndarray:
        turns = random.random() + np.arange(SAMPLES) / self.period
        return self.amplitude * np.sin(math.tau * turns)


@dataclass(frozen=True)
class Slugs:
    """Pulses whose sizes and spacings are drawn from the given ranges."""

    sizes: tuple[float, float]
    spacings: tuple[int, int]
    length: int

    def draw(self, random: np.random.Generator) -> np.ndarray:
        values = np.zeros(SAMPLES)
        start = random.integers(*self.spacings)
        while start < SAMPLES:
            values[start : start + self.length] = random.uniform(*self.sizes)
            start += random.integers(*self.spacings)
        return values


@dataclass(frozen=True)
class Plateaus:
    """Steps between random levels within `reach` of zero. The profile scales them."""

    reach: float
    lengths: tuple[int, int]
    scale: Profile

    def draw(self, random: np.random.Generator) -> np.ndarray:
        values, scale = np.zeros(SAMPLES), self.scale.values()
        start = random.integers(*self.lengths)
        while start < SAMPLES:
            values[start:] = scale[start] * random.uniform(-self.reach, self.reach)
            start += random.integers(*self.lengths)
        return values
