"""The rows that a test or the learner has seen, from which records are cut."""

import math
from collections.abc import Sequence

import numpy as np

from bumpless.common.arrays import Array
from bumpless.identification.record import Record


class History:
    def __init__(self, period_s: float, disturbances: int) -> None:
        self._period_s = period_s
        self.inputs: list[float] = []
        """The output that was in force up to each row."""
        self.outputs: list[float] = []
        self.setpoints: list[float] = []
        self.positions: list[float] = []
        """Of the schedule."""
        self.disturbances: list[list[float]] = [[] for _ in range(disturbances)]

    def __len__(self) -> int:
        return len(self.outputs)

    def add(self, measurements: Sequence[float], setpoint: float, applied: float, position: float = math.nan) -> None:
        self.positions.append(position)
        self.inputs.append(applied)
        self.outputs.append(measurements[0])
        self.setpoints.append(setpoint)
        for place, values in enumerate(self.disturbances, start=1):
            values.append(measurements[place])

    def keep(self, rows: int) -> None:
        for values in (self.inputs, self.outputs, self.setpoints, self.positions, *self.disturbances):
            del values[: len(values) - rows]

    def record(self, rows: int, earlier: int = 0) -> Record:
        """Return the last rows, with the inputs of some rows before them."""
        # What was applied up to one row is what was held from the row before.
        inputs = np.array([*self.inputs[-(rows + earlier) :][1:], self.inputs[-1]])
        disturbances = tuple(_without_gaps(values[-len(inputs) :]) for values in self.disturbances)
        return Record(inputs, np.array(self.outputs[-rows:]), self._period_s, None, disturbances)


def _without_gaps(values: list[float]) -> Array:
    """Count no move into or out of a stretch of bad values, as the feedforward does not."""
    return np.append(0.0, np.nan_to_num(np.diff(values)).cumsum())
