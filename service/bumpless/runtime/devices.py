"""All the loops on all the devices."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TypeVar

from bumpless.config import Config
from bumpless.loop import Loop, Snapshot
from bumpless.runtime.cycle import Cycle
from bumpless.runtime.device import Shared, Station, group_of

T = TypeVar("T")


class Fleet:
    def __init__(self, shared: Shared) -> None:
        self.shared = shared
        # These are replaced, never changed, because other threads read them.
        self.loops: Mapping[str, Loop] = {}
        self.stations: Mapping[str, Station] = {}
        self.cycles: Mapping[str, Cycle] = {}
        """The cycle of each loop."""

    def new_station(self, device: str, config: Config) -> Station:
        """Make a station that has yet to be run and deployed."""
        uses = [use for loop in config.loops_of(device).values() for use in loop.uses()]
        return Station(self.shared.make_link(device, config.devices[device], uses), self.shared)

    def deploy(self, loops: Mapping[str, Loop], stations: Mapping[str, Station]) -> list[Cycle]:
        """Run just these loops, on these stations. Return the cycles that have none left, for the caller to stop."""
        members: dict[Station, list[Loop]] = {station: [] for station in (*self.stations.values(), *stations.values())}
        for loop in loops.values():
            members[stations[loop.config.device]].append(loop)
        emptied = [cycle for station, its_loops in members.items() for cycle in station.assign(its_loops)]
        self.cycles = {name: stations[loop.config.device].cycles[group_of(loop)] for name, loop in loops.items()}
        self.loops = loops
        self.stations = stations
        return emptied

    def latest(self, name: str) -> tuple[Snapshot, float]:
        return self.cycles[name].latest(name)

    async def use(self, name: str, action: Callable[[Loop], T]) -> T | None:
        """Do something with a loop between two of its cycles. Return None if a reload has removed it."""
        while cycle := self.cycles.get(name):
            results = await cycle.use(lambda: [action(self.loops[name])] if self.cycles.get(name) is cycle else [])
            if results:
                return results[0]
        return None

    def republish(self, snapshots: Iterable[Snapshot]) -> None:
        """Show and record at once what a command or a reload has changed."""
        by_cycle: dict[Cycle, list[Snapshot]] = {}
        for snapshot in snapshots:
            by_cycle.setdefault(self.cycles[snapshot.name], []).append(snapshot)
        for cycle, changed in by_cycle.items():
            cycle.republish(changed)
            self.shared.watcher.record(changed, cycle.status().time)

    @asynccontextmanager
    async def exclusive(self) -> AsyncIterator[None]:
        """Wait until no thread is using a loop, and let none begin before the block ends."""
        async with AsyncExitStack() as stack:
            for cycle in dict.fromkeys(self.cycles.values()):
                await stack.enter_async_context(cycle.exclusive)
            yield

    async def stop(self) -> None:
        await asyncio.gather(*(station.stop() for station in self.stations.values()))
