"""The `self-tuning` controller, which joins the test, the learner, the supervisor and the PID law."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from bumpless.common.errors import InputError
from bumpless.common.settings import SettingError
from bumpless.control.blocks.filters import Lag
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.control.contract import Activity, Controller, Job, Sample, TripError, Wiring
from bumpless.controllers.self_tuning.learner import Learner
from bumpless.controllers.self_tuning.settings import SelfTuningSettings
from bumpless.controllers.self_tuning.state import TunedModel, TunerState
from bumpless.controllers.self_tuning.step_test import StepTest
from bumpless.controllers.self_tuning.supervisor import Supervisor
from bumpless.controllers.self_tuning.timing import Timing
from bumpless.tuning.pid_design import DERIVATIVE_FILTER

_BRIDGED_PERIODS = 4
"""A gap up to this long is filled in, and a test goes on across it."""
_FAR_GAIN = 2.5
_MOST_INTERRUPTIONS = 3


class SelfTuning(Controller[SelfTuningSettings]):
    """A PID controller that finds its own tuning, and keeps it right as the process changes."""

    settings_type = SelfTuningSettings

    def __init__(self, settings: SelfTuningSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._spec = spec = settings.spec(wiring)
        self._given = given = settings.given()
        self._state: TunerState | None = None
        self._learner, self._supervisor = Learner(spec), Supervisor(spec)
        self._law, self._filter = PidLaw(kp=0.0), Lag(0.0)
        self._timing = Timing(wiring.period_s)
        self._tuned_for: tuple[TunedModel | None, float] = None, 1.0
        self._test: StepTest | None = None
        self._job_for: object = None
        self._last: Sample | None = None
        self._periods_away = self._periods_frozen = self._interruptions = 0
        self._notice = ""
        if given:
            try:
                self._begin_with(TunedModel.of(given.model, given.fit, given.noise, spec))
            except ArithmeticError as error:
                raise SettingError("model" if settings.model else "model_file", f"is of no use: {error}") from None

    # The cycle

    def track(self, sample: Sample) -> Sequence[float]:
        (pv,), (setpoint,), (applied,) = sample.pv, sample.sp, sample.applied
        self._follow_the_link(sample, tracking=True)
        self._periods_away += self._record(sample, ours=False)
        if self._test and self._periods_away > _BRIDGED_PERIODS:
            self._interrupt(self._test, applied)
        self._supervisor.restart(pv, setpoint, applied)
        self._filter.value = pv
        if self._state:
            self._tune(self._state.present)
        self._law.start(pv, setpoint, applied)
        return sample.applied

    def step(self, sample: Sample) -> Sequence[float]:
        if self._state is None and self._test is None:
            self._test = StepTest(self._spec, sample.applied[0])
        self._follow_the_link(sample, tracking=False)
        self._record(sample, ours=self._test is None)
        self._periods_away = 0
        try:
            if self._test:
                return (self._run_test(self._test, sample),)
            return (self._control(sample),)
        except TripError:
            self._test, self._interruptions, self._notice = None, 0, ""
            raise

    def _follow_the_link(self, sample: Sample, *, tracking: bool) -> None:
        timing = self._timing
        timing.note(sample, tracking=tracking)
        self._heed_the_delay()
        if timing.shifted:
            self._learner.forget()
            if self._test:
                self._test.note_new_delay()

    def _heed_the_delay(self) -> None:
        if (delay_s := self._timing.longest_s) != self._spec.delay_s:
            self._spec = self._learner.spec = self._spec._replace(delay_s=delay_s)

    def _record(self, sample: Sample, *, ours: bool) -> int:
        """Note a sample, and return the number of periods since the last."""
        periods, last = self._spec.rows(sample.elapsed_s), self._last or sample
        self._last = sample
        self._periods_frozen = 0 if sample.learn or sample.overridden else self._periods_frozen + 1
        if periods > _BRIDGED_PERIODS:
            self._learner.forget()
            self._job_for = None
            if sample.elapsed_s > 20 * self._spec.response_time_s:  # what it saw then says little about now
                self._supervisor = Supervisor(self._spec)
            return periods
        # The learner sees the process alone, whoever has the output. A test sees it through the link, as it must wait.
        cause = self._timing.line.cause
        for left in reversed(range(periods)):
            pv = sample.pv[0] + (last.pv[0] - sample.pv[0]) * left / periods
            self._learner.record(pv, cause.sp[0], cause.applied[0], ours=ours, usable=sample.learn)
            if self._test:
                self._test.record(pv, sample.applied[0])
        return periods

    def _control(self, sample: Sample) -> float:
        assert self._state
        (pv,), (setpoint,), (applied,), (low,), (high,) = sample.pv, sample.sp, sample.applied, sample.low, sample.high
        known, supervisor = self._state, self._supervisor
        back_offs = supervisor.back_offs
        supervisor.require_a_live_sensor(sample, known.present)
        supervisor.watch(pv, setpoint, applied, sample.elapsed_s, known.present, limited=not low < applied < high)
        gentler = abs(known.proven.tuning.gain) < abs(known.present.tuning.gain)
        if sample.learn and supervisor.back_offs > back_offs and gentler:
            self._state = known.model_copy(update={"present": known.proven})
        elif supervisor.is_calm(known.present):
            self._notice = ""
            if sample.learn and known.proven is not known.present:
                self._state = known.model_copy(update={"proven": known.present})
        if self._tune(self._state.present) or sample.overridden:
            self._law.align(applied)
        return self._law.step(self._filter.update(pv, sample.elapsed_s), setpoint, sample.elapsed_s, low, high)

    def _tune(self, tuned: TunedModel) -> bool:
        """Give the law the tuning that is due, and say whether that is a change."""
        share = 0.5**self._supervisor.back_offs * tuned.safe_share(self._spec)
        if self._tuned_for[0] is tuned and self._tuned_for[1] == share:
            return False
        self._tuned_for = tuned, share
        law, tuning = self._law, tuned.tuning
        # On a slow process a lower gain needs a longer integral time too, or the loop would swing slowly instead.
        slow = tuned.model.integrating or tuning.gain * tuned.model.gain * share > 1
        integral_s = tuning.integral_time_s / (share if slow else 1)
        law.kp = share * tuning.gain
        law.ki, law.kd = law.kp / integral_s, law.kp * tuning.derivative_time_s
        law.weight, law.derivative_filter_s = tuning.setpoint_weight, tuning.derivative_time_s / DERIVATIVE_FILTER
        law.tracking_s = tuning.setpoint_weight * tuning.integral_time_s / 2
        self._filter = Lag(tuning.filter_s, self._filter.value)
        return True

    # The test

    def start_test(self) -> None:
        if self._test or self._last is None or self._state is None:
            raise InputError("A test is running already.")
        if self._periods_frozen > _BRIDGED_PERIODS:
            raise InputError("A test needs learning, which is frozen.")
        self._test, self._notice = StepTest(self._spec, self._last.applied[0]), ""

    def abort_test(self) -> None:
        if self._test is None:
            raise InputError("No test is running.")
        self._test.fail("the test was aborted")

    def _run_test(self, test: StepTest, sample: Sample) -> float:
        (pv,), (setpoint,), (applied,) = sample.pv, sample.sp, sample.applied
        if self._periods_frozen > _BRIDGED_PERIODS:
            test.fail("a test needs learning, which is frozen")
        if not (test.tuned and sample.learn):
            return test.advance(applied, sample.low[0], sample.high[0])
        tuned = test.tuned.without_link(sample.delay_s)
        self._begin_with(tuned)
        self._test = None
        self._learner.forget()
        self._supervisor.restart(pv, setpoint, applied)
        self._filter.value = pv
        self._tune(tuned)
        return self._law.start(pv, setpoint, applied)

    def _interrupt(self, test: StepTest, applied: float) -> None:
        """Drop a test that has lost its data or its output. If the output was left on a pulse, mean to return it."""
        untouched = abs(applied - test.command) <= 0.02 * self._spec.test_step
        recent = self._periods_away <= _BRIDGED_PERIODS + self._spec.rows(2 * self._spec.response_time_s)
        if test.has_begun:
            self._supervisor.unsettle()
            self._interruptions += 1
            self._notice = "a test was interrupted, and " + ("dropped" if self._state else "starts afresh")
        self._test = None
        if (self._state is None or test.failure) and untouched and recent:
            self._test = StepTest(self._spec, test.origin)
            self._test.command = test.command
            if test.failure or self._interruptions >= _MOST_INTERRUPTIONS:
                self._test.fail(test.failure or f"the test was interrupted {self._interruptions} times")

    # Learning

    def take_job(self) -> Job | None:
        self._job_for = self._test or self._state or self._learner
        if self._test:
            return self._test.take_job()
        if self._state and not self._state.present.suits(self._spec):
            return partial(self._state.redesigned, self._spec)
        return self._learner.take_job(self._state, backed_off=self._supervisor.back_offs > 0)

    def finish_job(self, result: Any) -> None:
        known = self._state
        if result is None or self._job_for is not (self._test or known or self._learner):
            return  # what it was asked about has been overtaken
        if self._test:
            self._test.conclude(result)
        elif isinstance(result, TunerState):
            self._state = result
        elif self._last is None or not self._last.learn:
            return
        elif isinstance(result, TripError):
            self._learner.forget()
            raise result
        elif known is None:
            self._begin_with(result)
        else:
            self._state = known.model_copy(update={"present": result})
            if result.model != known.present.model:
                self._supervisor.trust()

    def _begin_with(self, tuned: TunedModel) -> None:
        self._state = TunerState(version=1, given=self._given, first=tuned.model, present=tuned, proven=tuned)
        self._supervisor, self._interruptions, self._notice = Supervisor(self._spec), 0, ""

    def save(self) -> dict[str, Any]:
        return self._state.model_dump(mode="json") if self._state else {"version": 1}

    def restore(self, learned: Mapping[str, Any]) -> None:
        if learned == {"version": 1}:
            return
        try:
            known = TunerState.model_validate(learned)
        except ValueError:
            raise ValueError("the saved model is damaged, or of another version") from None
        if not (known.present.is_sound() and known.proven.is_sound()):
            raise ValueError("the saved tuning is one that no design could give")
        if self._given and known.given != self._given:
            raise ValueError("the model that it was given has changed")
        self._state = known.model_copy(update={"given": self._given})
        self._timing = Timing(self.wiring.period_s, known.present.delay_s)
        self._heed_the_delay()

    # What it shows

    def activity(self) -> Activity:
        known, warning = self._state, self._supervisor.warning or self._notice
        if self._test or known is None:
            return Activity(True, self._test.progress() if self._test else "about to test the process", self._notice)
        ratio = known.present.model.gain / known.first.gain
        if not warning and not 1 / _FAR_GAIN < ratio < _FAR_GAIN:
            advice = "look for a blocked valve or a failing sensor" if ratio < 1 else "check that this is expected"
            warning = f"the process's gain is {ratio:.2g} times what it was at first: {advice}"
        return Activity(warning=warning)

    def diagnostics(self) -> Mapping[str, float]:
        if self._state is None:
            return {}
        tuned = self._state.present
        model, tuning = tuned.model, tuned.tuning
        return {
            "gain": model.gain,
            "time_constant_s": model.time_constant_s,
            "dead_time_s": model.dead_time_s + self._spec.delay_s,
            "second_time_constant_s": model.second_time_constant_s,
            "lead_s": model.lead_s,
            "damping": model.damping or 1.0,
            "integrating": float(model.integrating),
            "fit": tuned.fit,
            "recommended_gain": tuning.gain,
            "recommended_integral_time_s": tuning.integral_time_s,
            "recommended_derivative_time_s": tuning.derivative_time_s,
            "recommended_setpoint_weight": tuning.setpoint_weight,
            "recommended_filter_s": tuning.filter_s,
        }
