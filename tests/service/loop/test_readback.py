"""Late or limited: the table in `docs/explanation/delay.md`, and how a readback measures the delay."""

import pytest

from bumpless.loop.delay import Delay
from bumpless.loop.echo import Echo
from bumpless.loop.readback import ReadbackCheck, Verdict

FOLLOWING, OVERDUE = Verdict.FOLLOWING, Verdict.OVERDUE
LIMIT = {1: Verdict.HIGH_LIMIT, -1: Verdict.LOW_LIMIT}
either_side = pytest.mark.parametrize("side", [1, -1], ids=["upwards", "downwards"])


class Link:
    """An output that has long been at 0, with a tolerance of 0.25. With a `side` of -1, every value is mirrored."""

    def __init__(self, periods=None, *, side=1, echo=False):
        self.delay, self.side = Delay(), side
        self.echo = Echo(self.delay) if echo else None
        self.delay.has_echo = echo
        if periods is not None:
            self.delay.measure(periods, periods)
        self.check = ReadbackCheck(self.delay)
        self.check.sent.tolerance = 0.25
        self.send([0] * 62)
        self.check.track(0)

    def send(self, commands):
        for command in commands:
            self.check.sent.add(self.side * command)

    def run(self, commands, readbacks):
        """Send each command, and judge the readback of the cycle after it."""
        verdicts = []
        for command, readback in zip(commands, readbacks, strict=True):
            self.send([command])
            self.check.judge(self.side * readback, self.echo)
            verdicts.append(self.check.verdict)
        return verdicts

    def ignore(self, periods):
        """Move the command while the readback stays at 0. The verdicts are for the ages 1, 2, 3 and so on."""
        return self.run(range(1, periods + 1), [0] * periods)


@either_side
@pytest.mark.parametrize(("periods", "following", "overdue"), [(None, 21, 0), (0, 1, 20), (4, 5, 16), (60, 61, 0)])
def test_a_readback_is_following_then_overdue_then_limited(periods, following, overdue, side):
    link = Link(periods, side=side)
    expected = [FOLLOWING] * following + [OVERDUE] * overdue + [LIMIT[side]]
    assert link.ignore(len(expected)) == expected
    assert link.check.limit == 0


@pytest.mark.parametrize(
    ("periods", "echo_age", "following", "overdue"), [(0, 0, 1, 1), (0, 4, 5, 5), (12, 0, 13, 8), (0, 30, 31, 0)]
)
def test_with_an_echo_it_is_overdue_only_as_long_again(periods, echo_age, following, overdue):
    link = Link(periods, echo=True)
    link.run([0, -1, 0], [0, -1, 0])
    link.echo.age = echo_age
    expected = [FOLLOWING] * following + [OVERDUE] * overdue + [LIMIT[1]]
    assert link.ignore(len(expected)) == expected


def test_a_readback_that_has_never_moved_may_be_later_than_the_echo():
    assert Link(0, echo=True).ignore(22) == [FOLLOWING] + [OVERDUE] * 20 + [LIMIT[1]]


@either_side
def test_a_readback_that_equals_no_command_is_a_limit_at_once(side):
    link = Link(0, side=side)
    assert link.run([10, 10], [9.75, 9.7]) == [FOLLOWING, LIMIT[side]]
    assert link.check.limit == side * 9.7


@either_side
def test_at_a_limit_every_command_beyond_it_explains_the_readback(side):
    link = Link(2, side=side)
    assert link.run([10] * 3, [0, 0, 5])[-1] is LIMIT[side]
    assert link.run([1] * 4, [5] * 4) == [LIMIT[side]] * 3 + [OVERDUE]


@either_side
def test_a_limit_is_over_when_the_readback_follows_again(side):
    link = Link(0, side=side)
    assert link.run([10, 10, 4], [5, 5, 4]) == [LIMIT[side]] * 2 + [FOLLOWING]


@either_side
def test_a_limit_is_over_when_every_command_on_its_way_rests_at_it(side):
    link = Link(2, side=side)
    link.run([10] * 3, [0, 0, 5])
    assert link.run([5.25] * 4, [5] * 4) == [LIMIT[side]] * 3 + [FOLLOWING]


@either_side
def test_between_the_commands_on_their_way_the_limit_is_on_the_side_of_the_one_that_was_due(side):
    link = Link(2, side=side)
    link.send([10, 1])
    assert link.run([1], [5]) == [LIMIT[side]]


@either_side
def test_commands_that_are_all_on_one_side_show_the_side_of_the_limit(side):
    link = Link(2, side=side)
    link.send([1, 10, 10])
    assert link.run([10], [5]) == [LIMIT[side]]


@either_side
def test_an_output_under_a_rate_limit_is_taken_to_have_gone_on_during_the_delay(side):
    link = Link(3, side=side)
    link.send([10] * 30)
    for readback, limit in [(0.5, 2), (1, 2.5), (1, 1), (0.5, 0.5)]:
        assert link.run([10], [readback]) == [LIMIT[side]]
        assert link.check.limit == side * limit


@either_side
@pytest.mark.parametrize("periods", [0, 1, 7])
@pytest.mark.parametrize("error", [0, 0.25])
def test_the_first_move_of_the_readback_measures_the_delay(periods, error, side):
    link = Link(side=side)
    link.run([0] + [1] * periods, [0] * (periods + 1))
    assert not link.delay.measured
    link.run([1], [1 + error])
    assert (link.delay.measured, link.delay.usual, link.delay.longest) == (True, periods, periods)


def test_a_move_too_small_for_the_tolerance_measures_the_delay_only_if_it_is_exact():
    for readback, measured in [(0.125, True), (0.12, False)]:
        link = Link()
        link.run([0, 0.125, 0.125], [0, 0, readback])
        assert (link.delay.measured, link.delay.usual) == (measured, int(measured))


