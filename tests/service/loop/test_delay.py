"""Delay is dead time: a late readback must act as the same delay in the measurement alone does."""

import pytest

from bumpless.config import Mode
from bumpless.loop import Cause, SetMode, SetSetpoint, State
from tests.support.configs import PI
from tests.support.gateway import SlowRig, cached, jittering, steady
from tests.support.rig import Spy

GENTLE = PI | {"gain": 0.5}
either_way = pytest.mark.parametrize("echo", [False, True], ids=["no echo", "echo"])


def stepped(rig, periods=300, to=60):
    rig.take_over()
    rig.loop.apply(SetSetpoint("pv", to))
    rig.levels.clear()
    rig.run(periods)
    return rig


def error(rig):
    return sum(abs(60 - level) for level in rig.levels)


@either_way
@pytest.mark.parametrize("periods", [1, 2, 3, 5, 10, 20])
@pytest.mark.parametrize("where", ["read", "write"])
def test_a_steady_delay_gives_what_the_same_dead_time_gives(periods, where, echo):
    controller = PI if periods <= 5 else GENTLE
    late = {"late": steady(periods)} if where == "read" else {"writes_late": periods}
    rig = stepped(SlowRig(**late, echo=echo, controller=controller))
    dead_time = stepped(SlowRig(steady(periods), only=["PV"], controller=controller))
    assert rig.travel == pytest.approx(dead_time.travel, rel=0.01)
    assert error(rig) == pytest.approx(error(dead_time) + (10 * periods if where == "write" else 0), rel=0.01)
    assert (rig.now.delay_s, rig.now.reason) == (periods, "in control")


@either_way
@pytest.mark.parametrize("noise", [0.0, 0.2])
@pytest.mark.parametrize(
    ("late", "mean"),
    [(cached(5), 2), (jittering(1, 5), 3), (jittering(0, 2), 1), (lambda cycle: 8 if cycle > 64 else 0, 8)],
    ids=["cache", "jitter", "slight jitter", "slowing"],
)
def test_an_unsteady_delay_is_dead_time_too(late, mean, noise, echo):
    rig = stepped(SlowRig(late, echo=echo, noise=noise, controller=GENTLE))
    dead_time = stepped(SlowRig(late, only=["PV"], noise=noise, controller=GENTLE))
    assert rig.travel == pytest.approx(dead_time.travel, rel=0.2)
    assert error(rig) == pytest.approx(error(dead_time), rel=0.3)
    assert rig.now.delay_s == pytest.approx(mean, abs=1)
    assert rig.now.state is State.AUTO


@either_way
def test_a_readback_that_is_later_than_the_other_tags_is_no_limit(echo):
    rig = stepped(SlowRig(steady(5), only=["PV", "Out"], echo=echo))
    assert min(rig.moves) > -2
    assert rig.levels[-1] == pytest.approx(60, abs=0.01)


def test_a_delay_beyond_twenty_periods_is_learned_at_the_first_move():
    rig = stepped(SlowRig(steady(28), controller=PI | {"gain": 0.3}), 900)
    assert (rig.now.delay_s, rig.now.reason) == (28, "in control")
    assert rig.levels[-1] == pytest.approx(60, abs=0.01)


@either_way
@pytest.mark.parametrize("noise", [0.0, 0.05])
@pytest.mark.parametrize("periods", [0, 3, 20])
@pytest.mark.parametrize(("limit", "setpoint"), [(42, 60), (37, 60), (32, 40)])
def test_a_real_limit_behind_a_delay_winds_nothing_up(limit, setpoint, periods, noise, echo):
    rig = SlowRig(steady(periods), echo=echo, noise=noise, controller=PI if periods < 5 else GENTLE)
    rig.apply = lambda command: min(command, limit) if setpoint > 50 else max(command, limit)
    stepped(rig, 250, to=setpoint)
    assert rig.valve[-1] == pytest.approx(limit, abs=0.2)
    assert "has not followed" in rig.now.not_following
    rig.apply, rig.valve = lambda command: command, rig.valve[-1:]
    rig.run(400)
    assert max(map(abs, rig.moves)) < 1.5  # one period's integral action is 1
    assert rig.levels[-1] == pytest.approx(setpoint, abs=0.2)
    assert rig.now.not_following == ""


