"""Work that may come late. Nothing that control depends on belongs here.

Periodic chores run on the monotonic clock. Only those for set times follow the wall clock.
"""

import asyncio
import logging
import time
from collections import defaultdict
from datetime import UTC, datetime
from typing import NoReturn, Self

from bumpless.common.errors import BumplessError
from bumpless.config.alarms import Priority
from bumpless.config.schedules import Trigger
from bumpless.runtime.timetable import LATEST_S, Appointment, Chore, Firing, Timetable
from bumpless.supervision.alarms import AlarmManager

log = logging.getLogger(__name__)

_LOOK_PERIOD_S = 1.0
_SHORTEST_WAIT_S = 0.01
_SMALLEST_STEP_S = 1.0
_MOST_NAMED = 5


class Housekeeping:
    """Each chore has an alarm under its name, which stands from a failure until the next success.

    Chores are planned inside `async with`. Its end waits for those that have begun, and begins no more.
    """

    def __init__(self, alarm_manager: AlarmManager) -> None:
        self._alarm_manager = alarm_manager
        self._timetable: Timetable
        self._clock: asyncio.Task[NoReturn]
        self._timers: dict[str, list[asyncio.Task[NoReturn]]] = defaultdict(list)
        self._running: set[asyncio.Task[str]] = set()
        self._closing = False
        self._problems: dict[str, str] = {}
        self.failures: dict[str, int] = {}

    async def __aenter__(self) -> Self:
        self._timetable = Timetable(time.time())
        self._clock = asyncio.create_task(self._follow_clock(time.time(), time.monotonic()))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._closing = True
        timers = [self._clock, *(timer for named in self._timers.values() for timer in named)]
        for timer in timers:
            timer.cancel()
        await asyncio.wait([*timers, *self._running])
        if not self._clock.cancelled():
            self._clock.result()

    def every(self, period_s: float, name: str, chore: Chore) -> None:
        """Run a chore after each period. One that is still running skips its turn."""
        self.failures.setdefault(name, 0)
        if not self._closing:
            self._timers[name].append(asyncio.create_task(self._repeat(period_s, name, chore)))

    def soon(self, name: str, chore: Chore) -> None:
        self.failures.setdefault(name, 0)
        if not self._closing:
            self._begin(name, chore)

    def when(self, trigger: Trigger, name: str, chore: Chore, what: str = "") -> None:
        """Run a chore at set times. `what` says what it does, for the alarm if it is missed.

        A time before the start is left out: after a restart it would undo what an operator has done since.
        """
        self.failures.setdefault(name, 0)
        self._timetable.add(Appointment(trigger, name, chore, what or name))

    def forget(self, name: str) -> None:
        """Plan a chore no more. If it is planned again with no `await` between, none of its set times is lost."""
        self._timetable.remove(name)
        for timer in self._timers.pop(name, []):
            timer.cancel()

    async def attempt(self, name: str, chore: Chore) -> str:
        """Run a chore now. Return what went wrong, or "" if nothing did."""
        problem = ""
        try:
            await chore()
        except Exception as error:
            problem = f"the {name} job failed: {error}"
            self.failures[name] = self.failures.get(name, 0) + 1
            if problem != self._problems.get(name):
                log.error("The %s job failed: %s", name, error, exc_info=not isinstance(error, BumplessError))
        self._problems[name] = problem
        self._alarm_manager.set(f"service.{name.title()}", "service", Priority.MEDIUM, problem)
        return problem

    def _begin(self, name: str, chore: Chore) -> asyncio.Task[str]:
        task = asyncio.create_task(self.attempt(name, chore))
        self._running.add(task)
        task.add_done_callback(self._running.discard)
        return task

    async def _repeat(self, period_s: float, name: str, chore: Chore) -> NoReturn:
        due_s = time.monotonic() + period_s
        while True:
            await asyncio.sleep(due_s - time.monotonic())
            await asyncio.wait([self._begin(name, chore)])  # forgetting the chore must not cancel this run
            skipped = max(0, (time.monotonic() - due_s) // period_s)
            due_s += (1 + skipped) * period_s

    async def _follow_clock(self, looked_at: float, looked_s: float) -> NoReturn:
        while True:
            wait_s = min(self._timetable.next_due - looked_at, _LOOK_PERIOD_S)
            await asyncio.sleep(max(wait_s, _SHORTEST_WAIT_S))
            now, now_s = time.time(), time.monotonic()
            step_s = (now - looked_at) - (now_s - looked_s)
            if abs(step_s) > _SMALLEST_STEP_S:
                log.warning("The wall clock has stepped by %+.0f s. Control does not depend on it.", step_s)
                self._timetable.clock_stepped(looked_at + step_s)
            looked_at, looked_s = now, now_s
            due, missed = self._timetable.look(now)
            for _, appointment in due:
                self._begin(appointment.name, appointment.chore)
            if missed:
                self._announce(missed)

    def _announce(self, missed: list[Firing]) -> None:
        named = [f"{each.what} at {datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC" for at, each in missed]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [f"and {len(named) - _MOST_NAMED} more"]
        message = (
            f"A schedule did not run, because the clock stepped or the service stood still until over {LATEST_S} s "
            f"past its time: {', '.join(named)}. Give the command yourself if it is still wanted."
        )
        log.error("%s", message)
        self._alarm_manager.announce("service.ScheduleMissed", "service", Priority.MEDIUM, message)