def test_a_readback_that_wavers_within_its_tolerance_measures_nothing():
    link = Link()
    link.run([0, 0.5, 0.5], [0, 0, 0.5 - 0.01])
    assert not link.delay.measured


@either_side
def test_a_readback_that_skips_commands_is_behind_a_cache(side):
    link = Link(side=side)
    link.run([0, 0.5, 1, 1.5, 2, 2.5], [0, 0, 0, 0, 0, 2.5])
    assert (link.delay.usual, link.delay.longest) == (2, 4)


@either_side
@pytest.mark.parametrize("periods", [0, 1])
def test_skipped_commands_that_a_limit_may_have_stopped_are_no_delay(periods, side):
    link = Link(periods, side=side)
    assert link.run([0, 1, 2, 3] + [-1] * (periods + 1), [0] * (periods + 4) + [-1])[-1] is FOLLOWING
    assert link.delay.longest == periods


def test_a_limit_that_lifts_under_a_steady_command_is_no_delay():
    link = Link(0)
    assert link.run([0, 5] + [10] * 25, [0] + [5] * 26)[-1] is LIMIT[1]
    link.run([10], [10])
    assert (link.check.verdict, link.delay.longest) == (FOLLOWING, 0)


def test_of_commands_that_repeat_the_one_nearest_the_usual_delay_has_come_back():
    link = Link(3)
    commands = [0, 1, 2, 1, 2, 1, 2, 1, 2]
    assert set(link.run(commands, [0, 0, 0, *commands[:-3]])) == {FOLLOWING}
    assert (link.delay.usual, link.delay.longest) == (3, 3)


def test_a_link_that_slows_is_measured_anew():
    link = Link()
    link.run(range(4), range(4))
    verdicts = link.run(range(4, 16), [3, 3, 3, *range(4, 13)])
    assert verdicts == [FOLLOWING, OVERDUE, OVERDUE] + [FOLLOWING] * 9
    assert (link.delay.usual, link.delay.longest) == (3, 3)


def test_prompt_readbacks_outvote_one_that_was_late():
    link = Link()
    link.run(range(10), [*range(9), 8])
    link.run([10, 11], [9, 10])
    assert (link.delay.usual, link.delay.longest) == (0, 1)


def test_a_link_that_speeds_up_is_measured_anew():
    link = Link(3)
    link.run(range(4), range(4))
    assert link.delay.usual == 0


def test_a_link_that_the_echo_shows_to_have_slowed_is_no_longer_overdue():
    link = Link(0, echo=True)
    assert link.run([0, 1, 2, 3], [0, 1, 1, 1])[-1] is OVERDUE
    link.delay.measure(2, 2)
    assert link.run([4], [2]) == [FOLLOWING]


def test_a_cache_that_appears_on_a_prompt_link_is_measured():
    link = Link()
    link.run([0, -5, -4.75, -4], [0, -5, -5, -4])
    assert link.delay.longest == 1


def test_a_command_that_has_gone_back_to_the_readback_leaves_no_age_behind():
    link = Link()
    link.run([0, 1, 0, 2], [0, 0, 0, 2])
    assert (link.delay.measured, link.delay.longest) == (True, 0)


def barely_two_periods():
    """A link on which one more short measurement would change the median from 2 to 1."""
    link = Link()
    for periods in [2] * 8 + [1] * 7:
        link.delay.measure(periods, periods)
    return link


def test_the_first_move_after_a_rest_is_measured():
    link = barely_two_periods()
    link.run([0, 1, 2, 3, 3, 3, 3, 7], [0, 0, 0, 1, 2, 3, 3, 7])
    assert link.delay.usual == 1


def test_a_skipped_command_that_equals_the_last_readback_is_no_sign_of_a_cache():
    link = barely_two_periods()
    assert set(link.run([0, 1, 2, 3, 4, 3, 1], [0, 0, 0, 1, 2, 3, 1])) == {FOLLOWING}
    assert link.delay.usual == 2


@either_side
def test_a_readback_that_stands_between_the_commands_is_limited_on_the_side_of_the_latest(side):
    link = Link(2, side=side)
    link.check.track(side * 5)
    assert link.run([10], [5]) == [LIMIT[side]]


def ignored_for(periods):
    link = Link(0)
    link.run([0, 1], [0, 1])
    link.run([10] * periods, [5] * periods)
    return link


def test_a_readback_ignores_its_commands_after_thirty_periods():
    assert [ignored_for(periods).check.ignores_commands for periods in (29, 30)] == [False, True]


@pytest.mark.parametrize("resting", [0, 3])
def test_a_readback_that_moves_to_its_command_no_longer_ignores_it(resting):
    link = ignored_for(30)
    link.run([5] * resting, [5] * resting)
    link.run([4], [4])
    link.run([10] * 29, [7] * 29)
    assert not link.check.ignores_commands


def test_a_command_that_only_rests_at_the_readback_clears_nothing_for_a_hundred_periods():
    link = ignored_for(30)
    assert link.run([5] * 100, [5] * 100).count(FOLLOWING) == 99
    assert link.check.ignores_commands
    link.run([5], [5])
    assert not link.check.ignores_commands


def test_tracking_forgets_a_limit_and_that_commands_were_ignored():
    link = ignored_for(30)
    link.check.track(5)
    assert (link.check.verdict, link.check.ignores_commands) == (FOLLOWING, False)
    assert link.run([5], [5]) == [FOLLOWING]
    link.run([10] * 29, [7] * 29)
    assert not link.check.ignores_commands
