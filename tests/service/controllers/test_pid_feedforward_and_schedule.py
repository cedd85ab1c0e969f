"""The `pid` controller's feedforward and gain schedule, through a real loop. It takes over at 40, with pv at 50."""

import math

import pytest

from bumpless.common.settings import SettingsError
from bumpless.config.controller import parse_controller
from bumpless.loop import SetSetpoint, State
from tests.support.configs import PI, as_loop, loop_table
from tests.support.rig import Rig

FED = PI | {"feedforward": {"feed": {"gain": 3.0}}}
POINTS = [{"at": 60.0, "gain": 5.0, "integral_time_s": 50.0}, {"at": 20.0, "gain": 1.0, "integral_time_s": 10.0}]
SCHEDULED = PI | {"schedule_by": "feed", "schedule": POINTS}


def in_auto(controller, feed=20.0, bad=False, **keys):
    table = loop_table(controller=controller, **keys)
    if feed is not None:
        table["measurements"]["feed"] = {"node": "s=TIC101.Feed", "range": [0, 100]}
    rig = Rig(as_loop(table))
    rig.values["Feed"] = feed
    rig.problems = {"Feed": "is bad"} if bad else {}
    assert rig.take_over()["RemoteOut"] == 40
    return rig


def test_each_disturbance_moves_the_output_by_its_own_gain_and_dead_time():
    feedforward = {"feed": {"gain": 3.0}, "steam": {"gain": -1.0, "dead_time_s": 2.0}}
    table = loop_table(controller=PI | {"feedforward": feedforward})
    table["measurements"] |= {name: {"node": f"s=TIC101.{name}", "range": [0, 100]} for name in ("steam", "feed")}
    rig = Rig(as_loop(table))
    rig.take_over()
    rig.values |= {"feed": 2.0, "steam": 10.0}
    assert rig.run(4) == [46, 46, 36, 36]


def test_the_ideal_lead_and_lag_cancel_a_disturbance():
    """The output acts through 2 / (1 + 20 s), and the feed through -6 / (1 + 10 s), which peaks at 30 unopposed."""
    rig = in_auto(PI | {"feedforward": {"feed": {"gain": 3.0, "lead_s": 20.0, "lag_s": 10.0}}})
    rig.values["Feed"], by_output, errors = 25.0, 0.0, []
    for k in range(1, 100):
        by_output += (1 - math.exp(-1 / 20)) * (2 * (rig.cycle()["RemoteOut"] - 40) - by_output)
        errors.append(by_output - 30 * (1 - math.exp(-k / 10)))
        rig.values["PV"] = 50 + errors[-1]
    assert max(map(abs, errors)) < 0.01


def test_a_bad_disturbance_costs_only_the_feedforward():
    rig = in_auto(FED)
    rig.values |= {"Feed": 0.0, "PV": 49.0}
    rig.problems["Feed"] = "is bad"
    outputs = rig.run(10)
    rig.values["Feed"], rig.problems = 70.0, {}
    outputs += rig.run(10)
    assert outputs == pytest.approx([42 + 0.1 * k for k in range(20)])
    assert (rig.now.state, sum(rig.now.sheds.values())) == (State.AUTO, 0)
    rig.values["Feed"] = 71.0
    assert rig.run(1) == pytest.approx([44 + 3])


def test_feedforward_into_a_limit_winds_nothing_up():
    rig = in_auto(FED)
    rig.values |= {"Feed": 60.0, "PV": 45.0}
    assert rig.run(200) == [100] * 200
    rig.values |= {"Feed": 20.0, "PV": 50.0}
    assert rig.run(2) == [40, 40]


def test_a_rate_limit_delays_the_feedforward_and_loses_none_of_it():
    rig = in_auto(FED, op={"rate_per_s": 4.0})
    rig.values["Feed"] = 25.0
    assert rig.run(5) == [44, 48, 52, 55, 55]


def test_feedforward_needs_no_integral_action():
    rig = in_auto({"kind": "pid", "gain": 2.0, "bias": 40.0, "feedforward": FED["feedforward"]})
    rig.values |= {"Feed": 22.0, "PV": 49.0}
    assert rig.run(2) == [48, 48]


