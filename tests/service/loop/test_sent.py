import pytest

from bumpless.loop.sent import SentCommands

TOLERANCE = 500
"""A thousandth of this, 0.5, is put down to the rounding of a tag."""


def sent(*latest_first):
    commands = SentCommands()
    commands.tolerance = TOLERANCE
    for command in reversed(latest_first):
        commands.add(command)
    return commands


def test_commands_are_remembered_for_sixty_periods_of_delay_and_one_to_spare():
    commands = sent(*range(99))
    assert [commands.at(age) for age in (0, 60, 61, 62)] == [0, 60, 61, 61]
    assert not commands.is_exactly(62, 62)


@pytest.mark.parametrize(("value", "exact"), [(9.4, False), (9.5, True), (10.5, True), (10.6, False)])
def test_a_value_is_the_very_command_but_for_rounding(value, exact):
    commands = sent(20, 10)
    assert commands.is_exactly(1, value) is exact
    assert commands.age_of(value) == (1 if exact else 0)
    assert sent(10, 20, 2000).first_sent(value, change=2000, oldest=1) == ([0] if exact else [1])


def test_a_value_is_near_a_command_within_the_tolerance():
    assert [sent(9000, 0).age_of(value) for value in (-501, -500, 500, 501)] == [None, 1, 1, None]


def test_each_age_at_which_the_commands_came_to_a_value_is_found_up_to_the_oldest():
    commands = sent(7, 7, 0, 7, 0)
    assert [commands.first_sent(7, change=7, oldest=oldest) for oldest in (2, 3)] == [[1], [1, 3]]


@pytest.mark.parametrize(("change", "ages"), [(1, []), (1.1, [0])])
def test_a_change_that_one_command_could_explain_at_both_ends_is_no_arrival(change, ages):
    assert sent(7, 0).first_sent(7, change, oldest=0) == ages
