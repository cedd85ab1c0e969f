"""Processes, faulty valves and ready-tuned loops for the tests of the self-tuning controller."""

import copy
import math
from functools import cache

from benchmarks.processes import lags
from benchmarks.self_tuning import recommended, sensitivity_peak
from benchmarks.trials import SELF_TUNING, Trial, build

PROCESSES = {
    "lag": lags("lag", 28, dead_time=2),
    "balanced": lags("balanced", 15, 5, dead_time=10),
    "delay": lags("delay", 3, dead_time=27),
    "integrator": lags("integrator", 3, dead_time=2, numerator=[0.04], factor=[1, 0]),
    "inverse": lags("inverse", 8, 8, 8, numerator=[-6, 1]),
}


def untested(name="balanced", noise=0.05, **keys):
    return Trial(PROCESSES[name], build(SELF_TUNING | keys), noise=noise)


@cache
def _tuned(name):
    (trial := untested(name)).run(400)
    return trial


def tuned(name="balanced"):
    """A loop at rest, whose test is over."""
    return copy.deepcopy(_tuned(name))


def gain(trial):
    return trial.controller.diagnostics()["gain"]


def peak(trial, name="balanced"):
    """The true sensitivity peak under the tuning in force."""
    return sensitivity_peak(PROCESSES[name], trial.gain, recommended(trial))


class WornValve:
    """It stays put within `band` of its command, and then jumps to `trail` behind it."""

    def __init__(self, band, trail, position=50.0):
        self.position, self.band, self.trail = position, band, trail

    def __call__(self, command):
        if abs(command - self.position) > self.band:
            self.position = command - math.copysign(self.trail, command - self.position)
        return self.position
