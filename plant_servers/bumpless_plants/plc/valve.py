"""How a valve follows its command: late, sticking, lagging and no faster than it can."""

import math
from collections import deque

from bumpless.control.blocks.filters import clip
from bumpless_plants.models import Actuator


class Valve:
    def __init__(self, actuator: Actuator, scan_s: float) -> None:
        self._actuator = actuator
        self._on_the_way = deque([actuator.start] * round(actuator.delay_s / scan_s))
        self._stem = self.position = actuator.start

    def command(self, value: float) -> None:
        """Take this scan's output."""
        self._on_the_way.append(value)
        arrived, actuator = self._on_the_way.popleft(), self._actuator
        if abs(arrived - self._stem) > actuator.stiction:
            self._stem = arrived - math.copysign(actuator.stiction - actuator.slip_jump, arrived - self._stem)

    def move(self, step_s: float) -> float:
        """Move for a step, and return the mean position over it."""
        actuator, before = self._actuator, self.position
        share = -math.expm1(-step_s / actuator.lag_s) if actuator.lag_s else 1.0
        reach = actuator.rate_per_s * step_s
        travel = clip(share * (self._stem - before), -reach, reach)
        self.position = clip(before + travel, min(before, self._stem), max(before, self._stem))
        moving = 1.0 if actuator.lag_s else abs(travel) / reach
        return self.position - travel * moving / 2
