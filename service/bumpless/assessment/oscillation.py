"""Whether a signal oscillates, and with what period.

The evidence is the autocorrelation, which keeps a cycle and loses most noise. Its zero crossings must be regular
(Thornhill, Huang and Zhang, 2003) and it must die away slowly (the decay ratio of Miao and Seborg, 1999). It is taken
in several wide bands, so that neither drift nor noise hides a cycle.
"""

from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array

FEWEST_CYCLES = 3.5

_LEAST_DECAY_RATIO = 0.5
_LEAST_SHARE = 0.15
_CROSSINGS = 6
_BAND = 6.0
"""A band reaches this factor to either side of its middle. In a narrow one, even noise would look regular."""


class Oscillation(NamedTuple):
    period: float
    """In samples."""
    share: float
    """The part of the signal's variance that repeats."""


def find_oscillation(signal: Array) -> Oscillation | None:
    """Return the strongest regular cycle of an evenly sampled signal.

    >>> round(find_oscillation(np.sin(2 * np.pi * np.arange(1000) / 40)).period)
    40
    """
    # A cycle that comes and goes, or whose period wanders, shows in a part of the record and not in the whole.
    if whole := _strongest_cycle(signal):
        return whole
    for parts in (2, 4):
        length = len(signal) // parts
        windows = [signal[start : start + length] for start in range(0, len(signal) - length + 1, length // 2)]
        found = sorted(cycle for window in windows if (cycle := _strongest_cycle(window)))
        if len(found) >= len(windows) / 3:
            return Oscillation(found[len(found) // 2].period, sum(each.share for each in found) / len(windows))
    return None


def _strongest_cycle(signal: Array) -> Oscillation | None:
    from scipy import fft

    count = len(signal)
    index = np.arange(count)
    level = signal - np.polyval(np.polyfit(index, signal, 1), index)
    if level.std() <= 1e-9 * np.abs(signal).max():
        return None
    size = fft.next_fast_len(2 * count, real=True)
    power, frequency = np.abs(fft.rfft(level, size)) ** 2, fft.rfftfreq(size)
    found = []
    for middle in 3.0 * 2.0 ** np.arange(np.log2(count / 3)):
        passed = 1 - 1 / (1 + (frequency * middle * _BAND) ** 4)
        covariance = fft.irfft(power * passed / (1 + (frequency * middle / _BAND) ** 4), size)[:count]
        cycle = _regular_cycle(covariance / covariance[0], count)
        if cycle and middle / 2 <= cycle.period <= middle * 2:
            found.append(cycle._replace(share=cycle.share * float(covariance[0] / (level @ level))))
    return max((each for each in found if each.share >= _LEAST_SHARE), key=lambda each: each.share, default=None)


def _regular_cycle(correlation: Array, count: int) -> Oscillation | None:
    before = np.flatnonzero(np.diff(correlation > 0))[:_CROSSINGS]
    if len(before) < _CROSSINGS:
        return None
    crossings = before + correlation[before] / (correlation[before] - correlation[before + 1])
    halves = np.diff(crossings)
    period = float(crossings[4] - crossings[0]) / 2
    if count < FEWEST_CYCLES * period or halves[:4].mean() < 3 * halves[:4].std():
        return None
    # The heights of the first trough, peak and trough. A finite record alone makes them fall, and that is undone.
    unbiased = np.abs(correlation) * count / (count - np.arange(count))
    first, peak, second = (unbiased[before[lobe] + 1 : before[lobe + 1] + 1].max() for lobe in range(3))
    swing = float(peak + (first + second) / 2) / 2
    decay_ratio = 2 * swing / (first + (1 + peak) / 2)
    # A few swings of a wandering signal can look alike by chance, so a short record has to show more.
    chance = 1.15 / np.sqrt(count / period)
    return Oscillation(period, swing) if decay_ratio >= _LEAST_DECAY_RATIO and swing >= max(chance, 0.2) else None
