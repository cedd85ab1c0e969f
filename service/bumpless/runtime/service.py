"""The service: it owns every task, and is the one desk that all commands pass."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager
from functools import partial

from bumpless.access import Accounts, Actor
from bumpless.choices import choose_from
from bumpless.config import Config, Mode
from bumpless.config.alarms import Priority
from bumpless.config.network import Role
from bumpless.desk import Entry
from bumpless.errors import BumplessError
from bumpless.loop import Command, RefusedError, SetMode, SetSetpoint, Snapshot
from bumpless.pki import pki_of
from bumpless.runtime import systemd
from bumpless.runtime.assessor import Assessor
from bumpless.runtime.cycle import Observer
from bumpless.runtime.doors import Doors
from bumpless.runtime.fleet import Fleet
from bumpless.runtime.hangs import breaking_hangs
from bumpless.runtime.housekeeping import Housekeeping
from bumpless.runtime.interpreter import building, kind_to_cycles
from bumpless.runtime.keeper import Keeper
from bumpless.runtime.orders import describe
from bumpless.runtime.recorder import FLUSH_PERIOD_S, Recorder
from bumpless.runtime.station import Shared
from bumpless.runtime.tasks import in_background
from bumpless.runtime.watcher import make_board
from bumpless.runtime.workers import Workers
from bumpless.status import Health, Status
from bumpless.store import CheckpointStore, HistoryStore
from bumpless.store.lock import claim
from bumpless.web import Sessions

log = logging.getLogger(__name__)

PROGRAM = Actor("program", Role.ENGINEER, "Python")
SCHEDULE = Actor("schedule", Role.OPERATOR, "configuration")

_RETENTION_PERIOD_S = 3600.0
_FIXED_TABLES = ("service", "http", "server", "history")


class Service:
    def __init__(
        self, config: Config, observer: Observer | None = None, reread: Callable[[], Config] | None = None
    ) -> None:
        """Nothing is opened until `run`. `reread` gives the configuration for a reload."""
        self.config = config
        self.accounts = Accounts(config.users)
        self.archive = Recorder(HistoryStore(config.service.state_dir), config.history)
        self.buttons: dict[str, Callable[[], Awaitable[None]]] = {}
        self.last_actor: dict[str, Actor] = {}
        """Who gave each loop its last command."""
        self.started = asyncio.Event()

        pki = pki_of(config)
        self._reread = reread
        self._board = make_board(self.archive)
        self.archive.report_to(self._board)
        self._housekeeping = Housekeeping(self._board)
        self._keeper = Keeper(CheckpointStore(config.service.state_dir))
        self._workers = Workers()
        self._assessor = Assessor(self, self._housekeeping, self._workers, self.started)
        self._fleet = Fleet(
            self._keeper, Shared(pki, self._board, self.archive, self._workers, self._save_soon, observer)
        )
        self._tasks: asyncio.TaskGroup
        self._reloading = asyncio.Lock()
        self.sessions = Sessions()
        self._doors = Doors(self, self.sessions, pki, self._housekeeping)

    @property
    def http_url(self) -> str:
        return self._doors.http_url

    @property
    def server_url(self) -> str:
        return self._doors.server_url

    async def run(self, stop: asyncio.Event) -> None:
        """Control until `stop` is set. Then hand every loop back, close the links and save."""
        async with AsyncExitStack() as stack:
            stack.callback(claim(self.config.service.state_dir).release)
            stack.enter_context(kind_to_cycles())
            await self._revive()
            stack.push_async_callback(self._save, None)
            stack.push_async_callback(self._workers.close)
            await stack.enter_async_context(self._housekeeping)
            stack.callback(self.archive.stop)
            self._plan_chores()
            stack.enter_context(breaking_hangs())
            async with in_background([systemd.feed_watchdog(self.status)]) as self._tasks:
                with building():
                    await self._fleet.deploy(self.config)
                    await stack.enter_async_context(self._doors.open())
                self._fleet.start(self._tasks)
                log.info("Running %d loop(s). The operator page is at %s", len(self.config.loops), self.http_url)
                systemd.notify("READY=1")
                self.started.set()
                await stop.wait()
                systemd.notify("STOPPING=1")
                async with self._reloading:
                    self.started.clear()
                    await self._fleet.stop()

    async def command(self, loop: str, command: Command, actor: Actor = PROGRAM) -> None:
        """Authorise, validate, audit and carry out a command. When this returns, it will survive a restart."""
        async with self._reloading:
            if loop not in self._keeper.loops:
                raise RefusedError(f"There is no loop {loop!r}; it {choose_from(loop, list(self._keeper.loops))}")
            target, order = self._keeper.loops[loop], describe(command, self.latest(loop)[0])
            with self._audited(actor, order.role, loop, *order[1:]):
                if command == SetMode(Mode.SHADOW) and self.config.devices[target.config.device].lockstep:
                    raise RefusedError("Shadow mode writes no heartbeat, so a plant in lock-step would stand still.")
                target.apply(command)
            self.last_actor[loop] = actor
            self._fleet.republish(target)
        await self._save([loop])

    async def acknowledge(
        self, alarm: str, actor: Actor = PROGRAM, occurrence: str | None = None, comment: str = ""
    ) -> None:
        with self._audited(actor, Role.OPERATOR, alarm, "Acknowledge", "", comment):
            self._board.acknowledge(alarm, occurrence, actor.name, comment)
        await self._save([])

    async def reload(self, actor: Actor = PROGRAM) -> str:
        """Take up the configuration anew, and say what changed. A bad one raises, and changes nothing."""
        async with self._reloading:
            with self._audited(actor, Role.ENGINEER, "service", "Reload", "", ""):
                if self._reread is None or not self.started.is_set():
                    raise RefusedError("This service has no configuration file to reload.")
                old, new = self.config, await asyncio.to_thread(self._reread)
                if fixed := [f"[{name}]" for name in _FIXED_TABLES if getattr(old, name) != getattr(new, name)]:
                    raise RefusedError(f"A change of {' or '.join(fixed)} needs a restart.")
                outdated = self._fleet.outdated(new)
                await self._keeper.save(outdated)  # what cannot be saved must not be taken down
            with building():
                async with self._doors.changing(old, new, outdated):
                    await self._fleet.retire(outdated, partial(self._save, outdated))
                    self.config, self.accounts.users = new, new.users
                    await self._revive()
                    await self._fleet.deploy(new)
                    self._fleet.start(self._tasks)
            self._plan_schedules()
            self._assessor.plan(outdated)
        changed = [name for name in outdated if name in new.loops]
        summary = (
            f"Reloaded: {len(new.loops.keys() - old.loops.keys())} loop(s) added, {len(changed)} changed, "
            f"{len(outdated) - len(changed)} removed, {len(old.loops) - len(outdated)} untouched."
        )
        log.info("%s", summary)
        return summary

    def status(self) -> Status:
        stations = list(self._fleet.stations.values())
        return Status(
            tuple(station.link.status() for station in stations),
            tuple(cycle.status() for station in stations for cycle in list(station.cycles.values())),
            dict(self._housekeeping.failures),
            self._board.alarms(),
            self.health(),
        )

    def health(self) -> Mapping[str, Health]:
        return self._assessor.health

    def latest(self, loop: str) -> tuple[Snapshot, float]:
        return self._fleet.latest(loop)

    async def _revive(self) -> None:
        """Make the loops that the configuration has and the service does not."""
        for warning in self.config.warnings():
            log.warning("%s", warning)
        keeper = self._keeper
        missing = {name: loop for name, loop in self.config.loops.items() if name not in keeper.loops}
        keeper.loops |= await asyncio.to_thread(keeper.revive, missing)
        if keeper.loss:
            self._board.announce("service.StateLost", "service", Priority.HIGH, keeper.loss)
            keeper.loss = ""

    @contextmanager
    def _audited(self, actor: Actor, role: Role, subject: str, what: str, before: str, after: str) -> Iterator[None]:
        entry = Entry(time.time(), actor.name, actor.door, subject, what, before, after)
        try:
            actor.require(role)
            yield
        except BumplessError as error:
            self.archive.note(entry._replace(refusal=str(error)))
            raise
        self.archive.note(entry)
        log.info("%s: %s by %s (%s)", subject, f"{what} {str(after)!r}" if after else what, actor.name, actor.door)

    async def _save(self, loops: list[str] | None) -> None:
        """Save some loops and the audit trail, or with None everything.

        A failing disk raises an alarm here, not an error: it must not stop anyone from taking a loop out of auto.
        """
        if loops != []:
            await self._housekeeping.attempt("checkpoint", partial(self._keeper.save, loops))
        await self._housekeeping.attempt("history", partial(self.archive.flush, samples=loops is None))

    def _save_soon(self, loop: str) -> None:
        self._housekeeping.soon("checkpoint", partial(self._keeper.save, [loop]))

    def _plan_chores(self) -> None:
        chores = self._housekeeping
        chores.every(self.config.service.checkpoint_period_s, "checkpoint", self._keeper.save)
        chores.every(FLUSH_PERIOD_S, "history", self.archive.flush)
        chores.every(_RETENTION_PERIOD_S, "retention", self.archive.forget)
        chores.soon("retention", self.archive.forget)
        self._plan_schedules()
        self._assessor.plan()

    def _plan_schedules(self) -> None:
        self._housekeeping.forget("schedule")
        for name, loop in self.config.loops.items():
            for each in loop.schedules:
                command = SetSetpoint(each.measurement, each.setpoint, each.ramp_s)
                chore = partial(self.command, name, command, SCHEDULE)
                self._housekeeping.when(
                    each.trigger(), "schedule", chore, f"{name}.{each.measurement}.SP = {each.setpoint:g}"
                )
