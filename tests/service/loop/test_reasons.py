"""The state, and the words that go with it."""

import pytest

from bumpless.config import Mode
from bumpless.control import Activity
from bumpless.loop import SetMode, State
from tests.support.gateway import SlowRig
from tests.support.rig import Rig, Spy, Tester, broken, spied

ASKING = "asking the PLC for the output"


def says(rig):
    return rig.now.state, rig.now.reason


@pytest.mark.parametrize(
    ("mode", "well", "with_bad_data"),
    [
        ("off", "switched off", "switched off"),
        ("shadow", "watching only: nothing is written", "the readback of op is bad"),
        ("manual", "the operator sets the output", "holding the output: the readback of op is bad"),
        ("auto", "in control", "holding the output: the readback of op is bad"),
    ],
)
def test_each_mode_says_what_it_is_doing(mode, well, with_bad_data):
    rig = Rig(controller=Spy, start_mode=mode)
    rig.run(2)
    assert says(rig) == (mode, well)
    rig.problems["Out"] = "is bad"
    rig.cycle()
    assert says(rig) == (mode, with_bad_data)


@pytest.mark.parametrize(
    ("activity", "state", "reason"),
    [
        (Activity(text="watching for a change", warning="the valve sticks"), State.AUTO, "watching for a change"),
        (Activity(testing=True, text="step 1 of 2"), State.TESTING, "step 1 of 2"),
        (Activity(testing=True), State.TESTING, "in control"),
    ],
)
def test_a_controller_may_say_what_it_is_doing(activity, state, reason):
    rig = spied(Tester)
    Tester.latest.doing = activity
    rig.cycle()
    assert (*says(rig), rig.now.warning) == (state, reason, activity.warning)


def test_a_waiting_loop_says_what_it_waits_for():
    rig = Rig(controller=Spy)
    assert says(rig) == (State.WAITING, "not connected yet")
    rig.cycle()
    assert rig.now.reason == ASKING
    rig.cycle()
    rig.problems["PV"] = "is bad"
    rig.run(3)
    assert says(rig) == (State.WAITING, "measurement pv is bad")
    rig.problems = {}
    rig.run(2)
    assert rig.now.reason == "needs 3 good periods to ask again"
    rig.cycle()
    assert rig.now.reason == f"{ASKING} (it shed because measurement pv is bad)"


def test_a_redundant_loop_stands_by():
    rig = Rig(controller=Spy, redundant=True, pv={"setpoint": None, "setpoint_node": "s=T.SP"})
    rig.cycle()
    assert rig.now.reason == f"standing by, {ASKING}"


def test_a_trip_shows_in_every_mode_but_off():
    rig = spied()
    Spy.latest.demand = broken
    rig.cycle()
    rig.loop.apply(SetMode(Mode.SHADOW))
    reason = "the controller failed: RuntimeError('broken'); it stays with the PLC until the trip is reset"
    assert says(rig) == (State.TRIPPED, reason)
    rig.loop.apply(SetMode(Mode.OFF))
    assert rig.now.state is State.OFF


@pytest.mark.parametrize(
    ("periods", "advice"),
    [
        (None, "; it keeps moving the output, so if it allows remote control, its hold is too short for the delay"),
        (2, ""),
        (3, "; with a delay of 3 periods, its hold should be 6 heartbeats"),
    ],
)
def test_a_loop_whose_command_has_missed_the_output_for_over_two_holds_advises_a_longer_one(periods, advice):
    rig = Rig(controller=Spy, op={"readback_tolerance": 1})
    rig.willing = False
    rig.cycle()
    if periods:
        rig.loop.signals.delay.measure(periods, periods)
    for _ in range(2):
        for move in [1, -1, 0] + [2, -2] * 3:
            rig.values["Out"] += move
            rig.cycle()
        assert rig.now.reason == ASKING
        rig.values["Out"] += 2
        rig.cycle()
        assert rig.now.reason == ASKING + advice
        rig.loop.apply(SetMode(Mode.SHADOW))
        rig.cycle()
        rig.loop.apply(SetMode(Mode.AUTO))


@pytest.mark.parametrize(("echo", "cause"), [(True, "is limiting it"), (False, "is limiting it, or has stopped")])
def test_an_output_that_has_long_ignored_its_commands_is_named_while_the_loop_has_it(echo, cause):
    rig = SlowRig(echo=echo, controller=Spy)
    Spy.latest.demand, rig.apply = lambda sample: [60], lambda command: min(command, 45)
    rig.run(5)
    assert (rig.now.reason, rig.now.not_following) == ("the PLC is limiting the output", "")
    rig.run(30)
    assert rig.now.not_following == f"op has not followed its commands for a long time: the PLC {cause}"
    rig.loop.release()
    assert rig.now.not_following == ""
