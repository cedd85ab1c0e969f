import math

import pytest

from bumpless.common.tags import Reading
from bumpless.control import Signal
from bumpless.loop.quality import QualityDebounce, SignalValidator, from_raw, to_raw, validator_for

TEMPERATURE = Signal("pv", "degC", 50, 250)
MILLIAMPS = (4, 20)
OUTSIDE = "is outside its range, 50 to 250"


def test_raw_values_are_scaled_along_a_straight_line():
    assert [to_raw(value, TEMPERATURE, MILLIAMPS) for value in (50, 100, 250)] == [4, 8, 20]
    assert [from_raw(value, TEMPERATURE, MILLIAMPS) for value in (4, 8, 20)] == [50, 100, 250]


@pytest.mark.parametrize(
    ("value", "problem"),
    [(45.9, OUTSIDE), (46, ""), (254, ""), (254.1, OUTSIDE), (math.inf, "is not a finite number")],
)
def test_a_value_is_good_up_to_two_percent_of_span_outside_its_range(value, problem):
    assert SignalValidator([TEMPERATURE], None).validate(Reading(value)) == ((value,), problem)
    assert SignalValidator([TEMPERATURE] * 2, None).validate(Reading((60, value))) == ((60, value), problem)


def test_each_element_is_scaled_to_its_own_range():
    validator = SignalValidator([TEMPERATURE, Signal("flow", "", 0, 4)], MILLIAMPS)
    assert validator.validate(Reading((8, 12))) == ((100, 2), "")


def test_tags_that_differ_only_in_their_scaling_are_each_scaled_their_own_way():
    validator_for.cache_clear()
    values = [validator_for((TEMPERATURE,), raw).validate(Reading(8)) for raw in (MILLIAMPS, (0, 10))]
    assert values == [((100,), ""), ((210,), "")]


def test_a_single_value_is_not_an_array_nor_the_other_way_round():
    values, problem = SignalValidator([TEMPERATURE] * 2, None).validate(Reading(60))
    assert (values, problem) == (pytest.approx((math.nan,) * 2, nan_ok=True), "has become an array of 1")
    assert SignalValidator([TEMPERATURE], None).validate(Reading((60, 60)))[1] == "has become an array of 2"


def test_the_devices_own_complaint_comes_first():
    for value in (60, 0, (60, 60)):
        assert SignalValidator([TEMPERATURE], None).validate(Reading(value, "is bad"))[1] == "is bad"


@pytest.mark.parametrize(
    ("periods", "verdicts"),
    [("---+++", "++---+"), ("-++-++-", "++++++-"), ("--+++---", "+++++++-"), ("---++-+++", "++------+")],
)
def test_bad_periods_add_up_to_three_until_three_good_ones_come_in_a_row(periods, verdicts):
    debounce, seen = QualityDebounce(), ""
    for period in periods:
        debounce.note(good=period == "+", patient=True)
        seen += "+" if debounce.ok else "-"
    assert seen == verdicts
