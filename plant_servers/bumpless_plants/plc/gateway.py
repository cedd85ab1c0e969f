"""A gateway between the PLC and its clients, which shows them the PLC's tags late."""

from collections import deque

from bumpless.common.tags import TagType
from bumpless_plants.plc.memory import Content, Memory

LONGEST_DELAY_SCANS = 10_000


class Gateway:
    """Delays what clients read of every tag but the simulator's own. Their writes reach the PLC at once."""

    def __init__(self, memory: Memory, scan_s: float) -> None:
        self._tags = [tag for name, tag in memory.tags.items() if not name.startswith("Sim.")]
        self._scan_s = scan_s
        self._delay = memory.add(
            "Sim.GatewayDelay", TagType.Double, 0.0, "s", (0.0, LONGEST_DELAY_SCANS * scan_s), writable=True
        )
        self._delay.on_change = self._follow_delay
        self._on_the_way: deque[list[Content]] = deque()
        """The tags after each scan, from the one that clients see to the last. It is empty while there is no delay."""

    def note_scan(self) -> None:
        if self._on_the_way:
            self._record()
            self._show()

    def _follow_delay(self) -> None:
        if not self._on_the_way:
            self._record()
        self._show()

    def _record(self) -> None:
        self._on_the_way.append([Content(tag.value, tag.bad) for tag in self._tags])

    def _show(self) -> None:
        # Nothing older than what is shown is kept, so after the delay is raised the tags stand still.
        late_scans = round(self._delay.number / self._scan_s)
        while len(self._on_the_way) > late_scans + 1:
            self._on_the_way.popleft()
        for tag, content in zip(self._tags, self._on_the_way[0], strict=True):
            tag.delayed = content if late_scans else None
        if not late_scans:
            self._on_the_way.clear()
