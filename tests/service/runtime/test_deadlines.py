import pytest

from bumpless.runtime.deadlines import Deadlines


def test_deadlines_do_not_drift():
    schedule, now_s = Deadlines(0.1, 100.0), 100.0
    for _ in range(10_000):
        slot = schedule.begin(now_s + 0.003)
        assert slot == (1, pytest.approx(0.003))
        now_s = schedule.next_due(now_s + 0.05)
    assert now_s == pytest.approx(1100.0, abs=1e-9)


def test_an_overrun_skips_to_the_next_slot_and_is_counted():
    schedule = Deadlines(1.0, 0.0)
    schedule.begin(0.0)
    assert schedule.next_due(2.4) == 3
    assert schedule.begin(3.0).periods == 3
    assert schedule.next_due(3.1) == 4


def test_a_long_sleep_is_not_made_up_for_in_a_burst():
    schedule = Deadlines(1.0, 0.0)
    schedule.begin(0.0)
    assert schedule.begin(60.25) == (60, 0.25)
    assert schedule.next_due(60.3) == 61


def test_a_timer_that_fires_early_does_not_run_a_slot_twice():
    schedule = Deadlines(0.1, 0.0)
    schedule.begin(0.0)
    assert schedule.begin(0.085) == (1, 0.0)
    assert schedule.next_due(0.09) == pytest.approx(0.2)
