"""The recent past of a loop, and when it is worth a look off the cycle's path."""

from functools import partial

import numpy as np

from bumpless.control.contract import Job, TripError
from bumpless.controllers.self_tuning.change_detection import review, with_noise
from bumpless.controllers.self_tuning.passive import SPANS, first_model, outside_moves
from bumpless.controllers.self_tuning.state import TunedModel, TunerState
from bumpless.identification.fitting import Record
from bumpless.tuning.spec import TuningSpec

_WINDOW_CYCLES = 2.0
_LEAST_WINDOW_ROWS, _MOST_WINDOW_ROWS = 40, 20_000
_LOOKS_PER_WINDOW = 8
_NOISE_ROWS = 200


class Learner:
    def __init__(self, spec: TuningSpec) -> None:
        self.spec = spec
        self._guess = max(6, spec.rows(spec.response_time_s))
        self._capacity = max(_NOISE_ROWS, (SPANS[0] + 2) * self._guess)
        self.forget()

    def forget(self) -> None:
        self._inputs: list[float] = []
        self._outputs: list[float] = []
        self._setpoints: list[float] = []
        self._usable = self._ours = self._since_look = self._since_noise = 0

    def record(self, pv: float, setpoint: float, applied: float, *, ours: bool, usable: bool) -> None:
        """Take one period's measurement, and the output that was in force up to it."""
        if len(self._outputs) >= 2 * self._capacity:
            del self._inputs[: self._capacity], self._outputs[: self._capacity], self._setpoints[: self._capacity]
        self._inputs.append(applied)
        self._outputs.append(pv)
        self._setpoints.append(setpoint)
        self._usable = min(self._usable + 1, self._capacity) if usable else 0
        self._ours = self._ours + 1 if ours else 0
        self._since_look += 1
        self._since_noise += 1

    def take_job(self, state: TunerState | None, *, backed_off: bool) -> Job | None:
        """Return work that ends in a new `TunedModel` or in None, if the recent past could hold one."""
        if state is None:
            return self._first_look()
        tuned, spec = state.present, self.spec
        rows = min(max(_LEAST_WINDOW_ROWS, spec.rows(_WINDOW_CYCLES * tuned.tuning.cycle_s)), _MOST_WINDOW_ROWS)
        self._capacity = max(self._capacity, 6 * rows)
        if self._since_look < rows // _LOOKS_PER_WINDOW or self._usable < rows:
            return None
        self._since_look = 0
        if self._usable >= _NOISE_ROWS <= self._since_noise:
            self._since_noise = 0
            return partial(with_noise, np.array(self._outputs[-_NOISE_ROWS:]), tuned, spec)
        swing = float(np.ptp(self._outputs[-rows:]))
        # A sluggish answer to a setpoint needs a longer record, so the record grows to keep the move in view.
        for length in (rows, 3 * rows // 2, 2 * rows, 3 * rows):
            if length <= min(self._usable, self._ours) and (job := self._after_a_setpoint(length, state)):
                return job
        if swing < 10 * tuned.noise:
            return None
        if self._ours < rows:
            return partial(_review_watched, self._record(rows, earlier=rows), state, spec)
        if backed_off or self._stands_out(rows, swing, tuned.noise):
            return partial(review, self._record(rows, earlier=rows), tuned, state.first, spec, None)
        return None

    def _after_a_setpoint(self, rows: int, state: TunerState) -> Job | None:
        setpoints, outputs, tuned = self._setpoints[-rows : -rows // 5], self._outputs[-rows:], state.present
        move = max(setpoints) - min(setpoints)
        if move < 10 * tuned.noise or move < (max(outputs) - min(outputs)) / 4:
            return None
        row, short = int(abs(np.diff(setpoints)).argmax()) + 1, abs(self._setpoints[-1] - outputs[-1]) > move / 6
        return partial(review, self._record(rows, earlier=rows), tuned, state.first, self.spec, row, short=short)

    def _stands_out(self, rows: int, swing: float, noise: float) -> bool:
        """Say whether the last rows hold one upset out of calm. Among ceaseless upsets, some will mimic any model."""
        opening = self._outputs[-rows - rows // 8 : -rows + rows // 5]
        if max(opening) - min(opening) > max(swing / 4, 6 * noise):
            return False
        every = 1 + self._capacity // 200
        errors = np.subtract(self._outputs[-self._capacity :: every], self._setpoints[-self._capacity :: every])
        return bool(swing > 12 * np.sort(abs(errors))[len(errors) // 2])

    def _first_look(self) -> Job | None:
        if self._since_look < self._guess or self._usable < 4 * self._guess:
            return None
        self._since_look = 0
        return partial(first_model, self._record(self._usable, earlier=0), self.spec)

    def _record(self, rows: int, earlier: int) -> Record:
        # What was applied up to one row is what was held from the row before.
        inputs = [*self._inputs[-(rows + earlier) :][1:], self._inputs[-1]]
        return Record(np.array(inputs), np.array(self._outputs[-rows:]), self.spec.period_s)


def _review_watched(record: Record, state: TunerState, spec: TuningSpec) -> TunedModel | TripError | None:
    moves = [row for row in outside_moves(record, spec) if row < 0.8 * len(record.outputs)]
    return review(record, state.present, state.first, spec, moves[0]) if moves else None
