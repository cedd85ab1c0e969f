"""The service: it owns every task, and is the one desk that all commands pass."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from bumpless.common.errors import BumplessError, InputError
from bumpless.common.suggestions import choose_from
from bumpless.common.tags import TagUse
from bumpless.common.tasks import in_background
from bumpless.config import Config, DeviceConfig, Mode
from bumpless.config.alarms import Priority
from bumpless.config.network import Role
from bumpless.field import Link
from bumpless.loop import Command, Loop, RefusedError, SetMode, SetSetpoint, Snapshot
from bumpless.runtime import systemd
from bumpless.runtime.assessor import Assessor
from bumpless.runtime.checkpointing import Keeper
from bumpless.runtime.commands import describe
from bumpless.runtime.cycle import Observer
from bumpless.runtime.device import Shared
from bumpless.runtime.devices import Fleet
from bumpless.runtime.gc_tuning import building, kind_to_cycles
from bumpless.runtime.housekeeping import Housekeeping
from bumpless.runtime.monitoring import Watcher, make_board
from bumpless.runtime.recorder import FLUSH_PERIOD_S, Recorder
from bumpless.runtime.reloading import Reload
from bumpless.runtime.servers import Doors
from bumpless.runtime.workers import Workers
from bumpless.security.certificates import pki_of
from bumpless.security.users import Accounts, Actor
from bumpless.store import CheckpointStore, HistoryStore
from bumpless.store.lock import claim
from bumpless.supervision.alarms import NOT_KEPT
from bumpless.supervision.interface import Entry
from bumpless.supervision.status import Health, Status
from bumpless.web import Sessions

log = logging.getLogger(__name__)

PROGRAM = Actor("program", Role.ENGINEER, "Python")
SCHEDULE = Actor("schedule", Role.OPERATOR, "configuration")

_RETENTION_PERIOD_S = 3600.0
_FIXED_TABLES = ("service", "http", "server")


class Service:
    def __init__(
        self,
        config: Config,
        observer: Observer | None = None,
        reread: Callable[[], Config] | None = None,
        source: Path | None = None,
    ) -> None:
        """Nothing is opened until `run`. `reread` gives the configuration for a reload, and `source` is its file."""
        self.config = config
        self.accounts = Accounts(config.users)
        self.archive = Recorder(HistoryStore(config.service.state_dir), config.history)
        self.buttons: dict[str, Callable[[], Awaitable[None]]] = {}
        self.last_actor: dict[str, Actor] = {}
        """Who gave each loop its last command."""
        self.started = asyncio.Event()
        self.sessions = Sessions()

        self._pki = pki_of(config)
        self._reread = reread
        self._board = make_board(self.archive)
        self.archive.report_to(self._board)
        self._housekeeping = Housekeeping(self._board)
        self._workers = Workers()
        self._watcher = Watcher(self._board, self.archive, self._save_soon)
        self._fleet = Fleet(Shared(self._make_link, self._watcher, self._workers, observer))
        self._keeper = Keeper(CheckpointStore(config.service.state_dir), self._fleet)
        self._assessor = Assessor(self, self._housekeeping, self._workers, self.started)
        self._doors = Doors(self, self.sessions, self._pki, self._housekeeping, source)
        self._tasks: asyncio.TaskGroup
        self._reloading = asyncio.Lock()
        self._to_save: set[str] = set()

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
            stack.push_async_callback(self._save_everything)
            stack.push_async_callback(self._workers.close)
            await stack.enter_async_context(self._housekeeping)
            stack.callback(self.archive.stop)
            async with in_background([systemd.feed_watchdog(self.status)]) as self._tasks:
                with building():
                    await self._deploy()
                    await stack.enter_async_context(self._doors.open())
                self._plan_chores()
                for station in self._fleet.stations.values():
                    self._tasks.create_task(station.run())
                log.info("Running %d loop(s). The operator page is at %s", len(self.config.loops), self.http_url)
                systemd.notify("READY=1")
                self.started.set()
                await stop.wait()
                systemd.notify("STOPPING=1")
                async with self._reloading:
                    self.started.clear()
                    await self._fleet.stop()

    async def command(self, loop: str, command: Command, actor: Actor = PROGRAM) -> str:
        """Authorise, validate, audit and carry out a command.

        Return "" if it will survive a restart. Otherwise it is in force all the same, and a warning is returned.
        """
        self._require_loop(loop)
        order = describe(command, self.latest(loop)[0])
        with self._audited(actor, order.role, loop, *order[1:]):
            if command == SetMode(Mode.SHADOW) and self.config.devices[self.config.loops[loop].device].lockstep:
                raise RefusedError("Shadow mode writes no heartbeat, so a plant in lock-step would stand still.")
            await self._change(loop, lambda target: target.apply(command))
        self.last_actor[loop] = actor
        if problem := await self._save([loop]):
            return f"The command is in force, but was not saved, so a restart would lose it: {problem}"
        return ""

    async def acknowledge(
        self, alarm: str, actor: Actor = PROGRAM, occurrence: str | None = None, comment: str = ""
    ) -> None:
        with self._audited(actor, Role.OPERATOR, alarm, "Acknowledge", "", comment):
            self._board.acknowledge(alarm, occurrence, actor.name, comment)
        loop, _, condition = alarm.rpartition(".")
        if condition == NOT_KEPT and loop in self._fleet.loops:
            await self._change(loop, lambda target: target.incidents.dismiss_not_kept())
            await self._save([loop], commanded=False)
        else:
            await self._save([])

    async def reload(self, actor: Actor = PROGRAM) -> str:
        """Take up the configuration anew, and say what became of each loop. A bad one raises, and changes nothing."""
        async with self._reloading:
            with self._audited(actor, Role.ENGINEER, "service", "Reload", "", ""):
                old, new = self.config, await self._read_anew()
                reload = Reload(self._fleet, self._keeper, old, new)
                await self._save(reload.removed + reload.changed, commanded=False)
                await reload.prepare(self._tasks)
            async with self._doors.changing(old, new), self._fleet.exclusive():
                winding_down = self._tasks.create_task(reload.apply())
                self.config = new
                self.accounts.users = new.users
                self.archive.reconfigure(new.history)
                self._plan_schedules()
                self._assessor.plan(reload.removed + reload.changed)
                self._announce_configuration()
            problem = await self._save(reload.added + reload.changed, commanded=False)
            await asyncio.shield(winding_down)
        lines = reload.report()
        for line in lines:
            log.info("%s", line)
        if problem:
            lines.append(f"The loops' new state was not saved: {problem}")
        return "\n".join(lines)

    def status(self) -> Status:
        stations = self._fleet.stations.values()
        return Status(
            tuple(station.link.status() for station in stations),
            tuple(cycle.status() for station in stations for cycle in station.cycles.values()),
            dict(self._housekeeping.failures),
            self._board.alarms(),
            self.health(),
        )

    def health(self) -> Mapping[str, Health]:
        return self._assessor.health

    def latest(self, loop: str) -> tuple[Snapshot, float]:
        return self._fleet.latest(loop)

    def _make_link(self, name: str, config: DeviceConfig, uses: Sequence[TagUse]) -> Link:
        return Link(name, config, uses, self._pki)

    async def _deploy(self) -> None:
        config, fleet = self.config, self._fleet
        loops = await self._keeper.revive(config.loops, config)
        devices = dict.fromkeys(loop.device for loop in config.loops.values())
        fleet.deploy(loops, {device: fleet.new_station(device, config) for device in devices})
        self._watcher.configure(config, loops)
        self._announce_configuration()
        await self._housekeeping.attempt("checkpoint", self._keeper.save)

    def _announce_configuration(self) -> None:
        for warning in self.config.warnings(time.get_clock_info("monotonic").resolution):
            log.warning("%s", warning)
        if self._keeper.loss:
            self._board.announce("service.StateLost", "service", Priority.HIGH, self._keeper.loss)
            self._keeper.loss = ""

    async def _read_anew(self) -> Config:
        if self._reread is None or not self.started.is_set():
            raise RefusedError("This service has no configuration file to reload.")
        try:
            new = await asyncio.to_thread(self._reread)
        except BumplessError:
            raise
        except (Exception, SystemExit) as error:  # a plug-in's code runs here too
            raise InputError(f"The configuration cannot be read: {error!r}") from error
        if fixed := [f"[{name}]" for name in _FIXED_TABLES if getattr(self.config, name) != getattr(new, name)]:
            raise RefusedError(f"A change of {' or '.join(fixed)} needs a restart.")
        return new

    def _require_loop(self, name: str) -> None:
        if name not in self._fleet.loops:
            raise RefusedError(f"There is no loop {name!r}; it {choose_from(name, list(self._fleet.loops))}")

    async def _change(self, name: str, change: Callable[[Loop], None]) -> None:
        def change_and_show(loop: Loop) -> Snapshot:
            change(loop)
            return loop.snapshot()

        snapshot = await self._fleet.use(name, change_and_show)
        self._require_loop(name)
        if snapshot:
            self._fleet.republish([snapshot])

    @contextmanager
    def _audited(self, actor: Actor, role: Role, subject: str, what: str, before: str, after: str) -> Iterator[None]:
        entry = Entry(time.time(), actor.name, actor.door, subject, what, before, after)
        try:
            self.accounts.as_of_now(actor).require(role)
            yield
        except BumplessError as error:
            self.archive.note(entry._replace(refusal=str(error)))
            raise
        self.archive.note(entry)
        log.info("%s: %s by %s (%s)", subject, f"{what} {str(after)!r}" if after else what, actor.name, actor.door)

    async def _save(self, loops: list[str], *, commanded: bool = True) -> str:
        """Save some loops and the audit trail, and return why the loops could not be saved.

        A failing disk raises an alarm here, not an error: it must not stop anyone from taking a loop out of auto.
        """
        save = partial(self._keeper.save, loops, commanded=commanded)
        problem = await self._housekeeping.attempt("checkpoint", save) if loops else ""
        with suppress(BumplessError):  # the entries wait for the history job, which raises the alarm
            await self.archive.flush(samples=False)
        return problem

    async def _save_everything(self) -> None:
        if self._fleet.loops:
            await self._housekeeping.attempt("checkpoint", self._keeper.save)
            await self._housekeeping.attempt("history", self.archive.flush)

    def _save_soon(self, loop: str) -> None:
        async def save_those_due() -> None:
            names, self._to_save = self._to_save, set()
            await self._keeper.save(names, commanded=False)

        if not self._to_save:
            self._housekeeping.soon("checkpoint", save_those_due)
        self._to_save.add(loop)

    def _plan_chores(self) -> None:
        chores, service = self._housekeeping, self.config.service
        # A checkpoint also tells the next start when the loop last ran.
        period_s = min(service.checkpoint_period_s, max(service.resume_within_s / 3, 1.0))
        chores.every(period_s, "checkpoint", self._keeper.save)
        chores.every(FLUSH_PERIOD_S, "history", self.archive.flush)
        chores.every(_RETENTION_PERIOD_S, "retention", self.archive.forget)
        chores.soon("retention", self.archive.forget)
        self._plan_schedules()
        self._assessor.plan()

    def _plan_schedules(self) -> None:
        self._housekeeping.forget("schedule")
        for name, loop in self.config.loops.items():
            for each in loop.schedules:
                chore = partial(self._scheduled, name, SetSetpoint(each.measurement, each.setpoint, each.ramp_s))
                what = f"{name}.{each.measurement}.SP = {each.setpoint:g}"
                self._housekeeping.when(each.trigger(), "schedule", chore, what)

    async def _scheduled(self, loop: str, command: Command) -> None:
        await self.command(loop, command, SCHEDULE)
