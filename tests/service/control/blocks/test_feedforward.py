import math
from itertools import accumulate

import pytest

from bumpless.control.blocks.feedforward import Compensation, Feedforward


def at_rest(*settings, period_s=1.0):
    feedforward = Feedforward(period_s)
    feedforward.compensation = Compensation(*settings)
    feedforward.start(10.0)
    return feedforward


def response(feedforward, values, elapsed_s=1.0):
    return list(accumulate(feedforward.move(value, elapsed_s) for value in values))


def area(t, lead_s, lag_s):
    """The integral from 0 to t of the step response 1 + (lead / lag - 1) exp(-t / lag)."""
    return t + (lead_s - lag_s) * (1 - math.exp(-t / lag_s)) if t > 0 else 0.0


@pytest.mark.parametrize(("lead_s", "lag_s", "dead_time_s"), [(0, 4, 0), (9, 3, 0), (2, 5, 1.5), (4, 4, 2)])
def test_a_step_gives_the_mean_of_the_continuous_response_in_each_period(lead_s, lag_s, dead_time_s):
    feedforward = at_rest(-2.0, lead_s, lag_s, dead_time_s, period_s=0.5)
    areas = [area(0.5 * k - dead_time_s, lead_s, lag_s) for k in range(41)]
    expected = [-2 * 3 * (areas[k + 1] - areas[k]) / 0.5 for k in range(40)]
    assert response(feedforward, [13.0] * 40, 0.5) == pytest.approx(expected)


def test_a_ramp_is_followed_late_by_the_lag_and_the_dead_time_less_the_lead():
    outputs = response(at_rest(2.0, 1.0, 3.0, 2.3), [10.0 + k for k in range(100)])
    assert outputs[-1] == pytest.approx(2 * (99 - (3.0 + 2.3 - 1.0)))


def test_a_lead_without_a_lag_is_a_pulse_of_one_period():
    assert response(at_rest(1.0, 5.0, 0.0, 0.0), [11.0] * 3) == [6, 1, 1]


def test_skipped_periods_count():
    feedforward = at_rest(1.0, 0.0, 4.0, 2.0)
    feedforward.move(11.0, 1.0)
    assert feedforward.move(11.0, 3.0) == pytest.approx(area(2, 0, 4) - area(1, 0, 4))


def test_a_bad_signal_finishes_the_move_and_its_return_adds_none():
    values = [11.0, math.nan, math.nan, 50.0, 50.0, 50.0, 51.0, 51.0, 51.0]
    assert response(at_rest(2.0, 0.0, 0.0, 2.0), values) == [0, 0, 2, 2, 2, 2, 2, 2, 4]


@pytest.mark.parametrize("value", [30.0, math.nan])
def test_a_start_forgets_what_was_under_way(value):
    feedforward = at_rest(2.0, 8.0, 4.0, 1.0)
    response(feedforward, [11.0, 12.0])
    feedforward.start(value)
    assert response(feedforward, [30.0] * 5) == [0] * 5


def test_new_settings_apply_to_new_changes_only():
    feedforward = at_rest(2.0, 0.0, 4.0, 0.0)
    first = feedforward.move(11.0, 1.0)
    feedforward.compensation = Compensation(5.0, 40.0, 4.0, 3.0)
    expected = [2 * (area(k + 1, 0, 4) - area(k, 0, 4)) for k in range(1, 200)]
    assert [first + moved for moved in response(feedforward, [11.0] * 199)] == pytest.approx(expected)
    assert response(feedforward, [12.0] * 200)[-1] == pytest.approx(5)