@either_way
def test_a_move_away_from_a_limit_is_kept_though_the_readback_still_shows_the_limit(echo):
    rig = SlowRig(steady(5), echo=echo)
    rig.apply = lambda command: min(command, 42)
    stepped(rig, 100)
    rig.loop.apply(SetSetpoint("pv", 50))
    assert max(rig.run(6)) < 24  # 42, less the proportional step of 20


@either_way
def test_a_limit_at_the_value_of_an_old_command_is_not_taken_for_a_long_delay(echo):
    rig = stepped(SlowRig(controller=GENTLE, echo=echo), 50)
    limit = rig.valve[-45]
    rig.apply = lambda command: min(command, limit)
    assert rig.run(3)[-1] < limit + 1
    assert rig.now.delay_s == 0


def test_a_rate_limit_in_the_plc_does_not_turn_the_valve_back():
    rig = SlowRig(steady(5), echo=True)
    rig.apply = lambda command: min(command, rig.plc["Out"] + 1)
    stepped(rig, 12)
    assert min(rig.moves) >= 0


@either_way
def test_the_controller_is_told_the_delay_and_goes_on_learning(echo):
    rig = SlowRig(steady(4), echo=echo, controller=Spy)
    rig.take_over()
    Spy.latest.demand, before = lambda sample: [sample.applied[0] + 1], Spy.latest.learned
    assert rig.run(20) == list(range(38, 58))
    assert Spy.latest.learned == before + 20
    assert Spy.latest.calls[-1][1].delay_s == 4
    rig.loop.apply(SetMode(Mode.SHADOW))
    rig.run(1)
    assert Spy.latest.calls[-1][1].delay_s == 0


@either_way
@pytest.mark.parametrize("interruption", ["link", "shadow", "refusal"])
def test_a_short_interruption_does_not_send_the_valve_back_to_an_old_readback(interruption, echo):
    rig = stepped(SlowRig(steady(8), echo=echo, controller=GENTLE), 12)
    if interruption == "link":
        rig.loop.lose_link("cut", 1.0)
        rig.scan({})
        rig.bind()
    elif interruption == "shadow":
        rig.loop.apply(SetMode(Mode.SHADOW))
        rig.run(1)
        rig.loop.apply(SetMode(Mode.AUTO))
    else:
        rig.willing = False
        rig.run(1)
        rig.willing, rig.plc["Granted"] = True, True
    rig.run(40)
    assert min(rig.moves) > -0.05
    assert rig.now.state is State.AUTO


@pytest.mark.parametrize(("echo", "words"), [(False, "hold is too short for the delay"), (True, "7 heartbeats")])
def test_a_loop_that_the_delay_keeps_from_being_granted_says_so(echo, words):
    rig = SlowRig(steady(4), echo=echo)
    rig.local = lambda output: output + 0.1
    for _ in range(5):
        rig.scan({})
    rig.run(20)
    assert rig.now.state is State.WAITING
    assert words in rig.now.reason


@pytest.mark.parametrize("periods", [0, 6])
def test_an_echo_that_stops_makes_the_loop_wait_until_the_plc_runs_again(periods):
    rig = SlowRig(steady(periods), echo=True, controller=GENTLE)
    rig.take_over()
    rig.stopped = True
    rig.run(2 * periods + 7)
    assert (rig.now.state, rig.now.sheds[Cause.STOPPED], rig.plc["Request"]) == (State.WAITING, 1, False)
    assert "the PLC has stopped" in rig.now.reason
    rig.run(100)
    rig.stopped = False
    rig.take_over()
    assert (rig.travel, rig.now.delay_s) == (0, periods)


def test_a_plc_that_is_found_stopped_with_its_grant_standing_is_not_controlled():
    rig = SlowRig(echo=True)
    rig.stopped, rig.plc["Granted"] = True, True
    rig.scan({})
    assert rig.run(30) == [None] * 30
    assert "the PLC has stopped" in rig.now.reason


@pytest.mark.parametrize("offset", [0.02, 5.0])
def test_without_an_echo_a_readback_that_ignores_its_commands_is_reported(offset):
    rig = stepped(SlowRig())
    rig.stopped = True
    rig.plc["PV"] -= offset
    rig.run(90)
    assert "or has stopped" in rig.now.not_following


def test_behind_a_long_delay_only_a_readback_that_stands_still_is_written():
    rig = SlowRig(steady(6), echo=True)
    rig.willing, rig.local = False, lambda output: output + 0.1
    rig.run(10)
    assert rig.run(10) == [None] * 10
    rig.local = lambda output: output
    assert rig.run(8)[-1] == rig.plc["Out"]
