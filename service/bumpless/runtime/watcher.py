"""What follows from each new set of snapshots: the log, the alarms and the history."""

import logging
import math
import time
from collections.abc import Callable, Sequence

from bumpless.alarms import Alarm, Board, Condition, LoopWatch
from bumpless.config import Config
from bumpless.config.alarms import Priority
from bumpless.desk import Entry
from bumpless.loop import Cause, Loop, Snapshot, State
from bumpless.runtime.recorder import Recorder
from bumpless.status import CycleStatus

log = logging.getLogger(__name__)


def make_board(recorder: Recorder) -> Board:
    def journal(alarm: Alarm) -> None:
        after = alarm.message if alarm.active else "cleared"
        recorder.note(Entry(alarm.changed_at, "", "", alarm.source, f"alarm {alarm.id}", after=after))

    return Board(time.time, journal)


class DeviceWatch:
    """One alarm for a device, however many loops and cycles it has."""

    def __init__(self, board: Board, name: str, config: Config) -> None:
        self._condition = Condition(board, name, "LinkLost", config.devices[name].alarm, Priority.HIGH)

    def update(self, problem: str) -> None:
        self._condition.update(problem, time.monotonic())


class CycleWatch:
    def __init__(self, board: Board, recorder: Recorder, resolution_s: float, on_trip: Callable[[str], None]) -> None:
        self._board = board
        self._recorder = recorder
        self._resolution_s = resolution_s
        self._on_trip = on_trip
        self._recorded_at = -math.inf
        self._watches: dict[Loop, LoopWatch] = {}
        self._before: Sequence[Snapshot] = ()

    def assign(self, loops: Sequence[Loop]) -> None:
        """Watch these loops from now on. One that was watched already keeps its alarms' timers."""
        before = dict(zip(self._watches, self._before, strict=True))
        self._before = [before.get(loop) or loop.snapshot()._replace(reason="") for loop in loops]
        self._watches = {
            loop: self._watches.get(loop) or LoopWatch(self._board, first, loop.config)
            for loop, first in zip(loops, self._before, strict=True)
        }

    def update(self, cycle: CycleStatus) -> None:
        # The margin keeps the jitter of a period that equals the resolution from dropping every other sample.
        due = not 0 <= cycle.time - self._recorded_at < 0.8 * self._resolution_s
        changed = []
        for before, now, watch in zip(self._before, cycle.loops, self._watches.values(), strict=True):
            if now.state is not before.state or now.reason != before.reason or now.mode is not before.mode:
                self._changed(before, now, cycle.time)
                changed.append(now)
            elif now.fault is None and not now.warning and not now.not_following and watch.calm:
                continue
            watch.update(now, linked=cycle.linked)
        self._recorder.record(cycle.loops if due else changed, cycle.time)
        self._before, self._recorded_at = cycle.loops, cycle.time if due else self._recorded_at

    def _changed(self, before: Snapshot, now: Snapshot, at: float) -> None:
        self._recorder.record_state(now, at)
        if now.trips != before.trips:
            self._on_trip(now.name)
        # The link tells of its own loss, once for all its loops.
        lost = now.fault is not None and now.fault.cause is Cause.LINK
        if (now.state is not before.state or now.fault != before.fault) and not lost:
            level = logging.ERROR if now.state is State.TRIPPED else logging.WARNING if now.fault else logging.INFO
            log.log(level, "%s: %s: %s", now.name, now.state, now.reason)
