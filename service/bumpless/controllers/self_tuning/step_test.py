"""The start-up test: wait for a steady process, probe it gently, then pulse it as hard and as long as suits it.

It runs in rounds. Each is a train of balanced pulses and a rest, and is then fitted off the cycle's path. That fit
either is trusted, or sizes the next round.
"""

import math
from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.control.contract import Job, TripError
from bumpless.controllers.self_tuning.hypotheses import through_a_worn_valve
from bumpless.controllers.self_tuning.state import TunedModel
from bumpless.identification.fitting import LEAST_ROWS, Fitted, fit_model, noise_of, resolution_of
from bumpless.identification.model import ProcessModel
from bumpless.tuning.spec import TuningSpec

ROUNDS = 6
CLEAR_DOUBT = 0.05
"""A fit with less doubt than this is trusted alone."""
_USABLE_DOUBT = 0.35
"""A fit with less doubt than this is trusted if the round before agrees with it."""
_LEAST_REST_ROWS = 20
_RESTS = 12
_PROBE_SHARE = 0.25


class Round(NamedTuple):
    amplitude: float
    rows: int
    """The response time that the pulses are sized for."""
    probing: bool = False

    def pulses(self) -> list[int]:
        """Return the length of each pair's first half."""
        return [max(2, round(share * self.rows)) for share in ((1.25,) if self.probing else (1.5, 0.6, 0.25))]

    @property
    def rest_rows(self) -> int:
        return max(LEAST_ROWS, round(0.75 * self.rows))


class Verdict(NamedTuple):
    fitted: Fitted | None
    tuned: TunedModel | None
    """What to control with, if the test is over."""
    next_round: Round
    complaint: str


