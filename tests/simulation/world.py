"""The real service, with its loops, commands, reloads and store, against the emulated PLC in virtual time.

Each public method of `World` is something that can happen to it.
"""

import asyncio
import math
import os
import random
import shutil
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from bumpless.common.errors import BumplessError
from bumpless.config import Mode
from bumpless.loop import FreezeLearning, RefusedError, ResetTrip, SetManual, SetMode, SetSetpoint, State, Tune
from bumpless.runtime import Service
from bumpless.store import StoreError
from bumpless.store.database import Database
from tests.simulation.plant import Network, Plc
from tests.simulation.referee import Referee
from tests.simulation.settings import Counting
from tests.simulation.virtual_time import run_in_virtual_time

IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
UNSEEN_S = 25
REWIRING = {"plug_in"}


@asynccontextmanager
async def no_http(*_):
    yield "http://127.0.0.1:0"


def simulate(file, story, hold_beats=30, noise=0.0):
    """Start a service from `file`, and await `story(world)`. Raises `BrokenPromiseError`."""

    async def main():
        world = World(Path(folder), file, hold_beats, noise)
        with ExitStack() as stack:
            for replacement in world.replacements():
                stack.enter_context(replacement)
            scanning = asyncio.create_task(world.scan_for_ever())
            try:
                await world.start()
                result = await story(world)
            finally:
                await world.stop()
                scanning.cancel()
        world.referee.raise_complaints()
        return result

    with TemporaryDirectory(dir=IN_MEMORY) as folder, patch("bumpless.field.link.random", random.Random(0)):
        return run_in_virtual_time(main)


