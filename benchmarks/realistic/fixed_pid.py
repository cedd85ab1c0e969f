"""The law of the `pid` controller, in a form that runs many tunings at once."""

from typing import NamedTuple

import numpy as np

from benchmarks.realistic.loop import Loop
from benchmarks.realistic.parts import Values, limited
from benchmarks.realistic.plant import Plant
from benchmarks.realistic.record import Record
from benchmarks.realistic.timeline import SAMPLES

DERIVATIVE_FILTER = 10.0


class Tuning(NamedTuple):
    """Keys of a `pid`, in the loop's engineering units."""

    gain: Values
    integral_time_s: Values
    derivative_time_s: Values = 0.0
    filter_s: Values = 0.0
    setpoint_weight: Values = 1.0

    def filter_pole(self, period_s: float) -> Values:
        with np.errstate(divide="ignore"):
            return np.exp(np.divide(-period_s, self.filter_s))

    def derivative_pole(self, period_s: float) -> Values:
        lag_s = self.derivative_time_s / DERIVATIVE_FILTER
        return lag_s / (lag_s + period_s)


class FixedPid:
    """It takes over from `output` without a bump."""

    def __init__(self, loop: Loop, tuning: Tuning, pv: float, sp: float, output: float) -> None:
        self._tuning, self._limits = tuning, (loop.op.low, loop.op.high)
        self._filter_pole = tuning.filter_pole(loop.period_s)
        self._derivative_pole = tuning.derivative_pole(loop.period_s)
        self._derivative_gain = tuning.derivative_time_s / loop.period_s * (1 - self._derivative_pole)
        self._integral_gain = tuning.gain * loop.period_s / tuning.integral_time_s
        self._filtered, self._derivative = pv, 0.0
        self._integral = output - tuning.gain * (tuning.setpoint_weight * sp - pv)

    def step(self, pv: Values, sp: float) -> Values:
        tuning, before = self._tuning, self._filtered
        self._filtered = filtered = pv + self._filter_pole * (before - pv)
        self._derivative = self._derivative_pole * self._derivative + self._derivative_gain * (filtered - before)
        demand = tuning.gain * (tuning.setpoint_weight * sp - filtered - self._derivative) + self._integral
        output = limited(demand, *self._limits)
        increment = self._integral_gain * (sp - filtered)
        winding_up = increment * (demand - output) > 0
        self._integral = self._integral + np.where(winding_up, 0.0, increment)
        return output


def run_fixed(loop: Loop, tuning: Tuning, seed: int = 0) -> Record:
    """Run a fixed PID for the whole of a run. A tuning of arrays gives a record with a row for each element."""
    plant = Plant(loop, seed, np.broadcast(*tuning).shape)
    pid = None
    for now in range(SAMPLES):
        pv, sp = plant.measure(), plant.setpoints[now]
        pid = pid or FixedPid(loop, tuning, pv, sp, plant.output)
        plant.advance(pid.step(pv, sp))
    return plant.record()
