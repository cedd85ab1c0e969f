"""How the delay is measured and remembered, by the rules of `docs/explanation/delay.md`."""

import pytest

from bumpless.loop.delay import Delay
from bumpless.loop.echo import Echo


def measured(*periods):
    delay = Delay()
    for each in periods:
        delay.measure(each, each)
    return delay


def wait(delay, periods):
    for _ in range(periods):
        delay.count_period()


def test_twenty_periods_are_allowed_until_there_is_a_measurement():
    delay = Delay()
    assert (delay.is_known, delay.usual, delay.longest, delay.expected) == (False, 0, 0, 20)
    delay.measure(3, 3)
    assert (delay.is_known, delay.usual, delay.longest, delay.expected) == (True, 3, 3, 3)


def test_the_delay_is_the_median_of_the_last_fifteen_measurements():
    assert measured(*[9] * 20, *[2] * 7).usual == 9
    assert measured(*[9] * 20, *[2] * 8).usual == 2


@pytest.mark.parametrize(("least", "greatest", "usual"), [(0, 4, 2), (1, 4, 3), (7, 1, 4)])
def test_behind_a_cache_a_measurement_is_halfway_between_two_ages(least, greatest, usual):
    delay = Delay()
    delay.measure_by_readback(least, greatest)
    assert (delay.usual, delay.longest) == (usual, max(least, greatest))


def test_beside_an_echo_the_readback_only_adds_to_the_longest_delay():
    delay = measured(2)
    delay.has_echo = True
    for ages, longest in [((5, 3), 5), ((3, 7), 7), ((4, 4), 7)]:
        delay.measure_by_readback(*ages)
        assert (delay.usual, delay.longest) == (2, longest)


def test_the_longest_delay_is_remembered_for_up_to_600_periods():
    delay = measured(0, 9, 0)
    wait(delay, 599)
    assert delay.longest == 9
    wait(delay, 1)
    assert delay.longest == 0


def test_the_usual_delay_is_never_forgotten():
    delay = measured(4)
    wait(delay, 600)
    assert delay.longest == 4


@pytest.mark.parametrize(("saved", "longest", "expected"), [(5, 5, 20), (30, 30, 30), (99, 60, 60)])
def test_a_delay_from_before_a_restart_is_known_but_not_relied_on(saved, longest, expected):
    delay = Delay()
    delay.recall(saved)
    assert (delay.is_known, delay.measured, delay.longest, delay.expected) == (True, False, longest, expected)


@pytest.mark.parametrize(("factor", "usual", "longest"), [(0.5, 2, 4), (20, 60, 60), (0.01, 0, 0)])
def test_at_a_new_period_the_delay_keeps_its_length_in_time_and_is_measured_anew(factor, usual, longest):
    delay = measured(4, 8, 4)
    wait(delay, 300)
    delay.rescale(factor)
    assert (delay.is_known, delay.measured, delay.usual, delay.longest) == (True, False, usual, longest)
    delay.measure(1, 1)
    assert delay.usual == 1


def answer(echo, heartbeats, values):
    for heartbeat, value in zip(heartbeats, values, strict=True):
        echo.note_heartbeat(heartbeat)
        echo.read(value)


def periods_until_stopped(echo, value):
    periods = 0
    while not echo.stopped and periods < 99:
        periods += 1
        answer(echo, [1000 + periods], [value])
    return periods


@pytest.mark.parametrize("periods", [0, 4, 60, 61])
def test_an_echo_measures_a_delay_of_up_to_sixty_periods(periods):
    delay = Delay()
    echo = Echo(delay)
    answer(echo, range(periods + 1), range(-periods, 1))
    assert (echo.answered, delay.usual) == ((True, periods) if periods <= 60 else (False, 0))


@pytest.mark.parametrize(("still", "longest"), [(4, 4), (20, 20), (21, 0)])
def test_an_echo_that_stood_still_was_cached_unless_that_lasted_over_twenty_periods(still, longest):
    delay = Delay()
    answer(Echo(delay), range(still + 2), [0] * (still + 1) + [still + 1])
    assert delay.longest == longest


@pytest.mark.parametrize("periods", [0, 5])
def test_an_echo_has_stopped_when_it_stands_still_for_over_three_periods_more_than_the_delay(periods):
    echo = Echo(Delay())
    answer(echo, range(periods + 1), range(-periods, 1))
    assert periods_until_stopped(echo, 0) == periods + 4


@pytest.mark.parametrize(("known", "allowed"), [(0, 20), (30, 30)])
def test_the_first_answer_may_take_twenty_periods_or_the_longest_delay(known, allowed):
    assert periods_until_stopped(Echo(measured(known)), 0) == allowed + 4


def test_after_a_pause_an_earlier_heartbeat_is_no_answer():
    echo = Echo(Delay())
    answer(echo, [1, 2, 3], [0, 1, 1])
    echo.restart()
    assert (echo.answered, echo.age) == (False, 0)
    assert periods_until_stopped(echo, 3) == 24
