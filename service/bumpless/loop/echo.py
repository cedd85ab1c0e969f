"""The echo: the last heartbeat that the PLC's program has seen. It is a sign of life, and measures the delay."""

from collections import deque

from bumpless.loop.delay import ASSUMED_DELAY, LONGEST_DELAY, Delay

MARGIN_PERIODS = 3
"""An echo that stands still for this much longer than the delay explains has stopped."""


class Echo:
    def __init__(self, delay: Delay) -> None:
        self._delay = delay
        self._heartbeats: deque[float] = deque(maxlen=LONGEST_DELAY + 1)
        """The one that stood in each period, the latest first."""
        self._value: float | None = None
        self.unanswered = 0
        """How many heartbeats have been written since it last changed."""
        self.answered = False
        """It has shown one of our heartbeats since they last began."""
        self.age = 0
        """For how many periods the heartbeat that it shows has been out of date."""

    @property
    def stopped(self) -> bool:
        explained = self._delay.longest if self.answered else max(ASSUMED_DELAY, self._delay.longest)
        return self.unanswered > explained + MARGIN_PERIODS

    def note_heartbeat(self, heartbeat: float) -> None:
        self._heartbeats.appendleft(heartbeat)
        self.unanswered += 1

    def skip_period(self) -> None:
        if self._heartbeats:
            self._heartbeats.appendleft(self._heartbeats[0])

    def read(self, value: float) -> None:
        changed = value != self._value
        self._value = value
        if value not in self._heartbeats:
            return
        age = self._heartbeats.index(value)
        if changed:
            # A longer silence was a stop of the PLC, and says nothing of the link.
            continuous = self.answered and self.age <= ASSUMED_DELAY
            self._delay.measure(age, self.age if continuous else age)
            self.unanswered = 0
            self.answered = True
        self.age = age

    def restart(self) -> None:
        """The heartbeats have paused, so the next one has to be answered anew."""
        self._heartbeats.clear()
        self.unanswered = 0
        self.answered = False
        self.age = 0
