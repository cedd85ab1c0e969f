import math

import pytest

from bumpless.common.tags import TagInfo, TagType
from bumpless.config import Mode
from bumpless.control import TripError
from bumpless.loop import Cause, FreezeLearning, ResetTrip, SetManual, SetMode, State
from bumpless.loop.continuity import checkpoint_of
from tests.support.rig import Rig, Spy, spied


@pytest.mark.parametrize(
    ("problems", "values", "cause"),
    [
        ({"PV": "has status UncertainLastUsableValue"}, {}, Cause.MEASUREMENT),
        ({}, {"PV": math.nan}, Cause.MEASUREMENT),
        ({}, {"PV": 102.1}, Cause.MEASUREMENT),
        ({}, {"PV": -2.1}, Cause.MEASUREMENT),
        ({"SP": "is bad"}, {}, Cause.SETPOINT),
        ({"Out": "is bad"}, {}, Cause.READBACK),
        ({"Granted": "is bad"}, {}, Cause.HANDSHAKE),
    ],
)
def test_bad_data_holds_then_sheds_and_three_good_periods_bring_the_request_back(problems, values, cause):
    rig = spied(pv={"setpoint": None, "setpoint_node": "s=T.SP"})
    rig.problems = problems
    rig.values |= values
    written = [rig.cycle() for _ in range(3)]
    assert [each["RemoteOut"] for each in written] == [42] * 3
    assert [each.get("Request") for each in written] == [None, None, False]
    assert Spy.latest.learned == 2
    assert (rig.now.state, rig.now.sheds[cause]) == (State.WAITING, 1)

    rig.problems, rig.values["PV"] = {}, 101.9
    assert [rig.cycle()["Request"] for _ in range(3)] == [False, False, True]
    assert rig.take_over()["RemoteOut"] == 42


def test_a_signal_that_flickers_is_shed_too():
    rig = spied()
    for problem in ["bad", ""] * 3:
        rig.problems["PV"] = problem
        rig.cycle()
    assert rig.now.sheds[Cause.MEASUREMENT] == 1


def test_a_refused_write_is_bad_data():
    rig = spied()
    rig.refusing = {"RemoteOut"}
    rig.run(4)
    assert (rig.now.state, rig.now.sheds[Cause.WRITE], rig.values["Request"]) == (State.WAITING, 1, False)


def test_when_the_request_cannot_be_withdrawn_the_heartbeat_stops():
    rig = spied()
    rig.refusing, rig.problems["PV"] = {"Request"}, "is bad"
    assert ["Heartbeat" in rig.cycle() for _ in range(6)] == [True] * 3 + [False] * 3


def test_a_tag_of_the_wrong_type_keeps_the_loop_from_asking():
    rig = Rig()
    rig.bind(Heartbeat=TagInfo("", TagType.Float, None, True, True, 0.0))
    assert rig.cycle() == {"RemoteOut": 40, "Request": False}
    assert rig.now.reason == "s=TIC101.Heartbeat is Float, but must be an integer"


def test_manual_ignores_the_measurement():
    rig = Rig(start_mode="manual")
    rig.problems["PV"] = "is bad"
    rig.take_over()
    rig.loop.apply(SetManual("op", 55))
    assert rig.run(5) == [55] * 5
    rig.loop.apply(SetMode(Mode.AUTO))
    assert rig.run(3) == [55] * 3
    assert rig.now.state is State.WAITING


@pytest.mark.parametrize(("pv", "state"), [({}, State.AUTO), ({"frozen_after_s": 20}, State.WAITING)])
def test_an_unchanged_value_is_bad_only_if_asked_for(pv, state):
    rig = spied(pv=pv)
    rig.run(30)
    assert rig.now.state is state


def give_up(sample):
    raise TripError("the model cannot be trusted")


