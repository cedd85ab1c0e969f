import pytest

from bumpless.config import Mode
from bumpless.loop import Cause, ResetTrip, SetMode, State
from bumpless.loop.incidents import Incidents
from bumpless.loop.snapshot import Fault
from tests.support.rig import Rig, Spy, spied

CUT = Fault(Cause.LINK, "cut")


def shed_at(incidents, *times_s):
    for time_s in times_s:
        incidents.note_shed(CUT, time_s)
    return incidents


@pytest.mark.parametrize(
    ("times_s", "trips"), [((5, 6), False), ((5, 6, 15), True), ((5, 6, 15.1), False), ((5, 14, 16, 17), True)]
)
def test_the_given_number_of_sheds_within_the_window_trips(times_s, trips):
    incidents = shed_at(Incidents(3, 10), *times_s)
    assert incidents.trip == ((Cause.SHEDS, "3 sheds within 10 s, the last because cut") if trips else None)
    assert (incidents.sheds[Cause.LINK], incidents.trips[Cause.SHEDS]) == (len(times_s), trips)


def test_the_first_trip_stands():
    incidents = shed_at(Incidents(1, 10), 0)
    incidents.note_trip(Fault(Cause.DIVERGED, "diverged"))
    assert (incidents.trip.cause, sum(incidents.trips.values())) == (Cause.SHEDS, 1)


def test_a_reset_starts_the_count_of_sheds_anew():
    incidents = shed_at(Incidents(2, 10), 0, 1)
    incidents.reset()
    assert (incidents.trip, incidents.last_shed) == (None, None)
    assert shed_at(incidents, 2).trip is None


def test_a_reset_without_a_trip_does_not_hide_a_shed():
    incidents = shed_at(Incidents(2, 10), 0)
    incidents.reset()
    assert incidents.last_shed == CUT


def test_the_last_six_things_that_were_not_kept_are_listed_once_each():
    incidents = Incidents(5, 600)
    for what in "abcdefgd":
        incidents.note_not_kept(what)
    assert incidents.not_kept == "b; c; e; f; g; d"


def test_the_shed_that_trips_withdraws_the_request_in_the_same_cycle():
    rig = spied(trip_after_sheds=1)
    rig.values["Granted"] = False
    assert rig.cycle()["Request"] is False
    assert rig.now.state is State.TRIPPED
    rig.loop.apply(ResetTrip())
    assert rig.run(3) == [42, 42, 43]


@pytest.mark.parametrize(("silent_s", "state"), [(4.0, State.TRIPPED), (4.5, State.WAITING)])
def test_a_lost_link_counts_as_a_shed_from_when_it_is_noticed(silent_s, state):
    rig = spied(trip_after_sheds=2, shed_window_s=6)
    rig.loop.lose_link("cut", 1.0)
    rig.bind()
    rig.run(2)
    rig.loop.lose_link("cut", silent_s)
    assert rig.now.state is state


@pytest.mark.parametrize(
    ("redundant", "mode", "kept"), [(False, Mode.MANUAL, True), (False, Mode.SHADOW, False), (True, Mode.AUTO, False)]
)
def test_a_shed_is_shown_until_the_output_is_no_longer_wanted_or_a_standby_is_given_its_mode(redundant, mode, kept):
    rig = spied(redundant=redundant, pv={"setpoint": None, "setpoint_node": "s=T.SP"})
    rig.loop.lose_link("cut", 1.0)
    rig.loop.apply(SetMode(mode))
    assert rig.now.shed == (CUT if kept else None)


def test_losing_the_link_on_the_way_to_shadow_is_no_shed():
    rig = Rig(controller=Spy)
    rig.take_over()
    rig.loop.apply(SetMode(Mode.SHADOW))
    rig.loop.lose_link("cut", 1.0)
    assert not any(rig.now.sheds.values())
