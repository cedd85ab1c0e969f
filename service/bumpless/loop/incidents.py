"""What has gone wrong with a loop: sheds, trips, and what it could not keep."""

from collections import deque
from collections.abc import Mapping

from bumpless.loop.snapshot import SHED_CAUSES, TRIP_CAUSES, Cause, Fault

_MOST_EARLIER = 5


class Incidents:
    # Snapshots hold these counts, so they are replaced and never changed.
    sheds: Mapping[Cause, int] = dict.fromkeys(SHED_CAUSES, 0)
    trips: Mapping[Cause, int] = dict.fromkeys(TRIP_CAUSES, 0)

    def __init__(self, trip_after_sheds: int, window_s: float) -> None:
        self.trip: Fault | None = None
        self.last_shed: Fault | None = None
        """Why the output was last lost, until it is granted again."""
        self.controller_fault: Fault | None = None
        self.not_kept = ""
        self._shed_times: deque[float] = deque()
        self.configure(trip_after_sheds, window_s)

    def configure(self, trip_after_sheds: int, window_s: float) -> None:
        self._window_s = window_s
        self._shed_times = deque(self._shed_times, maxlen=trip_after_sheds)

    def note_grant(self) -> None:
        self.last_shed = None

    def note_shed(self, fault: Fault, time_s: float) -> None:
        self.last_shed = fault
        self.sheds = _counting(self.sheds, fault)
        self._shed_times.append(time_s)
        count = len(self._shed_times)
        if count == self._shed_times.maxlen and time_s - self._shed_times[0] <= self._window_s:
            self.note_trip(
                Fault(Cause.SHEDS, f"{count} sheds within {self._window_s:g} s, the last because {fault.text}")
            )

    def note_trip(self, fault: Fault) -> None:
        if not self.trip:
            self.trip = fault
            self.trips = _counting(self.trips, fault)

    def note_not_kept(self, what: str) -> None:
        earlier = [each for each in self.not_kept.split("; ") if each and each != what]
        self.not_kept = "; ".join([*earlier[-_MOST_EARLIER:], what])

    def dismiss_not_kept(self) -> None:
        self.not_kept = ""

    def reset(self) -> None:
        if self.trip:
            self.last_shed = None
        self.trip = None
        self.controller_fault = None
        self._shed_times.clear()


def _counting(counts: Mapping[Cause, int], fault: Fault) -> Mapping[Cause, int]:
    return {**counts, fault.cause: counts[fault.cause] + 1}