class StepTest:
    def __init__(self, spec: TuningSpec, origin: float) -> None:
        self.origin = self.command = origin
        self.tuned: TunedModel | None = None
        self.failure = ""
        self._spec = spec._replace(delay_s=0.0)  # the link's delay is in what a test fits
        self._round = Round(_PROBE_SHARE * spec.test_step, max(4, spec.rows(spec.response_time_s)), probing=True)
        self._rounds = 0
        self._rest_rows = max(_LEAST_REST_ROWS, self._round.rows)
        self._inputs: list[float] = []
        self._outputs: list[float] = []
        self._level = math.nan
        self._began = self._outside = self._rows_returning = self._rows_at_origin = 0
        self._plan: deque[list[int]] = deque()
        """What is left of the round, as [direction, rows done, rows in all]."""
        self._direction = 1
        self._fitted: Fitted | None = None
        self._job: Job | None = None
        self._spoiled = False

    @property
    def has_begun(self) -> bool:
        """Say whether it has moved the output yet."""
        return self._rounds > 0

    def record(self, pv: float, applied: float) -> None:
        """Take one period's measurement, and the output that was in force up to it."""
        if self._outputs:
            self._inputs.append(applied)
        else:
            self._level = pv
        self._outputs.append(pv)

    def advance(self, applied: float, low: float, high: float) -> float:
        """Return this period's command. Once a test has failed and its output is back, raise `TripError`."""
        if not self.failure:
            self._guard_the_band()
        if self.failure:
            self._return(applied, low, high)
        elif not self._rounds:
            self._await_rest()
        self.command = min(max(self.origin + self._pulse(), low), high)
        return self.command

    def fail(self, reason: str) -> None:
        self.failure, self.tuned, self._job = self.failure or reason, None, None
        self._plan.clear()

    def note_new_delay(self) -> None:
        """A round with two timings in it is played again. A probe is not, since its model is never trusted alone."""
        self._spoiled = not self._round.probing

    def take_job(self) -> Job | None:
        job, self._job = self._job, None
        return job

    def conclude(self, verdict: Verdict) -> None:
        if self.failure:
            return
        if self._spoiled:
            verdict = Verdict(None, None, self._round, "the link's delay kept changing")
        self._fitted, self.tuned, self._round = verdict.fitted, verdict.tuned, verdict.next_round
        if self.tuned:
            return
        if self._rounds >= ROUNDS:
            self.fail(f"the test found no model to trust in {ROUNDS} rounds: {verdict.complaint}")
        else:
            self._begin_round()

    def progress(self) -> str:
        if self.failure:
            return f"returning the output, because {self.failure}"
        if not self._rounds:
            return "the test is waiting for the measurement to be steady"
        if not self._plan:
            return f"fitting a model to round {self._rounds} of the test"
        done, left = len(self._outputs) - self._began, sum(rows - done for _, done, rows in self._plan)
        return f"test round {self._rounds} (of 2 to {ROUNDS}) is {100 * done // (done + left)} % done"

    def _guard_the_band(self) -> None:
        band, away = self._spec.test_band, abs(self._outputs[-1] - self._level)
        self._outside = self._outside + 1 if away > band else 0
        if (away > 1.5 * band and self._outside > 1) or self._outside > max(self._rest_rows, self._round.rows):
            cause = "a load upset, or too large a test_step" if self._rounds else "the process is not steady"
            self.fail(f"the measurement left the test's band of {band:g} ({cause})")

    def _return(self, applied: float, low: float, high: float) -> None:
        # The PLC must be seen to hold the returned output before it is left alone with it.
        reachable = min(max(self.origin, low), high)
        self._rows_at_origin += 1 if abs(reachable - applied) <= 1e-3 * self._spec.test_step else 0
        self._rows_returning += 1
        if self._rows_at_origin >= 3 or self._rows_returning > _RESTS * self._rest_rows:
            raise TripError(self.failure)

    def _await_rest(self) -> None:
        rows, count = self._rest_rows, len(self._outputs)
        if count < rows or (count - rows) % (rows // 4):
            return
        recent = np.array(self._outputs[-rows:])
        drift = 2 * abs(recent[rows // 2 :].mean() - recent[: rows // 2].mean())
        if drift <= self._spec.test_band / 30 + 12 * noise_of(recent, resolution_of(recent)) / math.sqrt(rows):
            self._level = float(recent[rows // 2 :].mean())
            self._begin_round()
        elif count >= _RESTS * rows:
            self.fail("the measurement did not become steady enough for a test")

    def _begin_round(self) -> None:
        self._rounds += 1
        self._spoiled = False
        self._began = len(self._outputs)
        if self._fitted and self._fitted.doubt < _USABLE_DOUBT:  # set off towards the middle of the band
            self._direction = -1 if (self._outputs[-1] - self._level) * self._fitted.model.gain > 0 else 1
        self._plan.extend([sign, 0, rows] for rows in self._round.pulses() for sign in (1, -1))
        self._plan.append([0, 0, self._round.rest_rows])

    def _pulse(self) -> float:
        if not self._plan:
            return 0.0
        sign, done, _ = pulse = self._plan[0]
        pulse[1] = done = done + 1
        now, before = (abs(self._outputs[index] - self._level) for index in (-1, -1 - min(done, 3)))
        limit = (0.4 if self._round.probing else 0.8) * self._spec.test_band
        if sign > 0 and now > max(limit, before, abs(self._outputs[-done] - self._level) + limit / 4):
            pulse[2] = self._plan[1][2] = done  # the second half mirrors the first, which brings an integrator back
        if done >= pulse[2]:
            self._plan.popleft()
        if not self._plan:
            inputs, outputs = [*self._inputs, self.origin], self._outputs[self._began - self._rest_rows // 2 :]
            self._job = partial(judge, np.array(inputs), np.array(outputs), self._round, self._fitted, self._spec)
        return sign * self._direction * self._round.amplitude


def judge(inputs: Array, outputs: Array, played: Round, earlier: Fitted | None, spec: TuningSpec) -> Verdict:
    """Fit one round, and either design from it or plan the next."""
    swing = float(abs(outputs - outputs[0]).max())
    room = min(3.0, 0.6 * spec.test_band / swing) if swing else 3.0
    amplitude = min(spec.test_step, played.amplitude * room)
    # Without a model to go by, the next round is larger if it can be, and otherwise longer.
    rows = played.rows if amplitude > 2 * played.amplitude else round(1.5 * played.rows)
    rows = min(rows, 4 * max(4, spec.rows(spec.response_time_s)))
    blind = Round(amplitude, rows, probing=amplitude < 0.9 * spec.test_step)
    try:
        fitted = _fit(inputs, outputs, played, spec)
    except InputError:
        stuck = "the measurement did not move" if np.ptp(inputs) else "the output could not be moved"
        return Verdict(None, None, blind, stuck)
    if fitted.doubt >= _USABLE_DOUBT:
        complaint = "the response was lost among noise and upsets; try a larger test_step, or a calmer time"
        return Verdict(fitted, None, blind, complaint)

    planned = _plan(fitted, played, spec)
    if fitted.doubt > 2 * CLEAR_DOUBT:  # what was seen is a better guide than a doubtful model
        rows = min(planned.rows, 2 * played.rows)
        planned = Round(max(planned.amplitude, amplitude * min(1.0, played.rows / rows)), rows)
    seen_out = spec.rows(fitted.model.dead_time_s) < 1.5 * played.rows and planned.rows < 2 * played.rows
    confirmed = fitted.doubt < CLEAR_DOUBT or (earlier is not None and _agree(fitted, earlier, played, spec))
    if played.probing or not (seen_out and confirmed):
        return Verdict(fitted, None, planned, "the rounds disagreed, as they do after upsets or with a sticking valve")
    margin_s = max(0.0, fitted.doubt - CLEAR_DOUBT) * fitted.model.response_time_s / 2
    return Verdict(fitted, TunedModel.of(fitted.model, fitted.fit, fitted.noise, spec, margin_s), planned, "")


def _fit(inputs: Array, outputs: Array, played: Round, spec: TuningSpec) -> Fitted:
    """Fit a round. Backlash would hide part of the gain, so it is allowed for if that clears up the fit."""
    plain = fit_model(inputs, outputs, spec.period_s)
    if played.probing or not CLEAR_DOUBT / 2 < plain.doubt < _USABLE_DOUBT:
        return plain
    bands = (played.amplitude * share for share in (0.1, 0.2, 0.3, 0.42))
    fits = (fit_model(through_a_worn_valve(inputs, band, band), outputs, spec.period_s) for band in bands)
    worn = min(fits, key=lambda each: each.doubt)
    return worn if worn.doubt < 0.6 * plain.doubt else plain


def _plan(fitted: Fitted, played: Round, spec: TuningSpec) -> Round:
    """Size a round to the model's response time, and to stay well inside the band."""
    model, guess = fitted.model, max(4, spec.rows(spec.response_time_s))
    # A lag far beyond the guess acts as an integrator, and control does not depend on seeing it out.
    quick_s = model.response_time_s - (0.0 if model.damping or model.integrating else model.time_constant_s)
    wanted = min(spec.rows(model.response_time_s), max(2 * guess, spec.rows(3 * quick_s)))
    trial = Round(spec.test_step, min(max(wanted, guess // 2, 6), 4 * played.rows, 16 * guess))
    swing = _swing(model, trial, spec)
    # Where the response would be faint against the noise, longer pulses may still make it larger.
    while swing * spec.test_step < min(40 * fitted.noise, 0.4 * spec.test_band) and trial.rows < 2 * guess:
        longer = trial._replace(rows=round(1.5 * trial.rows))
        if _swing(model, longer, spec) < 1.1 * swing:
            break
        trial, swing = longer, _swing(model, longer, spec)
    return trial._replace(amplitude=min(spec.test_step, 0.6 * spec.test_band / swing, 4 * played.amplitude))


def _swing(model: ProcessModel, planned: Round, spec: TuningSpec) -> float:
    """Return how far a round would move the measurement, for each unit of its amplitude."""
    levels = [np.zeros(1), *(np.repeat([1.0, -1.0], rows) for rows in planned.pulses()), np.zeros(planned.rows)]
    return float(abs(model.response(np.concatenate(levels), spec.period_s)).max()) or 1e-300


def _agree(fitted: Fitted, earlier: Fitted, played: Round, spec: TuningSpec) -> bool:
    if earlier.doubt >= _USABLE_DOUBT:
        return False
    pulse = np.repeat([0.0, 1.0, -1.0, 0.0], [1, played.rows, played.rows, played.rows])
    one, other = (each.model.response(pulse, spec.period_s) for each in (fitted, earlier))
    return bool(np.linalg.norm(one - other) < 0.25 * np.linalg.norm(one))