class World:
    def __init__(self, folder, file, hold_beats, noise):
        self.folder, self.file, self.running = folder, file, file
        self.plc = Plc("urn:plc:0", hold_beats, noise)
        self.referee = Referee(self)
        self.cut = self.busy = self.disk_fails = self.state_lost = self.clock_hid_an_outage = False
        self.lag_s = 0.0
        self.spoilt = set()
        self.service = self._run = None
        self.reloading = 0
        self._hold_beats = hold_beats
        self._clock = asyncio.get_running_loop()
        self._under_way = set()
        self._acted_s = self._limited_s = 0.0
        self._frozen_until_s = 0.0
        self._slowed_s = self._blind_kill_s = -math.inf
        self._unsaved = False

    def replacements(self):
        transaction = Database.transaction

        def failing(database):
            if self.disk_fails:
                self._unsaved = True
                raise StoreError("the disk is full")
            return transaction(database)

        yield patch("bumpless.runtime.servers.serve_http", no_http)
        yield patch("bumpless.field.link.Session.open", lambda *arguments: self._network.open(*arguments))
        yield patch.object(Database, "transaction", failing)
        yield patch.object(Counting, "broken", False)

    # What can be seen

    @property
    def is_up(self):
        return self.service is not None and self.service.started.is_set()

    @property
    def loop(self):
        return self.service.latest("A")[0]

    @property
    def alarms(self):
        return {alarm.id: alarm.message for alarm in self.service.status().alarms if alarm.active}

    @property
    def quiet_s(self):
        return self._clock.time() - self._acted_s

    @property
    def killed_before_it_saw_the_delay(self):
        """Without an echo, a restart relies on the delay that was last saved. The manual says so."""
        return self._clock.time() - self._blind_kill_s < 2 * UNSEEN_S

    def __getitem__(self, tag):
        return self.plc.unit("A").memory[tag].value

    def working_setpoint(self, name):
        return self.service._devices.loops[name].snapshot().measurements[0].working_setpoint

    def gain(self, name):
        return self.service.config.loops[name].controller.settings.gain

    async def scan_for_ever(self):
        await asyncio.sleep(0.37)
        while True:
            if self._clock.time() >= self._frozen_until_s:
                self.plc.scan()
                self.referee.look()
            await asyncio.sleep(max(1.0, self._frozen_until_s - self._clock.time()))

    async def wait(self, duration_s):
        await asyncio.sleep(duration_s)
        if self._run and self._run.done():
            self._run.result()
            self.referee.require("the service ended by itself", False)
        for task in [task for task in self._under_way if task.done()]:
            self._under_way.remove(task)
            task.result()
        self.referee.raise_complaints()

    def begin(self, event, *arguments):
        """Let something happen without waiting for its answer."""
        self._under_way.add(asyncio.create_task(getattr(self, event)(*arguments)))

    def note_event(self):
        self._acted_s = self._clock.time()

    # The service's life

    async def start(self):
        if self.service:
            return
        self._note_edits(self.running, self.file)
        self.running, self._network, self._stop = self.file, Network(self), asyncio.Event()
        for name in self.file.names:
            self.referee.account(name).last = None
            self.referee.account(name).may_fall_back |= self._unsaved
        self.service = Service(self.file.config(self.folder), reread=self._reread)
        self._run = asyncio.create_task(self.service.run(self._stop))
        started = asyncio.create_task(self.service.started.wait())
        await asyncio.wait([self._run, started], return_when=asyncio.FIRST_COMPLETED)
        started.cancel()

    async def stop(self):
        if self.service:
            await asyncio.gather(*self._under_way)
            self._stop.set()
            await asyncio.wait_for(self._run, 60)
            self.service = self._run = None

    async def kill(self):
        """Keep the state folder as it is this instant, and cut the service off from everything."""
        if self.service:
            if not self.running.echo and self._clock.time() - self._slowed_s < UNSEEN_S:
                self._blind_kill_s = self._clock.time()
            state, kept = self.folder / "state", self.folder / "kept"
            shutil.copytree(state, kept)
            self._network.dead = True
            self.service = None
            await asyncio.gather(*self._under_way, return_exceptions=True)
            self._under_way.clear()
            self._stop.set()
            await asyncio.wait_for(self._run, 60)
            self._run = None
            shutil.rmtree(state)
            kept.rename(state)

    async def restart(self, how, down_s):
        await getattr(self, how)()
        await asyncio.sleep(min(down_s, 60))
        if down_s > 60:  # by now the plant is at rest, and need not be simulated
            self._frozen_until_s = self._clock.time() + down_s - 62
            await asyncio.sleep(down_s - 60)
        await self.start()

    async def lose_state(self, how):
        await self.kill()
        path = self.folder / "state/checkpoints.sqlite"
        if path.exists():
            path.unlink() if how == "deleted" else path.write_bytes(b"" if how == "emptied" else b"damage" * 1000)
            for name in self.file.names:
                self.referee.limit_mode(name, Mode.SHADOW)
            self.state_lost = True
        await self.start()
        if self.state_lost:
            self.referee.require("state was lost with no alarm", "service.StateLost" in self.alarms or self._unsaved)
            await asyncio.sleep(3)
            self.referee.look()
            self.state_lost = False

    async def reload(self, key, value):
        self.file = self.file._replace(**{key: value})
        if not self.is_up:
            return None
        service, before = self.service, self.loop
        self.reloading += 1
        try:
            report = await service.reload()
        finally:
            self.reloading -= 1
        if service is self.service and key not in REWIRING and not self._under_way - {asyncio.current_task()}:
            steps = before.parameters.get("steps", 0)
            kept = (
                self.loop.parameters.get("steps", steps) >= steps or Counting.broken or self.loop.trips != before.trips
            )
            self.referee.require("a reload lost what was learned", kept)
        return report

    def _reread(self):
        service, file = self.service, self.file
        config = file.config(self.folder)

        async def follow():
            while service is self.service and service.config.devices is not config.devices:
                await asyncio.sleep(0)
                await asyncio.sleep(0.001)
            if service is self.service:
                self._note_edits(self.running, file)
                self.running = file

        self._under_way.add(self._clock.create_task(follow()))
        return config

    def _note_edits(self, old, new):
        if any(getattr(old, key) != getattr(new, key) for key in REWIRING):
            self.referee.limit_mode("A", Mode.SHADOW)
        if (old.gain, old.plug_in) != (new.gain, new.plug_in):
            self.referee.account("A").tuned_gains.add(None)

    # Operators

    async def command(self, command):
        """Return the service's warning, or its refusal."""
        if not self.is_up:
            return None
        service, account = self.service, self.referee.account("A")
        possible, value = {
            SetMode: lambda: (account.modes, command.mode),
            SetSetpoint: lambda: (account.setpoints, command.value),
            FreezeLearning: lambda: (account.frozen, command.frozen),
            Tune: lambda: (account.tuned_gains, command.value) if command.key == "gain" else (set(), None),
        }.get(type(command), lambda: (set(), None))()
        possible.add(value)
        most = account.most
        if isinstance(command, SetMode):
            account.most, account.contact_s = Mode.AUTO, self._clock.time()
        if isinstance(command, SetManual):
            account.manual.append(command.value)
        account.pending += 1
        try:
            warning = await service.command("A", command)
        except RefusedError as refusal:
            if isinstance(command, SetMode):
                account.most = most
            return refusal
        finally:
            account.pending -= 1
        if service is self.service and not warning and not account.pending:
            possible.intersection_update({value})
            knows_the_plc = account.server == self.plc.uri and self._clock.time() - account.server_changed_s > 1
            if isinstance(command, SetMode) and knows_the_plc:
                account.may_fall_back = self.reloading > 0 or account.most is not Mode.AUTO
        return warning

    async def mode(self, mode):
        return await self.command(SetMode(Mode(mode)))

    async def setpoint(self, value, ramp_s=0.0):
        return await self.command(SetSetpoint("pv", value, ramp_s))

    async def manual(self, value):
        return await self.command(SetManual("op", value))

    async def freeze(self, frozen):
        return await self.command(FreezeLearning(frozen))

    async def tune(self, gain):
        return await self.command(Tune("gain", gain))

    async def reset(self):
        return await self.command(ResetTrip())

    async def acknowledge(self):
        self.referee.look()
        service = self.service
        for alarm in service.status().alarms if self.is_up else ():
            try:
                await service.acknowledge(alarm.id)
            except BumplessError:
                continue

    # The plant, the network, the disk and the clock

    async def plc_tag(self, name, value):
        for unit in self.plc.units.values() if name == "Sim.Stopped" else [self.plc.unit("A")]:
            unit.memory[name].write(value)

    async def plc_limit(self, value):
        self.referee.limit_lifts("A", self._clock.time() - self._limited_s)
        self._limited_s = self._clock.time()
        await self.plc_tag("OutHighLimit", value)

    async def replace_plc(self):
        self.plc = Plc(f"{self.plc.uri}+", self._hold_beats, self.plc.noise)

    async def gateway(self, read_delay, write_delay=0, refresh_every=1):
        before = self.plc.delay
        self.plc.delay_reads(read_delay)
        self.plc.write_delay, self.plc.refresh_every = write_delay, refresh_every
        if self.plc.delay > before and self.is_up and self.loop.delay_s is not None:
            self._slowed_s = self._clock.time()

    async def spoil(self, tag):
        self.spoilt = {f"A.{tag}"} if tag else set()

    async def fault(self, name, value):
        setattr(self, name, value)

    async def break_controller(self, broken):
        Counting.broken = broken

    async def step_clock(self, step_s):
        self._clock.wall_offset += step_s
        self.clock_hid_an_outage |= step_s < 0
        for name in self.file.names:
            self.referee.account(name).may_fall_back = True

    async def come_to_rest(self):
        """Mend everything but the delay. Then a loop in auto must get the valve, and the valve must stand still."""
        self.cut = self.busy = self.disk_fails = Counting.broken = False
        self.lag_s, self.spoilt = 0.0, set()
        for name, value in (("Sim.Stopped", False), ("RemoteEnable", True), ("Sim.PVFault", False)):
            await self.plc_tag(name, value)
        await self.start()
        await self.wait(3)
        await self.reset()
        still_s = 0
        for _ in range(600):
            before = self["Out"]
            await self.wait(1)
            loop = self.loop
            as_asked = not loop.mode.writes or loop.state in (State.AUTO, State.MANUAL)
            still_s = still_s + 1 if as_asked and abs(self["Out"] - before) < 0.02 + 2 * self.plc.noise else 0
            if still_s > 8 + self.plc.delay:
                return
            if loop.state is State.TRIPPED and self.quiet_s < 60:
                await self.reset()
        self.referee.require("the loop did not come to rest", False, f"{loop.state}: {loop.reason}")
