import pytest

from bumpless.common.tags import TagInfo, TagType
from bumpless.config import Mode
from bumpless.loop import Cause, SetMode, State
from bumpless.loop.continuity import checkpoint_of
from tests.support.gateway import WITH_ECHO, SlowRig, steady
from tests.support.rig import Rig, Spy, spied


def reconnect(rig, heartbeat, clock_s=0.0):
    rig.loop.lose_link("cut", 1.0)
    rig.bind(clock_s=clock_s, Heartbeat=TagInfo("", TagType.Byte, None, True, True, heartbeat))


@pytest.mark.parametrize(("found", "first"), [(7, 108), (200, 45)])
def test_with_an_echo_a_new_connection_counts_on_from_a_hundred_ahead(found, first):
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    reconnect(rig, found)
    assert rig.cycle()["Heartbeat"] == first


@pytest.mark.parametrize(("clock_s", "first"), [(0.09, 108), (0.1, 109), (1.55, 123), (1.65, 108)])
def test_it_skips_one_more_for_each_tenth_of_a_second_up_to_a_sixteenth_of_the_tags_range(clock_s, first):
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    reconnect(rig, 7, clock_s)
    assert rig.cycle()["Heartbeat"] == first


@pytest.mark.parametrize(("clock_s", "ahead"), [(100.05, 1100), (100.15, 100)])
def test_it_never_skips_more_than_eleven_hundred(clock_s, ahead):
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    rig.loop.lose_link("cut", 1.0)
    rig.bind(clock_s=clock_s)
    assert rig.cycle()["Heartbeat"] == ahead + 1


def test_so_it_does_behind_a_delay_where_the_heartbeat_that_it_reads_is_old():
    rig = Rig(controller=Spy)
    rig.loop.signals.delay.recall(3)
    reconnect(rig, 7)
    assert rig.cycle()["Heartbeat"] == 108


def test_inspecting_the_tags_anew_does_not_disturb_the_heartbeat():
    rig = Rig(controller=Spy)
    rig.run(3)
    rig.bind()
    assert rig.cycle()["Heartbeat"] == 4


def test_a_grant_that_was_not_asked_for_over_this_connection_is_not_taken():
    rig = Rig(controller=Spy)
    rig.values["Granted"] = True
    for _ in range(2):
        assert (rig.cycle()["Request"], rig.now.state) == (True, State.WAITING)
        assert ("Request" in rig.cycle(), rig.now.state) == (False, State.AUTO)
        rig.run(20)
        reconnect(rig, 0)


def test_a_grant_is_not_taken_if_the_request_was_refused():
    rig = Rig(controller=Spy)
    rig.values["Request"], rig.refusing = True, {"Request"}
    rig.run(2)
    assert (rig.now.state, rig.now.fault) == (State.WAITING, (Cause.WRITE, "s=TIC101.Request refused a write"))


def test_a_grant_that_outlasts_the_withdrawal_is_asked_for_again():
    rig = spied()
    rig.loop.apply(SetMode(Mode.SHADOW))
    rig.cycle()
    rig.loop.apply(SetMode(Mode.AUTO))
    rig.values["Granted"] = True
    assert (rig.cycle()["Request"], rig.now.state) == (True, State.WAITING)


def test_a_withdrawal_is_repeated_until_the_plc_takes_it():
    rig = spied()
    rig.refusing = {"Request"}
    rig.loop.apply(SetMode(Mode.SHADOW))
    assert [rig.cycle(), rig.cycle()] == [{"Request": False}] * 2
    assert rig.now.fault is None
    rig.refusing = set()
    assert [rig.cycle(), rig.cycle()] == [{"Request": False}, {}]


def test_a_withdrawal_that_the_link_may_have_lost_is_repeated():
    rig = spied()
    rig.loop.apply(SetMode(Mode.SHADOW))
    assert [value for _, value in rig.loop.release()] == [False]
    reconnect(rig, 0)
    rig.loop.confirm({})
    assert rig.cycle() == {"Request": False}


def test_a_heartbeat_that_was_stopped_goes_on_only_once_the_withdrawal_is_taken():
    rig = spied()
    rig.refusing, rig.problems["PV"] = {"Request"}, "is bad"
    rig.run(3)
    rig.willing = False
    assert ["Heartbeat" in rig.cycle() for _ in range(3)] == [False] * 3
    rig.refusing = set()
    assert ["Heartbeat" in rig.cycle() for _ in range(2)] == [False, True]


def test_a_refused_withdrawal_stops_the_heartbeat_though_the_grant_cannot_be_read():
    rig = spied()
    reconnect(rig, 0)
    rig.refusing, rig.problems["Granted"] = {"Request"}, "is bad"
    assert ["Heartbeat" in rig.cycle() for _ in range(3)] == [True, False, False]


