"""Playing a scenario on a running service, with the plant behind its OPC UA server."""

from collections.abc import Mapping

from bumpless.common.tags import Node, TagUse, Write, elements
from bumpless.config.network import Role
from bumpless.field import Session
from bumpless.loop import Snapshot, State
from bumpless.runtime import Service
from bumpless.security.users import Actor
from bumpless_plants.studies.scenario import Event, Playback, Scenario

SCRIPT = Actor("story", Role.OPERATOR, "scenario")


class ScenarioPlayer:
    """Plays a scenario, over and over, on one loop and on the unit of the same name."""

    def __init__(self, scenario: Scenario, loop: str) -> None:
        self.loop = loop
        self._scenario = scenario
        self._nodes = {name: Node(None, f"s={loop}.{name}") for name in scenario.tag_names}
        self._playback: Playback | None = None
        self._start_s = 0.0

    @property
    def uses(self) -> list[TagUse]:
        return [TagUse(name, node) for name, node in self._nodes.items()]

    async def tick(self, loop: Snapshot, service: Service, plant: Session) -> list[Event]:
        """Make the changes that are due, and return the events that begin."""
        if self._playback is None and loop.state in (State.WAITING, State.SHADOW):
            return []
        if self._playback is None or loop.time_s - self._start_s > self._scenario.duration_s:
            readings = await plant.read(list(self._nodes.values()))
            tags = {name: elements(readings[node].value)[0] for name, node in self._nodes.items()}
            self._playback, self._start_s = Playback(self._scenario, loop, tags), loop.time_s

        period_s = service.config.loops[self.loop].period_s
        cue = self._playback.advance(round((loop.time_s - self._start_s) / period_s) * period_s)
        await self.set(cue.tags, plant)
        for command in cue.commands:
            await service.command(self.loop, command, SCRIPT)
        return cue.events

    async def set(self, tags: Mapping[str, float], plant: Session) -> None:
        await plant.write([Write(self._nodes[name], value) for name, value in tags.items()])
