import math
import sys

import pytest

from bumpless.control import Activity, Sample
from bumpless.loop import Cause, RefusedError
from bumpless.loop.guard import ControllerError, GuardedController, HungError
from tests.support.configs import loop_config
from tests.support.rig import Spy, Tester, broken, last_sample

SAMPLE = Sample(2.0, pv=(50,), sp=(50,), applied=(40,), low=(10,), high=(90,))


def guarded(controller=Spy, **keys):
    return GuardedController(loop_config(controller=controller, **keys))


def fault_of(call, *arguments):
    with pytest.raises(ControllerError) as failure:
        call(*arguments)
    assert str(failure.value) == failure.value.fault.text
    return failure.value.fault


class Proportional(Spy):
    """Has no integral action, and asks for 39.5 whatever the output is."""

    def track(self, sample):
        return [39.5]

    def step(self, sample):
        self.calls.append(("step", sample))
        return [39.5]


@pytest.mark.parametrize(("keys", "time_constant_s"), [({"period_s": 2.0}, 60), ({"takeover_s": 5}, 5)])
def test_a_law_without_integral_action_is_faded_in_and_sees_its_limits_shifted(keys, time_constant_s):
    guard = guarded(Proportional, **keys)
    guard.track(SAMPLE)
    for elapsed_s in (2, 4, 6):
        bias = 0.5 * math.exp(-elapsed_s / time_constant_s)
        assert guard.step(SAMPLE) == pytest.approx([39.5 + bias])
        shifted = last_sample(Proportional)
        assert (*shifted.low, *shifted.high) == pytest.approx((10 - bias, 90 - bias))


def test_a_law_is_faded_in_however_narrow_the_outputs_range():
    guard = guarded(Proportional, op={"range": [39.5, 39.50001]}, takeover_s=2)
    guard.track(SAMPLE._replace(applied=(39.50001,)))
    assert guard.step(SAMPLE)[0] - 39.5 == pytest.approx(0.00001 / math.e)


def test_a_takeover_time_of_zero_fades_nothing():
    guard = guarded(Proportional, takeover_s=0)
    guard.track(SAMPLE)
    assert list(guard.step(SAMPLE)) == [39.5]


@pytest.mark.parametrize(("sane", "diverged"), [(-49_990, -49_991), (50_060, 50_061)])
def test_a_demand_over_a_thousand_spans_outside_the_range_has_diverged(sane, diverged):
    guard = guarded(op={"range": [10, 60]})
    Spy.latest.demand = lambda sample: [sane]
    assert guard.step(SAMPLE) == [sane]
    Spy.latest.demand = lambda sample: [diverged]
    assert fault_of(guard.step, SAMPLE) == (Cause.DIVERGED, f"the controller diverged: {diverged:.3g} for op")


@pytest.mark.parametrize(
    ("demand", "text"),
    [
        (lambda sample: [-math.inf], "the controller returned -inf for op"),
        (lambda sample: [], "the controller failed: ValueError('0 commands for 1 outputs')"),
        (lambda sample: sys.exit(3), "the controller failed: SystemExit(3)"),
    ],
)
def test_a_controller_that_fails_is_replaced_by_one_with_the_last_saved_learning(demand, text):
    guard = guarded()
    guard.step(SAMPLE)
    guard.save()
    Spy.latest.demand = demand
    assert fault_of(guard.step, SAMPLE) == (Cause.CONTROLLER, text)
    guard.save()
    assert guard.learned == {"learned": 1}
    guard.step(SAMPLE)
    guard.step(SAMPLE)
    assert guard.parameters == {"learned": 3}


def test_a_failure_is_logged_with_its_traceback(caplog):
    guard = guarded()
    Spy.latest.demand = broken
    fault_of(guard.step, SAMPLE)
    assert caplog.messages == ["A Spy controller failed"]
    assert "RuntimeError: broken" in caplog.text


def test_a_parameter_that_is_not_finite_has_diverged():
    guard = guarded()
    Spy.latest.learned = math.inf
    assert fault_of(guard.track, SAMPLE) == (Cause.DIVERGED, "the controller diverged: its learned is inf")


def test_learning_that_cannot_be_stored_is_a_failure_and_the_last_is_kept():
    guard = guarded()
    guard.save()
    Spy.latest.learned = math.nan
    assert fault_of(guard.save).cause is Cause.CONTROLLER
    assert guard.learned == {"learned": 0}


def test_learning_that_the_controller_cannot_use_changes_nothing():
    guard = guarded()
    assert (guard.learned, guard.parameters, guard.activity) == (None, {}, Activity())
    assert guard.restore({"learned": 7}) == ""
    assert guard.restore({"other": 1}) == "'learned'"
    guard.track(SAMPLE)
    assert guard.learned == guard.parameters == {"learned": 7}


@pytest.mark.parametrize(("words", "reason"), [(["its order is 2."], "its order is 2"), ([], "ValueError()")])
def test_there_is_always_a_reason_why_learning_was_of_no_use(words, reason):
    class Choosy(Spy):
        def restore(self, learned):
            raise ValueError(*words)

    assert guarded(Choosy).restore({}) == reason


def test_a_call_may_take_400_ms_and_a_controller_that_hangs_is_left_behind(caplog):
    allowed_s = []

    def caller(action, within_s):
        allowed_s.append(within_s)
        if len(allowed_s) == 3:
            raise HungError("it took too long", "law.py, line 7")
        return action()

    guard = GuardedController(loop_config(controller=Spy), caller)
    guard.restore({"learned": 7})
    hung = Spy.latest
    assert fault_of(guard.step, SAMPLE) == (Cause.CONTROLLER, "the controller was stopped, because it took too long")
    assert caplog.messages == ["A Spy controller was stopped, because it took too long. It stood here:\nlaw.py, line 7"]
    guard.track(SAMPLE)
    assert (hung.calls, guard.parameters) == ([], {"learned": 7})
    assert allowed_s == [30, 30, 0.4, 30, 0.4]


def test_a_controller_that_has_only_an_activity_to_report_is_asked_for_it():
    class Warner(Spy):
        diagnostics = Spy.__base__.diagnostics

        def activity(self):
            return Activity(warning="the valve sticks")

    guard = guarded(Warner)
    guard.track(SAMPLE)
    assert guard.activity.warning == "the valve sticks"


def test_a_controller_may_refuse_a_test_without_failing():
    guard = guarded()
    assert (guard.can_test, guard.has_jobs) == (False, False)
    with pytest.raises(RefusedError, match="does not test"):
        guard.test(start=True)
    with pytest.raises(RefusedError, match="No test is running"):
        guard.test(start=False)


def test_one_job_runs_at_a_time():
    guard = guarded(Tester)
    assert guard.take_job() is None
    Tester.latest.job = dict
    for result in ("first", "second"):
        assert [guard.take_job(), guard.take_job()] == [dict, None]
        guard.finish_job(lambda result=result: result)
    guard.finish_job(lambda: "not asked for")
    assert Tester.latest.results == ["first", "second"]


@pytest.mark.parametrize("replaced", [False, True])
def test_the_result_of_a_failed_controllers_job_is_dropped(replaced):
    guard = guarded(Tester)
    Tester.latest.job, Tester.latest.demand = dict, broken
    guard.take_job()
    fault_of(guard.step, SAMPLE)
    if replaced:
        guard.track(SAMPLE)
    guard.finish_job(lambda: "stale")
    guard.finish_job(lambda: "not asked for")
    assert Tester.latest.results == []
