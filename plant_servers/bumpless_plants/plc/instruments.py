"""The PLC's analog inputs and outputs, each with its tags."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from bumpless.common.tags import TagType, Value, elements
from bumpless.control.blocks.filters import Lag, clip
from bumpless.control.blocks.pid_law import PidLaw
from bumpless_plants.models import Actuator, Fallback, LocalPid, Sensor
from bumpless_plants.models.contract import Span
from bumpless_plants.plc.memory import Memory, Tag
from bumpless_plants.plc.valve import Valve

CHANNELS = ("", "2")
"""What the names of each channel's tags end in."""
MATCH = 1e-4
"""A command within this share of the range is close enough to the output to be granted."""
_OVERRANGE = 0.05


def rescale(value: float, source: Span | None, target: Span | None) -> float:
    if source is None or target is None:
        return value
    return target[0] + (value - source[0]) / (source[1] - source[0]) * (target[1] - target[0])


class Transmitter:
    def __init__(
        self, memory: Memory, sensor: Sensor, true: Value, noise: float, random: np.random.Generator, scan_s: float
    ) -> None:
        self.sensor = sensor
        self._noise = noise * sensor.noise
        self._random = random
        self._lag = Lag(sensor.lag_s, elements(true)[0])
        self._on_the_way = deque([self._lag.value] * round(sensor.delay_s / scan_s))
        self.value = true
        unit = "" if sensor.counts else sensor.unit
        self.tag = memory.add(sensor.name, sensor.type, true, unit, sensor.counts or sensor.range)
        self._true = memory.add(f"Sim.True{sensor.name}", TagType.Double, true, sensor.unit, sensor.range)
        self._fault = memory.flag(f"Sim.{sensor.name}Fault", writable=True)
        self.sample(true)
        self.report()

    def feel(self, true: Value, step_s: float) -> None:
        """Let a sensor that lags follow the process through one step of its integration."""
        self._lag.update(elements(true)[0], step_s)

    def sample(self, true: Value) -> None:
        self._true.value = true
        if isinstance(true, tuple):
            self.value = true
            return
        sensor, (low, high) = self.sensor, self.sensor.range
        self._on_the_way.append(self._lag.value if sensor.lag_s else true)
        value = self._on_the_way.popleft() + (self._noise * self._random.standard_normal() if self._noise else 0.0)
        value = clip(value, low - _OVERRANGE * (high - low), high + _OVERRANGE * (high - low))
        self.value = round(value / sensor.resolution) * sensor.resolution if sensor.resolution else value

    def report(self) -> None:
        self.tag.bad = bool(self._fault.value)
        if isinstance(self.value, tuple):
            self.tag.value = self.value
        else:
            self.tag.set(rescale(self.value, self.sensor.range, self.sensor.counts))


class LocalLoop:
    """The PLC's own PI controller, which takes over without a bump."""

    def __init__(self, memory: Memory, pid: LocalPid, transmitter: Transmitter) -> None:
        sensor = transmitter.sensor
        self._transmitter = transmitter
        self._setpoint = memory.add(
            pid.setpoint_tag, TagType.Double, pid.setpoint, sensor.unit, sensor.range, writable=True
        )
        self._law = PidLaw(pid.gain, pid.gain / pid.integral_time_s, weight=pid.setpoint_weight)
        self._pv = Lag(pid.filter_s)

    def output(self, scan_s: float, present: float, low: float, high: float, *, resuming: bool) -> float:
        (pv,), setpoint = elements(self._transmitter.value), self._setpoint.number
        if resuming or self._transmitter.tag.bad:
            self._pv.value = pv
            return self._law.start(pv, setpoint, present)
        return self._law.step(self._pv.update(pv, scan_s), setpoint, scan_s, low, high)


class OutputCard:
    """One output tag, scalar or array: its register, its limits, its fallback and its valves."""

    def __init__(
        self,
        memory: Memory,
        actuators: Sequence[Actuator],
        fallback: LocalLoop | Fallback,
        accepts: Callable[[Sequence[float]], bool],
        scan_s: float,
    ) -> None:
        self._actuators = actuators
        self._fallback = fallback
        self._scan_s = scan_s
        self._local = self._has_been_granted = False
        self.valves = [Valve(actuator, scan_s) for actuator in actuators]
        self._register = [actuator.start for actuator in actuators]
        first = actuators[0]
        ranges = [actuator.counts or actuator.range for actuator in actuators]

        def add(name: str, values: Sequence[float], *, writable: bool = False) -> Tag:
            return memory.add(
                name, first.type, self._pack(values), "" if first.counts else first.unit, *ranges, writable=writable
            )

        self._readback = add(first.readback_tag or first.name, self._register)
        command, lowest = first.command_tag or f"Remote{first.name}", [actuator.range[0] for actuator in actuators]
        self._remotes = [add(command + suffix, lowest, writable=True) for suffix in CHANNELS]
        for remote in self._remotes:
            remote.accepts = lambda value: accepts(self._scaled(value))
        self._position = add(f"{first.name}Position", self._register)
        self._lows = add(f"{first.name}LowLimit", [actuator.range[0] for actuator in actuators], writable=True)
        self._highs = add(f"{first.name}HighLimit", [actuator.range[1] for actuator in actuators], writable=True)
        self._at_low = memory.flag(f"{first.name}AtLow")
        self._at_high = memory.flag(f"{first.name}AtHigh")

    def matched(self, channel: int) -> bool:
        return all(
            abs(remote - present) <= MATCH * (actuator.range[1] - actuator.range[0])
            for remote, present, actuator in zip(
                self._unpack(self._remotes[channel]), self._register, self._actuators, strict=True
            )
        )

    def drive(self, *, granted: int | None, holding: bool, forced: float | None) -> None:
        """Set the register for this scan."""
        lows, highs = self._unpack(self._lows), self._unpack(self._highs)
        was_local, self._local = self._local, forced is None and granted is None and not holding
        values: Sequence[float] = self._register
        if granted is not None and not holding:
            values, self._has_been_granted = self._unpack(self._remotes[granted]), True
        elif self._local and isinstance(self._fallback, LocalLoop):
            values = [self._fallback.output(self._scan_s, values[0], lows[0], highs[0], resuming=not was_local)]
        elif self._local and self._has_been_granted and isinstance(self._fallback, int | float):
            values = [self._fallback] * len(values)
        values = list(map(clip, values, lows, highs)) if forced is None else [forced] * len(values)
        self._readback.set(self._pack(values))
        self._register = self._unpack(self._readback)
        self._at_low.value = any(value <= low for value, low in zip(values, lows, strict=True))
        self._at_high.value = any(value >= high for value, high in zip(values, highs, strict=True))

    def command_valves(self) -> None:
        for valve, value in zip(self.valves, self._register, strict=True):
            valve.command(value)

    def report(self) -> None:
        self._position.set(self._pack([valve.position for valve in self.valves]))

    def _pack(self, values: Sequence[float]) -> Value:
        raw = [rescale(value, each.range, each.counts) for value, each in zip(values, self._actuators, strict=True)]
        return tuple(raw) if len(raw) > 1 else raw[0]

    def _unpack(self, tag: Tag) -> list[float]:
        return self._scaled(tag.value)

    def _scaled(self, value: Value) -> list[float]:
        return [
            rescale(raw, each.counts, each.range) for raw, each in zip(elements(value), self._actuators, strict=True)
        ]
