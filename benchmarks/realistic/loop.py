"""The description of one loop."""

from dataclasses import dataclass, field
from typing import Any

from benchmarks.realistic.loads import Load
from benchmarks.realistic.parts import Feed, Process, Sensor, Values, Valve
from benchmarks.realistic.timeline import Profile
from bumpless.control import Signal


def to_units(percent: Values, signal: Signal) -> Values:
    return signal.low + percent * (signal.span / 100)


def to_percent(value: Values, signal: Signal) -> Values:
    return (value - signal.low) * (100 / signal.span)


@dataclass(frozen=True)
class Hints:
    """What an engineer would tell the self-tuner."""

    test_step: float
    test_band: float
    response_time: float


@dataclass(frozen=True)
class Loop:
    """Times are in samples and signals in percent of span. `pv`, `op` and `period_s` say how a controller sees them."""

    name: str
    process: Process
    loads: tuple[Load, ...]
    """They add to the valve's position, after the dead time."""
    sensor: Sensor
    hints: Hints
    valve: Valve = field(default_factory=Valve)
    setpoint: Profile = field(default_factory=lambda: Profile.constant(50.0))
    """The process starts at rest on its first value."""
    feed: Feed | None = None
    averaging_band: float | None = None
    schedule_by: str | None = None
    pv: Signal = field(default=Signal("pv", "%", 0.0, 100.0))
    op: Signal = field(default=Signal("op", "%", 0.0, 100.0))
    period_s: float = 1.0
    twin_of: str | None = None
    """The loop that this one repeats with other keys for the self-tuner. The two share their upsets and rivals."""

    @property
    def plant_name(self) -> str:
        return self.twin_of or self.name

    def self_tuning_table(self) -> dict[str, Any]:
        """Return the `controller` table of a self-tuner for this loop."""
        table = {
            "kind": "self-tuning",
            "test_step": self.hints.test_step * self.op.span / 100,
            "test_band": self.hints.test_band * self.pv.span / 100,
            "response_time_s": self.hints.response_time * self.period_s,
        }
        if self.averaging_band:
            table["averaging_band"] = self.averaging_band * self.pv.span / 100
        if self.feed:
            table["disturbances"] = [self.feed.signal.name]
        if self.schedule_by:
            table["schedule_by"] = self.schedule_by
        return table
