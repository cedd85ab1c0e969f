"""One offline run of a loop against a plant, recorded as arrays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from
from bumpless.common.tags import elements
from bumpless.config import LoopConfig
from bumpless.loop import Snapshot
from bumpless.loop.quality import from_raw
from bumpless_plants.catalogue import build_plant
from bumpless_plants.plc.instruments import rescale
from bumpless_plants.studies.bench import Bench, tag_name
from bumpless_plants.studies.scenario import Scenario

MAX_PERIODS = 5_000_000
_PERIODS_BETWEEN_REPORTS = 500


class Trace(NamedTuple):
    """A scored quantity: its true value, free of the sensor's noise and delay, and where it should be."""

    unit: str
    true: Array
    target: Array


class Movement(NamedTuple):
    unit: str
    readback: Array
    position: Array
    """Where the valve really is, after its lag, rate limit and stiction."""


@dataclass(frozen=True)
class Record:
    scenario: Scenario
    period_s: float
    traces: Mapping[str, Trace]
    outputs: Mapping[str, Movement]
    parameters: Mapping[str, Array]
    states: list[str]
    event_steps: list[int]
    """The periods in which an event began."""
    last: Snapshot
    interlocked: bool
    """The plant's own trip has acted."""

    @property
    def time_s(self) -> Array:
        return np.arange(len(self.states), dtype=np.float64) * self.period_s


class _Probe(NamedTuple):
    unit: str
    read: Callable[[Snapshot], tuple[float, float]]


def run_trial(
    config: LoopConfig,
    plant: str,
    scenario: Scenario,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Record:
    """Play a scenario. `settings` override its `plant` table, and `progress` is told the share that is done."""
    periods = round(scenario.duration_s / config.period_s)
    if not 1 <= periods <= MAX_PERIODS:
        raise InputError(
            f"duration_s must make 1 to {MAX_PERIODS:,} periods of {config.period_s:g} s, not {periods:,}."
        )
    bench = Bench(config, build_plant(plant, {**scenario.plant, **(settings or {})}))
    controlled = {
        tag_name(each.node): name
        for name, each in config.measurements.items()
        if each.node and (each.setpoint is not None or each.setpoint_node)
    }
    probes = {sensor: _probe(bench, sensor, target) for sensor, target in (scenario.score or controlled).items()}
    pairs = np.empty((len(probes), periods, 2))
    moves = np.empty((len(bench.loop.snapshot().outputs), 2, periods))
    parameters: dict[str, Array] = {}
    states, event_steps, interlocked = [], [], False

    for step, loop in enumerate(bench.play(scenario)):
        for index, probe in enumerate(probes.values()):
            pairs[index, step] = probe.read(loop)
        moves[:, :, step] = [
            (each.readback, position) for each, position in zip(loop.outputs, bench.positions(), strict=True)
        ]
        for name, value in loop.parameters.items():
            if name not in parameters:
                parameters[name] = np.full(periods, math.nan)
            parameters[name][step] = value
        states.append(str(loop.state))
        event_steps += [step] * bool(bench.events)
        interlocked |= bool(bench.unit.memory["Tripped"].value)
        if progress and step % _PERIODS_BETWEEN_REPORTS == 0:
            progress(step / periods)

    traces = {name: Trace(probe.unit, *pair.T) for (name, probe), pair in zip(probes.items(), pairs, strict=True)}
    outputs = {
        each.signal.name: Movement(each.signal.unit, *rows) for each, rows in zip(loop.outputs, moves, strict=True)
    }
    return Record(scenario, config.period_s, traces, outputs, parameters, states, event_steps, loop, interlocked)


def _probe(bench: Bench, name: str, target: str) -> _Probe:
    """Pair a sensor with a measurement's setpoint, in that measurement's unit, or else with another sensor."""
    sensors, measurements = {each.name: each for each in bench.unit.plant.sensors}, bench.loop.config.measurements
    for given, allowed in ((name, [*sensors]), (target, [*measurements, *sensors])):
        if given not in allowed:
            raise InputError(f"Cannot score {given}: it {choose_from(given, allowed)}")
    sensor = sensors[name]
    if target not in measurements:
        return _Probe(sensor.unit, lambda _: (elements(bench.true[name])[0], elements(bench.true[target])[0]))
    measurement = measurements[target]
    signal = measurement.signals(target)[0]
    index = [each.name for each in bench.loop.snapshot().measurements].index(target)

    def read(loop: Snapshot) -> tuple[float, float]:
        raw, setpoint = (
            rescale(elements(bench.true[name])[0], sensor.range, sensor.counts),
            loop.measurements[index].setpoint,
        )
        return from_raw(raw, signal, measurement.raw), math.nan if setpoint is None else setpoint

    return _Probe(measurement.unit, read)
