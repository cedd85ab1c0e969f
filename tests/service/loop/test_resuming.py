"""A mode holds only on the same server, and only so long after the loop last ran."""

import pytest

from bumpless.config import Mode
from bumpless.loop import Loop, SetMode
from bumpless.loop.resuming import Absence, ResumeRule
from tests.support.configs import loop_config
from tests.support.gateway import WITH_ECHO
from tests.support.rig import Rig, Spy


def put_in_auto(rule, start_mode="shadow", **keys):
    rig = Rig(controller=Spy, start_mode=start_mode, **keys)
    rig.loop.absence.rule = rule
    rig.loop.mode = Mode.AUTO
    return rig


@pytest.mark.parametrize(("speed", "allowed_s"), [(1, 10 + 2 * 4), (8, 8 * 10 + 2 * 4)])
def test_an_outage_may_last_the_time_given_on_our_clock_and_two_periods(speed, allowed_s):
    rig = put_in_auto(ResumeRule(10, speed), period_s=4.0)
    for _ in range(2):
        rig.loop.lose_link("cut", allowed_s / 2)
    assert rig.now.mode is Mode.AUTO
    rig.loop.lose_link("cut", 0.1)
    assert rig.now.mode is Mode.SHADOW
    assert rig.now.not_kept.startswith("it is in shadow in place of auto, because it had not run for")


@pytest.mark.parametrize(("periods", "mode"), [(8, Mode.AUTO), (8.1, Mode.SHADOW)])
def test_a_pause_of_the_service_is_an_outage_from_when_the_next_cycle_was_due(periods, mode):
    rig = put_in_auto(ResumeRule(10), period_s=2.0)
    rig.cycle(periods)
    assert rig.now.mode is mode


@pytest.mark.parametrize("end", [Rig.cycle, lambda rig: rig.loop.apply(SetMode(Mode.AUTO))], ids=["cycle", "command"])
def test_outages_do_not_add_up_across_a_cycle_or_a_choice_of_mode(end):
    rig = put_in_auto(ResumeRule(10))
    rig.loop.lose_link("cut", 12.0)
    end(rig)
    rig.loop.lose_link("cut", 12.0)
    assert rig.now.mode is Mode.AUTO


def test_a_stop_of_the_plc_is_an_outage():
    rig = put_in_auto(ResumeRule(3), handshake=WITH_ECHO)
    rig.run(24 + 5)  # the first 24 heartbeats may only be late
    assert rig.now.mode is Mode.AUTO
    rig.cycle()
    assert rig.now.mode is Mode.SHADOW


def test_in_lock_step_the_plant_waits():
    rig = put_in_auto(ResumeRule(10, lockstep=True))
    rig.loop.lose_link("cut", 1000.0)
    assert rig.now.mode is Mode.AUTO
    assert (ResumeRule(speed=8).on_the_device(5), ResumeRule(speed=8, lockstep=True).on_the_device(5)) == (40, 0)


def test_on_another_server_the_loop_falls_back_until_someone_sets_its_mode():
    loop = Loop("TIC101", loop_config(controller=Spy, start_mode="manual"))
    loop.apply(SetMode(Mode.AUTO))
    rig = Rig(loop=loop, server="urn:a")
    for server, mode in [("urn:a", Mode.AUTO), ("urn:b", Mode.MANUAL)]:
        rig.bind(server)
        assert rig.now.mode is mode
    reason = "it last ran on urn:a, and is now connected to urn:b"
    assert rig.now.not_kept == f"it is in manual in place of auto, because {reason}"
    rig.loop.apply(SetMode(Mode.AUTO))
    assert rig.now.not_kept == ""


def test_falling_back_never_makes_a_loop_more_active():
    rig = Rig(controller=Spy)
    rig.loop.apply(SetMode(Mode.MANUAL))
    rig.bind("urn:other")
    assert (rig.now.mode, rig.now.not_kept) == (Mode.MANUAL, "")


@pytest.mark.parametrize(
    ("stopped_s", "words"), [(7199, "7199 s"), (7200, "2 hours"), (172_799, "48 hours"), (172_800, "2 days")]
)
def test_a_long_absence_is_told_in_a_fitting_unit(stopped_s, words):
    reason = Absence(ResumeRule(900)).restart(None, 0, stopped_s)
    assert reason == f"it had not run for {words}, and resume_within_s is 900"
