"""The phases of `docs/handshake.md`, and the waits of `docs/explanation/delay.md`."""

import pytest

from bumpless.loop import Cause, State
from tests.support.gateway import WITH_ECHO
from tests.support.rig import Rig, Spy, pushing, spied


def behind(periods, **keys):
    """A loop that knows of a delay, on a PLC that happens to be prompt."""
    rig = Rig(controller=Spy, **keys)
    rig.loop.signals.delay.measure(periods, periods)
    return rig


def periods_unwritten(rig):
    periods = 0
    while "RemoteOut" not in rig.cycle() and periods < 40:
        periods += 1
    return periods


def cut(rig, elapsed_s=0.0):
    rig.loop.lose_link("cut", elapsed_s)
    rig.bind()


def test_a_loop_that_has_not_got_the_output_stops_asking_at_the_first_bad_period():
    rig = Rig(controller=Spy)
    rig.willing = False
    assert rig.cycle()["Request"] is True
    rig.problems["PV"] = "is bad"
    assert rig.cycle()["Request"] is False
    rig.problems = {}
    assert [rig.cycle()["Request"] for _ in range(3)] == [False, False, True]
    assert not any(rig.now.sheds.values())


def test_when_the_plc_ends_the_grant_the_loop_tracks_and_asks_at_once():
    rig = spied()
    rig.values |= {"Granted": False, "Out": 10.0}
    assert rig.cycle() == {"RemoteOut": 10, "Request": True, "Heartbeat": 5}
    assert rig.now.shed == (Cause.PLC, "the PLC took the output back")
    assert (rig.run(1), rig.now.shed, rig.loop.incidents.last_shed) == ([10], None, None)
    assert rig.run(1) == [11]


@pytest.mark.parametrize("periods", [1, 4])
def test_settling_takes_the_delay_plus_two_periods_and_ends_with_a_new_request(periods):
    rig = behind(periods)
    rig.willing = False
    written = [rig.cycle() for _ in range(periods + 3)]
    assert [each.get("RemoteOut") for each in written] == [None] * (periods + 2) + [40]
    assert [each["Request"] for each in written] == [True] * (periods + 1) + [False, True]


def test_a_grant_that_stands_is_kept_while_settling():
    rig = behind(3)
    for _ in range(5):
        assert "RemoteOut" not in rig.cycle()
        assert (rig.values["Granted"], rig.now.state) == (True, State.WAITING)
    assert (rig.run(1), rig.now.state) == ([40], State.AUTO)


def test_the_loop_settles_again_after_a_shed():
    rig = behind(3)
    rig.take_over()
    rig.values["Granted"] = False
    assert periods_unwritten(rig) == 5


@pytest.mark.parametrize(("outages_s", "left"), [([], 6), ([0.5, 1.0], 3), ([9.0], 0)])
def test_the_time_without_a_link_counts_towards_settling(outages_s, left):
    rig = behind(4, period_s=0.5)
    rig.take_over()
    for elapsed_s in [0.0, *outages_s]:
        cut(rig, elapsed_s)
    assert periods_unwritten(rig) == left


def test_after_a_long_outage_no_earlier_command_can_pass_for_one_that_is_on_its_way():
    rig = spied()
    cut(rig, 100.0)
    assert set(rig.loop.signals.channels[0].check.sent.up_to(61)) == {42}


def test_without_a_handshake_the_loop_settles_too():
    assert periods_unwritten(behind(3, handshake="none")) == 5


def test_on_a_plc_that_is_known_to_be_prompt_there_is_no_wait():
    rig = spied()
    rig.run(1)
    cut(rig)
    assert rig.run(1) == [43]


@pytest.mark.parametrize(("demand", "wait"), [(41, 0), (41.01, 22), (38.99, 22)])
def test_a_command_that_has_not_come_back_over_an_unknown_delay_is_given_twenty_periods(demand, wait):
    rig = pushing(demand, op={"readback_tolerance": 1})
    rig.take_over()
    rig.run(1)
    cut(rig)
    assert periods_unwritten(rig) == wait


@pytest.mark.parametrize(("grants_were_late", "wait"), [([0], 0), ([1], 3), ([5, 2], 7), ([2, 4], 6), ([25], 22)])
def test_after_a_shed_an_unknown_delay_is_no_longer_than_the_slowest_grant_took(grants_were_late, wait):
    rig = Rig(controller=Spy)
    for periods in grants_were_late:
        rig.willing, rig.values["Granted"] = False, False
        rig.run(periods)
        rig.willing = True
        rig.run(30)
    Spy.latest.demand = lambda sample: [50]
    rig.willing = False
    assert rig.run(1) == [50]
    assert periods_unwritten(rig) == wait


@pytest.mark.parametrize(("periods_granted", "wait"), [(4, 7), (5, 0)])
@pytest.mark.parametrize("had_it_before", [False, True])
def test_a_grant_that_ends_sooner_than_it_took_may_have_been_an_earlier_requests(had_it_before, periods_granted, wait):
    rig = Rig(controller=Spy)
    if had_it_before:
        rig.run(9)
    rig.willing, rig.values["Granted"] = False, False
    rig.run(5)
    rig.willing = True
    rig.run(1)
    rig.take_over()
    rig.run(periods_granted)
    rig.willing, rig.values["Granted"] = False, False
    assert periods_unwritten(rig) == wait


@pytest.mark.parametrize(("periods", "move", "written"), [(3, 5, True), (4, 0.011, False), (4, -0.009, True)])
def test_behind_a_delay_of_over_three_periods_a_moving_readback_is_not_written(periods, move, written):
    rig = behind(periods)
    rig.willing = False
    rig.run(7)
    rig.values["Out"] += move
    assert ("RemoteOut" in rig.cycle()) is written
    assert rig.run(1) == [40 + move]


def test_an_echo_that_has_not_answered_for_over_three_periods_shows_such_a_delay():
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    rig.willing, commands = False, []
    for readback in range(41, 46):
        rig.values["Out"] = readback
        commands += rig.run(1)
    assert commands == [41, 42, 43, 44, None]


def test_a_lost_link_is_a_shed_only_if_the_loop_had_the_output():
    rig = spied()
    for _ in range(2):
        rig.loop.lose_link("cut", 1.0)
    assert (rig.now.state, rig.now.fault, rig.now.sheds[Cause.LINK]) == (State.WAITING, (Cause.LINK, "cut"), 1)
    rig.bind()
    rig.values["Out"] = 10.0
    assert rig.run(3) == [10, 10, 11]


def test_a_release_withdraws_the_request_and_keeps_the_mode():
    rig = spied()
    assert [(str(node), value) for node, value in rig.loop.release()] == [("s=TIC101.Request", False)]
    assert (rig.now.mode, rig.now.state, rig.now.shed) == ("auto", State.WAITING, None)


def test_a_grant_that_stood_before_the_request_says_nothing_of_the_delay():
    rig = Rig(controller=Spy)
    rig.values["Granted"] = True
    rig.run(30)
    Spy.latest.demand = lambda sample: [50]
    rig.willing = False
    assert rig.run(1) == [50]
    assert periods_unwritten(rig) == 22
