"""Chores in virtual time, under a wall clock that steps."""

import asyncio
import time
from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace

import pytest

from bumpless.config.schedules import ScheduleConfig
from bumpless.runtime.housekeeping import Housekeeping
from bumpless.supervision.alarms import AlarmManager

SIX = datetime(2027, 1, 4, 6, tzinfo=UTC).timestamp()
HOUR, YEAR = 3600, 365 * 86_400


class Site:
    """It starts a minute before six. Whenever its event loop would wait, the time passes at once."""

    def __init__(self):
        self.monotonic_s, self.offset_s, self.ran = 0.0, SIX - 60, []
        self.alarm_manager = AlarmManager(time.time, lambda _: None)
        self.chores = Housekeeping(self.alarm_manager)

    def wall(self):
        return self.monotonic_s + self.offset_s

    def wait(self, timeout):
        self.monotonic_s += timeout
        return []

    async def note(self, what):
        self.ran.append((what, round(self.wall() - SIX)))

    def plan(self, *crons):
        self.chores.forget("schedule")
        for cron in crons:
            trigger = ScheduleConfig(setpoint=1.0, cron=cron, timezone="UTC").trigger()
            self.chores.when(trigger, "schedule", partial(self.note, cron), cron)

    async def step(self, step_s, then_s=5):
        self.offset_s += step_s
        await asyncio.sleep(then_s)

    def alarms(self):
        return {alarm.id: alarm.message for alarm in self.alarm_manager.alarms() if alarm.active}


@pytest.fixture
async def site(monkeypatch):
    site, events = Site(), asyncio.get_running_loop()
    with monkeypatch.context() as patch:
        clocks = SimpleNamespace(time=site.wall, monotonic=lambda: site.monotonic_s)
        patch.setattr("bumpless.runtime.housekeeping.time", clocks)
        patch.setattr(events, "time", clocks.monotonic)
        patch.setattr(events._selector, "select", site.wait)
        yield site


@pytest.mark.parametrize("step_s", [-HOUR, 10 * YEAR])
async def test_a_periodic_chore_keeps_its_period_whatever_the_wall_clock_does(site, step_s):
    async with site.chores:
        site.chores.every(10, "history", partial(site.note, "flush"))
        await asyncio.sleep(15)
        await site.step(step_s, 20)
    assert [at for _, at in site.ran] == [-50, step_s - 40, step_s - 30]


async def test_a_slow_chore_skips_turns_and_ends_although_it_is_forgotten(site):
    async def slow():
        await asyncio.sleep(25)
        await site.note("done")

    async with site.chores:
        site.chores.every(10, "slow", slow)
        await asyncio.sleep(45)
        site.chores.forget("slow")
    assert [at + 60 for _, at in site.ran] == [35, 65]


async def test_an_attempt_returns_its_problem_which_is_an_alarm_until_a_success(site):
    async def fail():
        raise OSError("no space")

    assert await site.chores.attempt("history", fail) == "the history job failed: no space"
    assert site.alarms() == {"service.History": "the history job failed: no space"}
    assert await site.chores.attempt("history", partial(site.note, "")) == ""
    assert (site.alarms(), site.chores.failures) == ({}, {"history": 1})


async def test_times_that_a_small_step_passes_over_run_late_in_their_order(site):
    async with site.chores:
        site.plan("2 6 * * *", "0 6 * * *")
        await site.step(240)
    assert (site.ran, site.alarms()) == ([("0 6 * * *", 181), ("2 6 * * *", 181)], {})


@pytest.mark.parametrize("steps_s", [[HOUR], [-HOUR, 2 * HOUR], [10 * YEAR + HOUR]])
async def test_a_time_that_a_large_step_passes_over_raises_an_alarm(site, steps_s):
    async with site.chores:
        site.plan("0 6 * * *")
        for step_s in steps_s:
            await site.step(step_s)
    assert site.ran == []
    assert "0 6 * * * at 2027-01-04 06:00 UTC" in site.alarms()["service.ScheduleMissed"]


async def test_a_time_that_passes_during_a_stall_raises_an_alarm(site):
    async with site.chores:
        site.plan("0 6 * * *")
        site.monotonic_s += HOUR
        await asyncio.sleep(5)
    assert (site.ran, list(site.alarms())) == ([], ["service.ScheduleMissed"])


async def test_a_time_does_not_run_twice_but_one_that_is_new_runs(site):
    async with site.chores:
        site.plan("0-2 6 * * *")
        await asyncio.sleep(150)
        await site.step(-200)
        site.plan("0-2 6 * * *", "1 6 * * *")
        await asyncio.sleep(300)
        await site.step(-HOUR)
        await site.step(2 * HOUR)
    assert site.ran == [("0-2 6 * * *", 0), ("0-2 6 * * *", 60), ("1 6 * * *", 60), ("0-2 6 * * *", 120)]
    assert site.alarms() == {}


async def test_schedules_go_on_when_a_clock_that_leapt_ahead_is_put_right(site):
    async with site.chores:
        site.plan("* * * * *")
        await site.step(10 * YEAR + 10)
        await site.step(-10 * YEAR - 10, 120)
    assert [at for _, at in site.ran] == [10 * YEAR - 49, 0, 60]


async def test_planning_anew_just_as_a_time_is_due_runs_it_once(site):
    async with site.chores:
        site.plan("0 6 * * *")
        await asyncio.sleep(59.5)
        site.monotonic_s += 1  # a reload holds the event loop over the time
        for _ in range(5):
            site.plan("0 6 * * *")
            await asyncio.sleep(0.5)
    assert [what for what, _ in site.ran] == ["0 6 * * *"]