@pytest.mark.parametrize(
    ("demand", "cause", "words"),
    [
        (lambda sample: 1 / 0, Cause.CONTROLLER, "ZeroDivisionError"),
        (lambda sample: [math.nan], Cause.CONTROLLER, "returned nan"),
        (lambda sample: [1, 2], Cause.CONTROLLER, "failed"),
        (lambda sample: [1e9], Cause.DIVERGED, "diverged"),
        (give_up, Cause.CONTROLLER, "the model cannot be trusted"),
    ],
)
def test_a_failing_controller_trips_its_loop_until_it_is_reset(demand, cause, words):
    rig = spied()
    checkpoint_of(rig.loop)
    Spy.latest.demand = demand
    written = rig.cycle()
    assert (written["RemoteOut"], written["Request"]) == (42, False)
    assert (rig.now.state, rig.now.trips[cause]) == (State.TRIPPED, 1)
    assert words in rig.now.reason
    rig.loop.apply(SetMode(Mode.MANUAL))
    assert not any(rig.cycle()["Request"] for _ in range(10))
    rig.loop.apply(ResetTrip())
    assert rig.take_over()["RemoteOut"] == 42
    # One that gives up keeps its state. One that breaks goes back to its checkpoint.
    assert rig.now.parameters == {"learned": 3 if demand is give_up else 2}


@pytest.mark.parametrize(("limit", "beyond"), [(20.0, 19.9), (80.0, 80.1)])
def test_a_measurement_that_leaves_its_trip_limits_trips_the_loop(limit, beyond):
    rig = spied(pv={"trip_limits": [20, 80]})
    rig.values["PV"] = limit
    assert rig.run(1) == [43]
    rig.values["PV"] = beyond
    written = rig.cycle()
    assert (written["RemoteOut"], written["Request"]) == (43, False)
    assert rig.now.trips[Cause.DIVERGED] == 1
    assert rig.now.fault == (Cause.DIVERGED, "pv left its trip limits, 20 to 80")


@pytest.mark.parametrize(("between_s", "state"), [(140, State.TRIPPED), (160, State.AUTO)])
def test_five_sheds_in_ten_minutes_trip_the_loop(between_s, state):
    rig = Rig()
    for _ in range(5):
        rig.run(5)
        rig.willing = False
        rig.run(2)
        rig.willing = True
        rig.run(between_s - 7)
    assert (rig.now.state, rig.now.sheds[Cause.PLC]) == (state, 5)


def test_frozen_learning_leaves_control_running():
    rig = spied()
    rig.loop.apply(FreezeLearning())
    assert rig.run(2) == [43, 44]
    assert Spy.latest.learned == 2


@pytest.mark.parametrize(("pv", "state"), [({}, State.WAITING), ({"accept_forced": True}, State.AUTO)])
def test_a_forced_measurement_is_bad_data_unless_it_is_accepted(pv, state):
    rig = spied(pv=pv)
    rig.forced = {"PV", "Out", "Granted"}
    rig.run(3)
    assert rig.now.state is state
    assert (rig.now.reason == "measurement pv is forced") == (state is State.WAITING)


def test_one_refused_command_holds_the_output_for_one_period_only():
    rig = spied()
    rig.refusing = {"RemoteOut"}
    rig.cycle()
    rig.refusing = set()
    rig.cycle()
    assert rig.now.fault == (Cause.WRITE, "s=TIC101.RemoteOut refused a write")
    rig.run(3)
    assert (rig.now.state, rig.now.fault, rig.now.sheds[Cause.WRITE]) == (State.AUTO, None, 0)


def test_a_controller_that_failed_in_a_step_tracks_first_however_soon_the_trip_is_reset():
    rig = spied()
    Spy.latest.demand = give_up
    rig.cycle()
    rig.loop.apply(ResetTrip())
    Spy.latest.calls.clear()
    assert rig.take_over()["RemoteOut"] == 42
    assert {call for call, _ in Spy.latest.calls} == {"track"}
