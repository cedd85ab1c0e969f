"""What an operator and the driver may ask of a loop between its cycles."""

import pytest

from bumpless.common.tags import Reading
from bumpless.config import Mode
from bumpless.loop import (
    AbortTest,
    Cause,
    OutOfRangeError,
    RefusedError,
    ResetTrip,
    SetManual,
    SetMode,
    SetSetpoint,
    StartTest,
    State,
)
from tests.support.rig import Rig, Spy, Tester, broken, spied


def test_a_wrong_name_is_refused_with_the_right_one():
    loop = Rig(controller=Spy).loop
    with pytest.raises(RefusedError, match="^There is no measurement 'pvv'; it .*pv"):
        loop.apply(SetSetpoint("pvv", 50))
    with pytest.raises(RefusedError, match="^There is no output 'valve'; it .*op"):
        loop.apply(SetManual("valve", 50))


def test_a_manual_value_may_be_on_its_limits_but_not_beyond():
    rig = spied(start_mode="manual", op={"limits": [10, 90]})
    for limit, beyond in [(10, 9.9), (90, 90.1)]:
        rig.loop.apply(SetManual("op", limit))
        with pytest.raises(OutOfRangeError, match="^The manual value of op must be from 10 to 90"):
            rig.loop.apply(SetManual("op", beyond))
        assert rig.run(1) == [limit]


def test_a_manual_value_is_refused_in_auto():
    with pytest.raises(RefusedError, match="^A manual value needs manual mode"):
        spied().loop.apply(SetManual("op", 50))


def on_its_way_to_60():
    rig = spied(start_mode="manual", op={"rate_per_s": 1})
    rig.loop.apply(SetManual("op", 60))
    assert rig.run(1) == [41]
    return rig


def test_a_manual_move_pauses_on_bad_data():
    rig = on_its_way_to_60()
    rig.problems["Granted"] = "is bad"
    assert rig.run(1) == [41]
    rig.problems = {}
    assert rig.run(1) == [42]


def test_a_manual_move_ends_with_manual():
    rig = on_its_way_to_60()
    for mode in (Mode.AUTO, Mode.MANUAL):
        rig.loop.apply(SetMode(mode))
        assert rig.run(1) == [41]


def test_a_manual_move_ends_with_the_link():
    rig = on_its_way_to_60()
    rig.loop.lose_link("cut", 1.0)
    shown = rig.now.outputs[0]
    assert (shown.command, shown.readback, shown.manual) == pytest.approx([float("nan")] * 3, nan_ok=True)


def test_a_controller_that_fails_in_manual_leaves_manual_running_and_auto_refused():
    rig = spied(Tester, start_mode="manual")
    failed = Tester.latest
    failed.track = broken
    rig.loop.apply(SetManual("op", 60))
    assert rig.run(2) == [60, 60]
    assert (rig.now.state, rig.now.controller_fault.cause) == (State.MANUAL, Cause.CONTROLLER)
    assert (rig.loop.take_job(), Tester.latest) == (None, failed)
    rig.loop.apply(SetMode(Mode.MANUAL))
    with pytest.raises(RefusedError, match="Auto is refused, because the controller failed"):
        rig.loop.apply(SetMode(Mode.AUTO))
    rig.loop.apply(ResetTrip())
    rig.loop.apply(SetMode(Mode.AUTO))
    assert (rig.run(2), rig.now.state, rig.now.controller_fault) == ([60, 60], State.AUTO, None)


def test_a_test_can_be_started_and_aborted():
    rig = spied(Tester)
    assert rig.now.can_test is True
    for command, state in [(StartTest(), State.TESTING), (AbortTest(), State.AUTO)]:
        rig.loop.apply(command)
        rig.cycle()
        assert rig.now.state is state


@pytest.mark.parametrize(("mode", "cycles"), [("auto", 1), ("manual", 2)])
def test_a_test_needs_auto_and_the_output(mode, cycles):
    rig = Rig(controller=Tester, start_mode=mode)
    rig.run(cycles)
    with pytest.raises(RefusedError, match="^A test needs auto mode"):
        rig.loop.apply(StartTest())


def test_a_job_is_handed_out_and_its_result_handed_back():
    rig = spied(Tester)
    Tester.latest.job = lambda: "a model"
    rig.loop.finish_job(rig.loop.take_job())
    assert Tester.latest.results == ["a model"]


@pytest.mark.parametrize(
    ("method", "call"),
    [
        ("start_test", lambda loop: loop.apply(StartTest())),
        ("abort_test", lambda loop: loop.apply(AbortTest())),
        ("take_job", lambda loop: loop.take_job()),
        ("finish_job", lambda loop: loop.finish_job(loop.take_job())),
    ],
)
def test_a_controller_that_fails_between_cycles_trips_its_loop(method, call):
    rig = spied(Tester)
    failed = Tester.latest
    failed.job = dict
    setattr(failed, method, broken)
    call(rig.loop)
    assert rig.now.state is State.TRIPPED
    assert rig.cycle() == {"RemoteOut": 42, "Request": False, "Heartbeat": 5}
    assert (rig.loop.take_job(), Tester.latest) == (None, failed)


def test_a_snapshot_has_the_loops_name_and_the_devices_time():
    rig = spied(period_s=0.5)
    rig.loop.lose_link("cut", 3.0)
    assert (rig.now.name, rig.now.time_s, rig.now.not_kept) == ("TIC101", 4 * 0.5 + 3, "")


def test_readings_that_do_not_fit_the_tags_are_not_paired_with_them():
    loop = Rig(controller=Spy).loop
    with pytest.raises(ValueError, match="longer"):
        loop.cycle([Reading(1)] * (len(loop.reads) + 1), 1.0)
