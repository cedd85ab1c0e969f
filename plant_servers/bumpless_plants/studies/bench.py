"""A loop wired straight to an emulated PLC: the service's cycle with the network taken out."""

import math
from collections.abc import Iterator
from typing import Any

from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from
from bumpless.common.tags import Node, Reading, TagInfo, elements
from bumpless.config import LoopConfig
from bumpless.loop import Loop, Snapshot, State
from bumpless.loop.quality import from_raw
from bumpless_plants.models import Plant
from bumpless_plants.plc.memory import Tag
from bumpless_plants.plc.unit import Unit
from bumpless_plants.studies.scenario import Cue, Event, Playback, Scenario


class Bench:
    def __init__(self, config: LoopConfig, plant: Plant[Any] | Unit) -> None:
        """Give another bench's unit, in place of a plant, to put a second loop on the same PLC."""
        self.unit = plant if isinstance(plant, Unit) else Unit(plant.unit, plant, config.period_s)
        plant = self.unit.plant
        self.loop = Loop(plant.unit, config)
        self.connected = True
        self.true = plant.measure()
        """What each sensor would have read in the last cycle, had it no noise."""
        self.events: list[Event] = []
        """Those that began in the last cycle."""
        self._bound = False
        self._tags = {use.node: self.unit.memory.tags.get(tag_name(use.node)) for use in self.loop.uses}
        self._reads = [self._tags[node] for node in self.loop.reads]
        stems = {each.readback_tag or each.name: self.unit.memory[f"{each.name}Position"] for each in plant.actuators}
        self._valves = [
            (tag, output.signals(name), output)
            for name in config.controller.settings.ports().outputs
            for output in [config.outputs[name]]
            if (tag := stems.get(tag_name(output.readback), self._tags[output.readback]))
        ]

    def cycle(self) -> Snapshot:
        """Run one period: the loop's cycle, then the PLC's scan."""
        snapshot = self.exchange()
        self.unit.scan()
        return snapshot

    def exchange(self) -> Snapshot:
        loop, period_s = self.loop, self.loop.config.period_s
        self.true = self.unit.plant.measure()
        if self.connected:
            if not self._bound:
                loop.bind({node: _describe(tag) for node, tag in self._tags.items()})
            writes = loop.cycle([_read(tag) for tag in self._reads], period_s)
            answers = {node: tag.write(value) for node, value in writes if (tag := self._tags[node])}
            loop.confirm({node: f"refused a write with {status}" for node, status in answers.items() if status})
        else:
            loop.lose_link("the link is cut", period_s)
        self._bound = self.connected
        if job := loop.take_job():
            loop.finish_job(job)
        return loop.snapshot()

    def positions(self) -> list[float]:
        """Return where the valve behind each of the loop's outputs stands, in that output's unit."""
        return [
            from_raw(raw, signal, output.raw)
            for tag, signals, output in self._valves
            for raw, signal in zip(elements(tag.value), signals, strict=True)
        ]

    def take_over(self, patience: int = 20) -> Snapshot:
        """Cycle until the loop has the output, or `patience` periods have passed."""
        for _ in range(patience):
            if (snapshot := self.cycle()).state not in (State.WAITING, State.SHADOW):
                break
        return snapshot

    def play(self, scenario: Scenario) -> Iterator[Snapshot]:
        """Take over, then yield each period of a scenario."""
        tags, period_s = self.unit.memory.tags, self.loop.config.period_s
        writable = [name for name, tag in tags.items() if tag.writable]
        for name in scenario.tag_names:
            if name not in writable:
                raise InputError(f"The scenario sets the tag {name}, but it {choose_from(name, writable)}")
        start = self.take_over()
        if start.state is State.WAITING:
            raise InputError(f"The loop cannot take over this plant: {start.reason}.")
        playback = Playback(scenario, start, {name: tags[name].number for name in scenario.tag_names})
        for step in range(round(scenario.duration_s / period_s)):
            try:
                self._perform(playback.advance(step * period_s))
            except InputError as error:
                raise InputError(f"The scenario cannot go on at {step * period_s:g} s. {error}") from None
            yield self.cycle()

    def _perform(self, cue: Cue) -> None:
        self.events = cue.events
        for event in cue.events:
            self.connected = self.connected if event.link is None else event.link == "mended"
        for command in cue.commands:
            self.loop.apply(command)
        for name, value in cue.tags.items():
            tag = self.unit.memory[name]
            if status := tag.write(value):
                allowed = "".join(f"; its range is {low:g} to {high:g}" for low, high in tag.ranges[:1])
                raise InputError(f"The plant refuses {name} = {value:g} with {status}{allowed}.")


def tag_name(node: Node) -> str:
    """Return a node's name within its unit. Offline, whatever unit a node names is the simulated one."""
    return node.identifier.partition(".")[2]


def _describe(tag: Tag | None) -> TagInfo:
    if tag is None:
        return TagInfo("does not exist on the device")
    return TagInfo("", tag.type, tag.size, True, tag.writable, tag.shown.value)


def _read(tag: Tag | None) -> Reading:
    if tag is None or (shown := tag.shown).bad:
        return Reading(math.nan, "has status BadSensorFailure")
    return Reading(shown.value)