@pytest.mark.parametrize(("feed", "gain", "integral_time_s"), [(0, 1, 10), (20, 1, 10), (30, 2, 20), (90, 5, 50)])
def test_the_tuning_is_interpolated_between_the_points_and_held_beyond(feed, gain, integral_time_s):
    rig = in_auto(SCHEDULED, feed)
    rig.values["PV"] = 48.0
    assert rig.run(3) == pytest.approx([40 + 2 * gain * (1 + k / integral_time_s) for k in range(3)])
    assert rig.now.parameters == {"gain": gain, "integral_time_s": integral_time_s, "derivative_time_s": 0}


@pytest.mark.parametrize(("signal", "gain"), [("op", 3), ("sp", 4.1)])
def test_a_schedule_may_follow_the_output_or_the_setpoint(signal, gain):
    rig = in_auto(SCHEDULED | {"schedule_by": signal}, feed=None)
    rig.loop.apply(SetSetpoint("pv", 51.0))
    assert rig.run(1) == pytest.approx([40 + gain])


def test_a_scheduled_derivative_acts_through_its_filter():
    points = [{"at": 0.0, "derivative_time_s": 0.0}, {"at": 40.0, "derivative_time_s": 20.0}]
    rig = in_auto(SCHEDULED | {"schedule": points})
    rig.values["PV"] = 49.0
    assert rig.run(1) == pytest.approx([40 + 2 * (1 + 10 / (1 + 1))])


def test_a_moving_schedule_makes_no_bump_whatever_the_error_and_the_weight():
    """Both points have gain / integral_time_s = 0.1, so the output goes on along one straight line."""
    rig = in_auto(SCHEDULED | {"setpoint_weight": 0.5})
    rig.values["PV"], outputs = 45.0, []
    for feed in (20.0, 60.0, 20.0, 45.0, 100.0):
        rig.values["Feed"] = feed
        outputs += rig.run(1)
    assert outputs == pytest.approx([45 + 0.5 * k for k in range(5)])


def test_a_bad_signal_freezes_the_schedule_and_returns_with_no_bump():
    rig = in_auto(SCHEDULED, feed=60.0)
    rig.values |= {"Feed": 20.0, "PV": 49.0}
    rig.problems["Feed"] = "is bad"
    outputs = rig.run(10)
    assert (rig.now.state, rig.now.parameters["gain"]) == (State.AUTO, 5)
    rig.problems = {}
    assert outputs + rig.run(10) == pytest.approx([45 + 0.1 * k for k in range(20)])
    assert rig.now.parameters["gain"] == 1


def test_until_its_signal_has_been_good_the_controllers_own_keys_hold():
    rig = in_auto(SCHEDULED, bad=True)
    rig.values["PV"] = 49.0
    assert rig.run(1) == [42]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (PI | {"feedforward": {"pv": {"gain": 1.0}}}, "feedforward.pv: must be named after"),
        (PI | {"feedforward": {"feed": {"gain": 1.0, "lag": 2}}}, "Did you mean lag_s"),
        (PI | {"feedforward": {"feed": {"gain": 1.0, "dead_time_s": -1}}}, "dead_time_s = -1"),
        (PI | {"schedule": POINTS}, "schedule_by: is missing"),
        (PI | {"schedule_by": "op"}, "two points or more"),
        (SCHEDULED | {"schedule_by": "pv"}, "without a setpoint"),
        (SCHEDULED | {"schedule": [POINTS[0]] * 2}, "the same at"),
        (SCHEDULED | {"schedule": [*POINTS, {"at": 0.0, "gain": -1.0}]}, "same sign"),
        (SCHEDULED | {"gain": -2.0}, "same sign"),
        (SCHEDULED | {"integral_time_s": None}, "integral_time_s: is missing"),
        (
            {"kind": "multi-pid", "pairs": [{"measurement": "a", "output": "b", "gain": 1.0, "schedule_by": "op"}]},
            "unknown key",
        ),
    ],
)
def test_a_mistake_is_named(table, words):
    with pytest.raises(SettingsError, match=words):
        parse_controller(table, "test")
