"""The recent past of a loop, and when it is worth a look off the cycle's path."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bumpless.common.errors import InputError
from bumpless.control.contract import Job, TripError
from bumpless.controllers.self_tuning.change_detection import review
from bumpless.controllers.self_tuning.history import History
from bumpless.controllers.self_tuning.passive import Lack, first_model, outside_moves
from bumpless.controllers.self_tuning.refitting import refit
from bumpless.controllers.self_tuning.schedule import Schedule
from bumpless.controllers.self_tuning.state import TunedModel, TunerState
from bumpless.controllers.self_tuning.upkeep import NOISE_ROWS, with_upsets
from bumpless.identification.disturbance_effect import Effect, better_effect, net_of
from bumpless.identification.model import ProcessModel
from bumpless.identification.record import Record
from bumpless.tuning.spec import TuningSpec

_WINDOW_CYCLES = 2.0
_LEAST_WINDOW_ROWS, _MOST_WINDOW_ROWS = 40, 20_000
_LOOKS_PER_WINDOW = 8
_LEAST_CAPACITY, _MOST_CAPACITY = 2000, 120_000

Finding = TunedModel | TripError | Lack | None


class Found(NamedTuple):
    """The result of a look, with the position of the schedule that it holds for."""

    finding: TunedModel | TripError | Lack
    at: float


class FoundEffect(NamedTuple):
    name: str
    effect: Effect


class Learner:
    def __init__(self, spec: TuningSpec, disturbances: Sequence[str], schedule: Schedule) -> None:
        self.spec, self._names, self._schedule = spec, disturbances, schedule
        self._guess = max(6, spec.rows(spec.response_time_s))
        self._capacity = min(max(_LEAST_CAPACITY, 50 * self._guess), _MOST_CAPACITY)
        self.forget()

    def forget(self) -> None:
        self._history = History(self.spec.period_s, len(self._names))
        self._usable = self._fresh = self._ours = 0
        """The last rows that may be learned from; those of them since the test; and those under our own law."""
        self._since_look = self._since_refit = self._since_upsets = self._since_effects = self._looks_at_effects = 0
        self._since_back_off = self._since_model = self._capacity

    def note_end_of_test(self) -> None:
        """The test's rows still tell of the upsets, but they hold no news about the process."""
        self._fresh = self._since_upsets = 0

    def note_new_model(self) -> None:
        """The rows up to now were of another process. Under the new model they would pass for upsets."""
        self._since_model = self._since_upsets = 0

    def note_back_off(self) -> None:
        self._since_back_off = 0

    def record(
        self, measurements: Sequence[float], setpoint: float, applied: float, *, ours: bool, usable: bool
    ) -> None:
        """Take one period's measurements, and the output that was in force up to them."""
        if len(self._history) >= 2 * self._capacity:
            self._history.keep(self._capacity)
        self._history.add(measurements, setpoint, applied, self._schedule.position)
        self._usable = min(self._usable + 1, self._capacity) if usable else 0
        self._fresh = min(self._fresh + 1, self._usable)
        self._ours = self._ours + 1 if ours else 0
        self._since_look += 1
        self._since_refit += 1
        self._since_upsets += 1
        self._since_effects += 1
        self._since_back_off += 1
        self._since_model += 1

    def take_job(self, state: TunerState | None, *, backed_off: bool) -> Job | None:
        """Return work that ends in a `Found`, a `FoundEffect` or None, if the recent past could hold something new."""
        if state is None:
            return self._first_look()
        tuned = self._schedule.tuned(state)
        cycle_rows = self.spec.rows(_WINDOW_CYCLES * tuned.tuning.cycle_s)
        rows = min(max(_LEAST_WINDOW_ROWS, cycle_rows), _MOST_WINDOW_ROWS)
        self._capacity = max(self._capacity, 6 * rows)
        if self._since_look < rows // _LOOKS_PER_WINDOW:
            return None
        job = self._look_at_upsets(state) or self._look_at_effects(state, tuned, rows)
        if job or self._fresh < rows:
            return job
        if job := self._refit(state, tuned, rows):
            return job
        self._since_look = 0
        return self._look_for_a_change(state, tuned, rows, backed_off=backed_off)

    def _first_look(self) -> Job | None:
        if self._since_look < max(self._guess, self._usable // 12) or self._usable < 4 * self._guess:
            return None
        self._since_look = 0
        return self._located(partial(first_model, self._history.record(self._usable), self.spec), self._usable, None)

    # The upsets and the measured disturbances

    def _look_at_upsets(self, state: TunerState) -> Job | None:
        if min(self._usable, self._since_upsets) < max(NOISE_ROWS, min(self._usable // 4, 2 * NOISE_ROWS)):
            return None
        self._since_upsets = 0
        at, tuned, rows = math.nan, state.present, min(self._usable, self._since_model)
        if state.regions:
            if (home := self._schedule.home(state)) is None:
                return None
            at, tuned = home
            near = abs(np.array(self._history.positions[-rows:]) - at) < 2 * self._schedule.width
            rows = int(np.append(near[::-1], False).argmin())
        if rows < NOISE_ROWS:
            return None
        return partial(_found, partial(with_upsets, self._net(state, rows), tuned, self.spec), at)

    def _look_at_effects(self, state: TunerState, tuned: TunedModel, window: int) -> Job | None:
        if not self._names or self._since_effects < window or self._usable < 2 * window:
            return None
        place = self._looks_at_effects % len(self._names)
        self._since_effects, self._looks_at_effects = 0, self._looks_at_effects + 1
        name, record = self._names[place], self._history.record(self._usable)
        recent = record.disturbances[place][-window * (1 + len(self._names)) :]
        if np.ptp(recent) <= 10 * np.median(abs(np.diff(recent))):
            return None
        return partial(_found_effect, record, tuned.model, place, name, state.effects.get(name))

    # The process

    def _refit(self, state: TunerState, tuned: TunedModel, window: int) -> Job | None:
        """Look at a long record, if a setpoint or a change of our own gain has told the process from its loads."""
        if self._since_refit < window // 2:
            return None
        self._since_refit = 0
        rows = min(self._fresh, max(4 * window, 120))
        if rows < 1.5 * window:
            return None
        if self._ours < window:
            return self._located(
                partial(_refit_watched, self._net(state, rows), tuned, state.first, self.spec), rows, state
            )
        rows = min(rows, self._ours)
        # The answer to a step must have played out, or a sticking valve's first jump would pass for a lower gain.
        steps = abs(np.diff(self._history.setpoints[-rows:])) > 5 * tuned.noise
        stepped = steps[: -3 * window // 4].any()
        if not (stepped or window // 3 < self._since_back_off < rows):
            return None
        return self._located(partial(refit, self._net(state, rows), tuned, state.first, self.spec), rows, state)

    def _look_for_a_change(self, state: TunerState, tuned: TunedModel, rows: int, *, backed_off: bool) -> Job | None:
        swing = float(np.ptp(self._history.outputs[-rows:]))
        # A sluggish answer to a setpoint needs a longer record, so the record grows to keep the move in view.
        for length in (rows, 3 * rows // 2, 2 * rows, 3 * rows):
            if length <= min(self._fresh, self._ours) and (job := self._after_a_setpoint(length, state, tuned)):
                return job
        if swing < 10 * tuned.noise:
            return None
        if self._ours < rows:
            return self._located(
                partial(_review_watched, self._net(state, rows), tuned, state.first, self.spec), rows, state
            )
        if backed_off or self._stands_out(rows, swing, tuned.noise):
            return self._located(
                partial(review, self._net(state, rows), tuned, state.first, self.spec, None), rows, state
            )
        return None

    def _after_a_setpoint(self, rows: int, state: TunerState, tuned: TunedModel) -> Job | None:
        history = self._history
        setpoints, outputs = history.setpoints[-rows : -rows // 5], history.outputs[-rows:]
        move = max(setpoints) - min(setpoints)
        if move < 10 * tuned.noise or move < (max(outputs) - min(outputs)) / 4:
            return None
        row, short = int(abs(np.diff(setpoints)).argmax()) + 1, abs(history.setpoints[-1] - outputs[-1]) > move / 6
        job = partial(review, self._net(state, rows), tuned, state.first, self.spec, row, short=short)
        return self._located(job, rows, state)

    def _stands_out(self, rows: int, swing: float, noise: float) -> bool:
        """Say whether the last rows hold one upset out of calm. Among ceaseless upsets, some will mimic any model."""
        history, past = self._history, min(self._fresh, max(26 * self._guess, 6 * rows))
        opening = history.outputs[-rows - rows // 8 : -rows + rows // 5]
        if max(opening) - min(opening) > max(swing / 4, 6 * noise):
            return False
        every = 1 + past // 200
        errors = np.subtract(history.outputs[-past::every], history.setpoints[-past::every])
        return bool(swing > 12 * np.sort(abs(errors))[len(errors) // 2])

    def _net(self, state: TunerState, rows: int) -> Record:
        """Return the last rows, with the known effects of the disturbances counted as input."""
        record = self._history.record(rows, earlier=min(rows, 20 * self._guess))
        return net_of(record, [state.effects.get(name) for name in self._names])

    def _located(self, job: Callable[[], Finding], rows: int, state: TunerState | None) -> Job | None:
        """What the last rows show holds for where the schedule was while the measurement moved.

        A move across many regions shows only their mean, which must not replace what one of them has shown itself.
        """
        history = self._history
        outputs, positions = np.array(history.outputs[-rows:]), np.array(history.positions[-rows:])
        apart = max(1, self._guess // 2)
        weights = (outputs[apart:] - outputs[:-apart]) ** 2 + 1e-300
        at, width = float(np.average(positions[apart:], weights=weights)), self._schedule.width
        is_known = state is not None and any(abs(region.at - at) < 2 * width for region in state.regions)
        if is_known and np.average(abs(positions[apart:] - at), weights=weights) > width:
            return None
        return partial(_found, job, at)


def _found(job: Callable[[], Finding], at: float) -> Found | None:
    try:
        finding = job()
    except (InputError, ArithmeticError):  # the record can give no model, or the model no tuning
        return None
    return None if finding is None else Found(finding, at)


def _found_effect(
    record: Record, model: ProcessModel, place: int, name: str, known: Effect | None
) -> FoundEffect | None:
    try:
        effect = better_effect(record, model, place, known)
    except InputError:
        return None
    return FoundEffect(name, effect) if effect else None


def _refit_watched(record: Record, tuned: TunedModel, first: ProcessModel, spec: TuningSpec) -> Finding:
    return refit(record, tuned, first, spec) if outside_moves(record, spec) else None


def _review_watched(record: Record, tuned: TunedModel, first: ProcessModel, spec: TuningSpec) -> Finding:
    moves = [row for row in outside_moves(record, spec) if row < 0.8 * len(record.outputs)]
    return review(record, tuned, first, spec, moves[0]) if moves else None
