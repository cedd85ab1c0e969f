"""An immutable picture of the whole service: all that its doors to the outside may see."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from bumpless.loop import Snapshot
from bumpless.supervision.alarms import Alarm

TIME_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, float("inf"))
FINDINGS = ("no_response", "stiction", "oscillating", "saturated")


class Distribution(NamedTuple):
    """How many times fell into each of `TIME_BUCKETS_S`, and their sum."""

    counts: tuple[int, ...] = (0,) * len(TIME_BUCKETS_S)
    total_s: float = 0.0

    def including(self, time_s: float) -> "Distribution":
        counts = list(self.counts)
        counts[next(index for index, edge in enumerate(TIME_BUCKETS_S) if time_s <= edge)] += 1
        return Distribution(tuple(counts), self.total_s + time_s)


class DeviceStatus(NamedTuple):
    name: str
    connected: bool
    reconnects: int
    problem: str = ""


class CycleStatus(NamedTuple):
    """The loops of one device that share a period, and with it their reads and writes."""

    device: str
    period_s: float
    loops: tuple[Snapshot, ...]
    completed: int = 0
    overruns: int = 0
    duration: Distribution = Distribution()
    lateness: Distribution = Distribution()
    stalled: bool = False
    time: float = 0.0
    """The Unix time of the snapshots."""
    linked: bool = False


class Health(NamedTuple):
    """What a stretch of a loop's record shows. None means that it cannot tell."""

    verdict: str
    oscillating: bool | None = None
    period_s: float | None = None
    stiction: bool | None = None
    saturated: bool | None = None
    saturated_share: float | None = None
    no_response: bool | None = None
    harris_index: float | None = None
    """The least variance that any controller could reach, over the variance found."""

    @property
    def findings(self) -> list[str]:
        """Name what is wrong, the worst first."""
        return [name for name in FINDINGS if getattr(self, name)]

    @property
    def severity(self) -> float:
        """From 1 to 4 for the worst finding, plus less than 1 for the room to improve."""
        worst = len(FINDINGS) - FINDINGS.index(self.findings[0]) if self.findings else 0
        return worst + (0.0 if self.harris_index is None else 0.99 * (1 - self.harris_index))


UNASSESSED = Health("Not assessed yet.")


class Status(NamedTuple):
    devices: tuple[DeviceStatus, ...]
    cycles: tuple[CycleStatus, ...]
    job_failures: Mapping[str, int]
    alarms: tuple[Alarm, ...] = ()
    health: Mapping[str, Health] = MappingProxyType({})
    """Of the loops that have been assessed."""

    @property
    def loops(self) -> dict[str, Snapshot]:
        return {loop.name: loop for cycle in self.cycles for loop in cycle.loops}
