"""The equipment that a loop is made of. Times are in samples, and signals in percent of span."""

import math
from dataclasses import dataclass

import numpy as np

from benchmarks.realistic.loads import Load, lagged, smoothed_noise
from benchmarks.realistic.timeline import SAMPLES, Profile
from bumpless.control import Signal

Values = float | np.ndarray
"""One number, or one for each of many tunings that are simulated side by side."""

UNCHANGING = Profile.constant(1.0)


def limited(values: Values, low: Values, high: Values) -> Values:
    """Do as `np.clip`, which is several times slower on small arguments."""
    return np.minimum(np.maximum(values, low), high)


@dataclass(frozen=True)
class Straight:
    """No curve at all."""

    def apply(self, value: Values) -> Values:
        return value

    def invert(self, result: float) -> float:
        return result

    def slope_at(self, result: float) -> float:
        return 1.0


@dataclass(frozen=True)
class EqualPercentage:
    """From a valve's position to its flow, which each percent of travel multiplies by the same factor."""

    rangeability: float

    def apply(self, value: Values) -> Values:
        return 100 * self.rangeability ** (value / 100 - 1)

    def slope_at(self, result: float) -> float:
        return result * math.log(self.rangeability) / 100


@dataclass(frozen=True)
class Titration:
    """From the excess of a strong reagent to the pH. The slope is 1 at `neutral`, and 0.65 at `width` from there."""

    neutral: float
    width: float

    def apply(self, value: Values) -> Values:
        return self.neutral + self.width * np.arcsinh(value / self.width)

    def invert(self, result: float) -> float:
        return self.width * math.sinh((result - self.neutral) / self.width)

    def slope_at(self, result: float) -> float:
        return 1 / math.cosh((result - self.neutral) / self.width)


@dataclass(frozen=True)
class Stiction:
    """The stem holds until the command is `static` away, and then slips to `dynamic` short of it."""

    static: float
    dynamic: float

    def move(self, position: Values, command: Values) -> Values:
        pull = command - position
        return np.where(abs(pull) > self.static, command - np.copysign(self.dynamic, pull), position)


@dataclass(frozen=True)
class Backlash:
    """A linkage with `play` to take up whenever the command turns."""

    play: float

    def move(self, position: Values, command: Values) -> Values:
        return limited(position, command - self.play / 2, command + self.play / 2)


@dataclass(frozen=True)
class Valve:
    start: float = 50.0
    wear: Stiction | Backlash | None = None
    curve: Straight | EqualPercentage = Straight()


@dataclass(frozen=True)
class Process:
    """From the valve's flow to the true value: a dead time, lags, a lead, perhaps an integrator, and then a curve."""

    gain: float
    """For an integrating process, this is per sample."""
    lags: tuple[float, ...]
    dead_time: int
    lead: float = 0.0
    """A negative lead gives an inverse response."""
    integrating: bool = False
    curve: Straight | Titration = Straight()
    gain_factor: Profile = UNCHANGING
    """It multiplies the effect of the valve's moves, and not that of the loads."""
    throughput: Profile = UNCHANGING
    """Relative to the start. The valve's flow is spread over it, and the process is slower when it is low."""

    def dead_time_at(self, throughput: float) -> int:
        return round(self.dead_time / throughput)

    def poles_at(self, throughput: float) -> list[float]:
        first, *others = self.lags
        return [math.exp(-1 / lag) for lag in (first / math.sqrt(throughput), *others)]


@dataclass(frozen=True)
class Spikes:
    """Wild readings in either direction, which the transmitter does not flag."""

    share: float
    sizes: tuple[float, float]

    def draw(self, random: np.random.Generator) -> np.ndarray:
        directions = random.choice([-1, 0, 1], SAMPLES, p=[self.share / 2, 1 - self.share, self.share / 2])
        return directions * random.uniform(*self.sizes, SAMPLES)


@dataclass(frozen=True)
class Sensor:
    noise: float
    """The standard deviation at a reading of zero."""
    noise_growth: float = 0.0
    """What each percent of the reading adds to that."""
    smoothing: tuple[float, ...] = ()
    """Lags that act on the noise alone, and leave its deviation as given."""
    spikes: Spikes | None = None

    def draw(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return what multiplies the true value at each sample, and what is then added."""
        noise = smoothed_noise(random, *self.smoothing)
        spikes = self.spikes.draw(random) if self.spikes else 0.0
        return 1 + self.noise_growth * noise, self.noise * noise + spikes


@dataclass(frozen=True)
class FeedLoad:
    """A load with its own path to the true value."""

    moves: Load
    gain: float
    lag: float
    dead_time: int

    def effect_of(self, moves: np.ndarray) -> np.ndarray:
        # As with the valve, a move shows one sample after its dead time at the earliest.
        late = np.concatenate([np.zeros(self.dead_time + 1), moves])[:SAMPLES]
        return self.gain * lagged(late, self.lag)


@dataclass(frozen=True)
class Feed:
    """A second measurement. It reads `start` times the process's throughput, plus the moves of its load."""

    signal: Signal
    start: float
    noise: float
    load: FeedLoad | None = None

    def draw(self, random: np.random.Generator, throughput: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the readings, and the load's effect on the true value."""
        readings = self.start * throughput + self.noise * random.standard_normal(SAMPLES)
        if self.load is None:
            return readings, np.zeros(SAMPLES)
        moves = self.load.moves.draw(random)
        return readings + moves, self.load.effect_of(moves)
