"""The commands that were lately written to one element of an output. An age counts periods back from the last."""

from collections import deque
from itertools import islice

from bumpless.loop.delay import LONGEST_DELAY

_EXACT = 1e-3
"""A value within this share of the tolerance is the very command, but for the rounding of its tag's type."""


class SentCommands:
    def __init__(self) -> None:
        self.tolerance = 0.0
        self._commands: deque[float] = deque(maxlen=LONGEST_DELAY + 2)

    def add(self, command: float) -> None:
        self._commands.appendleft(command)

    def at(self, age: int) -> float:
        return self._commands[min(age, len(self._commands) - 1)]

    def up_to(self, age: int) -> list[float]:
        return list(islice(self._commands, age + 1))

    def is_exactly(self, age: int, value: float) -> bool:
        return age < len(self._commands) and abs(self._commands[age] - value) <= _EXACT * self.tolerance

    def age_within(self, low: float, high: float) -> int | None:
        """Return the age of the latest command in a span, if there is one."""
        for age, command in enumerate(self._commands):
            if low <= command <= high:
                return age
        return None

    def age_near(self, value: float) -> int | None:
        return self.age_within(value - self.tolerance, value + self.tolerance)

    def age_of(self, value: float) -> int | None:
        """As `age_near`, but an exact match counts first: under noise, other commands are near by chance."""
        margin = _EXACT * self.tolerance
        exact = self.age_within(value - margin, value + margin)
        return self.age_near(value) if exact is None else exact

    def first_sent(self, value: float, change: float, oldest: int) -> list[int]:
        """Return each age, up to `oldest`, at which the commands came to a value that has just changed by `change`."""
        commands = self.up_to(oldest + 1)
        for margin in (_EXACT * self.tolerance, self.tolerance):
            if abs(change) <= 2 * margin:
                break  # the same command could explain this value and the one before
            matches = [abs(command - value) <= margin for command in commands]
            if any(matches):
                return [age for age in range(len(commands) - 1) if matches[age] and not matches[age + 1]]
        return []
