"""The search for each loop's best fixed PI and PID, on its true equations.

It is differential evolution with few generations and many children in each, because simulating hundreds of tunings
side by side takes little longer than simulating one. A candidate is a row of the logarithms of a `Tuning`'s keys.
"""

from collections.abc import Iterable

import numpy as np

from benchmarks.realistic.fixed_pid import Tuning, run_fixed
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.rivals import Rival, store_rival
from benchmarks.realistic.sensitivity import corner_samples, operating_point, sensitivity_peak
from benchmarks.realistic.tables import print_header, print_row
from benchmarks.realistic.timeline import SAMPLES, SCORED_FROM

MOST_PEAK = 1.6
MOST_TRAVEL = 0.3 * (SAMPLES - SCORED_FROM)
TRAINING_SEEDS = range(7001, 7011)
"""No benchmark is scored on these, so a rival meets its upsets as unprepared as the self-tuner does."""
_BAND_SHARE = 0.9
"""How much of an averaging band a rival may use in training, so that it also stays inside on other seeds."""
_MILD_DERIVATIVE, _STRONG_DERIVATIVE = (0.05, 0.7), (0.7, 3.0)
"""Ranges of the derivative time, in apparent dead times. Each often has an optimum, so they are searched apart."""
_GENERATIONS, _CHILDREN, _PARENTS, _RETREATS = 11, 120, 16, 3


def cost(loop: Loop, tunings: Tuning) -> np.ndarray:
    seeds = TRAINING_SEEDS if loop.averaging_band else TRAINING_SEEDS[:2]  # a largest error varies more than a sum
    records = [run_fixed(loop, tunings, seed) for seed in seeds]
    travel = np.mean([record.travel() for record in records], axis=0)
    if loop.averaging_band:
        largest_error = np.max([record.largest_error() for record in records], axis=0)
        aim, use_of_limit = travel, largest_error / (_BAND_SHARE * loop.averaging_band)
    else:
        iae = np.mean([record.iae() for record in records], axis=0)
        aim, use_of_limit = iae * (travel + 50) ** 0.15, travel / MOST_TRAVEL
    # Beyond the limit a candidate loses to all within it, and is ranked by how far out it is.
    return np.where(use_of_limit > 1, 1e9 * use_of_limit, aim)


def _bounds(loop: Loop, derivative: tuple[float, float]) -> np.ndarray:
    """Return the lowest and the highest candidate, from the process's own scales."""
    process = loop.process
    delay = 1 + process.dead_time + min(process.lags) / 2 + abs(process.lead)
    lag = 1.0 if process.integrating else max(*process.lags, delay)
    gain = lag / delay / max(abs(operating_point(loop, sample).gain) for sample in corner_samples(loop))
    delay_s = delay * loop.period_s
    longest_s = (SAMPLES if process.integrating else 4 * lag) * loop.period_s
    least_weight = 0.2 if np.ptp(loop.setpoint.values()) else 1.0
    least_gain = gain / (1000 if loop.averaging_band else 100)
    lowest = Tuning(least_gain, delay_s / 6, delay_s * derivative[0], loop.period_s / 10, least_weight)
    highest = Tuning(gain * 2, longest_s, delay_s * derivative[1], delay_s * 4, 1.0)
    return np.log([lowest, highest])


def _tunings(loop: Loop, candidates: np.ndarray) -> Tuning:
    tunings = Tuning(*np.exp(candidates).T)
    return tunings._replace(gain=np.copysign(tunings.gain, loop.process.gain))


class _Population:
    def __init__(self, loop: Loop, derivative: tuple[float, float] | None) -> None:
        self._loop, self._is_pi = loop, derivative is None
        self._bounds = _bounds(loop, derivative or _MILD_DERIVATIVE)
        self._random = np.random.default_rng(0)
        self._parents, self.costs = np.empty((0, len(Tuning._fields))), np.empty(0)

    def breed(self) -> np.ndarray:
        """Return new candidates, all within the limit on the sensitivity peak."""
        children = self._parents[:0]
        while len(children) < _CHILDREN:
            drawn = self._draw()
            if self._is_pi:
                drawn[:, Tuning._fields.index("derivative_time_s")] = -np.inf
            # The best tuning is often on the limit, so one beyond it gets a lower gain before it is given up.
            for _ in range(_RETREATS):
                peaks = sensitivity_peak(self._loop, _tunings(self._loop, drawn))
                robust = peaks <= MOST_PEAK
                children, drawn = np.vstack([children, drawn[robust]]), drawn[~robust]
                drawn[:, Tuning._fields.index("gain")] -= 4 * (1 / MOST_PEAK - 1 / peaks[~robust])
        return children[:_CHILDREN]

    def _draw(self) -> np.ndarray:
        random, shape = self._random, (_CHILDREN, len(Tuning._fields))
        if not len(self._parents):
            return random.uniform(*self._bounds, shape)
        parents = np.clip(self._parents, *self._bounds)
        base = random.choice(parents[: _PARENTS // 3], _CHILDREN)
        difference = random.choice(parents, _CHILDREN) - random.choice(parents, _CHILDREN)
        stride = random.uniform(0.3, 1.5, (_CHILDREN, 1))
        return np.clip(base + stride * difference + random.normal(0, 0.04, shape), *self._bounds)

    def select(self, children: np.ndarray, costs: np.ndarray) -> None:
        candidates, costs = np.vstack([self._parents, children]), np.concatenate([self.costs, costs])
        best = costs.argsort()[:_PARENTS]
        self._parents, self.costs = candidates[best], costs[best]

    def best(self) -> Tuning:
        return Tuning(*(float(f"{setting:.5g}") for setting in _tunings(self._loop, self._parents[0])))


def optimise(loop: Loop) -> dict[Rival, Tuning]:
    pi = _Population(loop, derivative=None)
    populations = [pi, _Population(loop, _MILD_DERIVATIVE), _Population(loop, _STRONG_DERIVATIVE)]
    for _ in range(_GENERATIONS):
        broods = [population.breed() for population in populations]
        costs = cost(loop, _tunings(loop, np.vstack(broods))).reshape(len(broods), -1)
        for population, children, their_costs in zip(populations, broods, costs, strict=True):
            population.select(children, their_costs)
    # The PI competes too, because on some loops a derivative buys nothing.
    pid = min(populations, key=lambda population: population.costs[0])
    return {"pi": pi.best(), "pid": pid.best()}


def recompute(loops: Iterable[Loop]) -> None:
    """Optimise and store the rivals of some loops."""
    print_header("Loop", "Rival", *Tuning._fields, "Peak", "Cost")
    for loop in {loop.plant_name: loop for loop in loops}.values():
        for rival, tuning in optimise(loop).items():
            store_rival(loop, rival, tuning)
            figures = *tuning, sensitivity_peak(loop, tuning), cost(loop, tuning)
            print_row(loop.plant_name, rival, *(f"{figure:.4g}" for figure in figures))