def test_the_heartbeat_goes_on_while_a_withdrawal_that_was_taken_is_on_its_way():
    rig = Rig(controller=Spy)
    rig.problems["PV"] = "is bad"
    for heartbeat in (1, 2):
        rig.values["Granted"] = True
        assert rig.cycle() == {"RemoteOut": 40, "Request": False, "Heartbeat": heartbeat}


def test_a_refusal_of_another_loops_write_is_no_fault():
    rig = spied()
    other = Rig(unit="TIC102", controller=Spy)
    rig.loop.confirm(dict.fromkeys([*rig.loop.reads, *(use.node for use in other.loop.uses)], "refused a write"))
    assert rig.run(1) == [43]


@pytest.mark.parametrize(("tag", "name"), [("Granted", "granted"), ("Echo", "echo")])
def test_a_bad_handshake_tag_is_named(tag, name):
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    rig.problems[tag] = "is bad"
    assert rig.cycle()["Request"] is False
    assert rig.now.fault == (Cause.HANDSHAKE, f"the {name} tag is bad")


def test_an_echo_that_stops_holds_the_output_and_then_sheds():
    rig = SlowRig(echo=True, controller=Spy)
    Spy.latest.demand = lambda sample: [sample.applied[0] + 1]
    assert rig.run(4) == [37, 37, 38, 39]
    rig.stopped = True
    rig.run(4)
    assert rig.now.fault is None
    rig.run(1)
    assert (rig.now.state, rig.now.fault.cause) == (State.AUTO, Cause.STOPPED)
    rig.run(2)
    assert (rig.now.state, rig.now.sheds[Cause.STOPPED], rig.plc["Request"]) == (State.WAITING, 1, False)
    rig.loop.apply(SetMode(Mode.SHADOW))
    rig.cycle()
    assert rig.now.fault is None


def test_a_standing_grant_counts_only_once_the_echo_has_answered():
    rig = SlowRig(echo=True, controller=Spy)
    rig.run(3)
    rig.loop.lose_link("cut", 1.0)
    rig.bind()
    rig.stopped = True
    assert rig.run(3) == [None] * 3
    assert (rig.now.reason, rig.plc["Request"]) == (
        "waiting for the readback to catch up with the PLC (it shed because cut)",
        True,
    )
    rig.stopped = False
    assert rig.run(2) == [None, 37]
    assert rig.now.state is State.AUTO


def test_a_grant_that_cannot_be_read_on_a_new_connection_is_taken_as_none():
    rig = Rig(controller=Spy, handshake=WITH_ECHO)
    rig.problems["Granted"] = "is bad"
    for _ in range(2):
        written = rig.cycle()
        assert (written["RemoteOut"], written["Request"]) == (40, False)
        reconnect(rig, 0)


def test_a_request_tag_that_becomes_unwritable_holds_sheds_and_stops_the_heartbeat():
    rig = spied()
    rig.bind(Request=TagInfo("", TagType.Boolean, None, True, False))
    for state in (State.AUTO, State.AUTO, State.WAITING):
        assert (rig.run(1), rig.now.state) == ([42], state)
    assert rig.cycle() == {"RemoteOut": 42}


def test_a_heartbeat_tag_that_is_given_the_right_type_counts_from_zero():
    rig = Rig(controller=Spy)
    rig.loop.lose_link("cut", 1.0)
    rig.bind(Heartbeat=TagInfo("", TagType.Double, None, True, True, 0.5))
    rig.bind()
    assert rig.cycle()["Heartbeat"] == 1


def test_the_delay_that_is_shown_is_the_echos_though_the_readback_is_later():
    rig = SlowRig(steady(3), only=["Out"], echo=True, controller=Spy)
    Spy.latest.demand = lambda sample: [sample.applied[0] + 1]
    rig.run(24)
    assert (rig.now.delay_s, rig.now.reason) == (0, "in control")


def test_with_a_prompt_echo_a_readback_that_stops_is_a_limit_after_one_overdue_period():
    rig = SlowRig(echo=True, controller=Spy)
    Spy.latest.demand, rig.apply = lambda sample: [sample.applied[0] + 1], lambda command: min(command, 39)
    assert rig.run(8) == [37, 37, 38, 39, 40, 41, 41, 40]


@pytest.mark.parametrize("periods", [3, 61, 500])
def test_a_late_cycle_is_not_taken_for_a_delay_of_the_link(periods):
    rig = SlowRig(echo=True, controller=Spy)
    rig.run(4)
    rig.cycle(periods)
    assert checkpoint_of(rig.loop).delay_s == 0
