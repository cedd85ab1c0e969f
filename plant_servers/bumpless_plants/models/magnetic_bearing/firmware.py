"""What the bearing's own device runs every 100 microseconds: the fast loop, and the summaries for the service."""

import math
from collections import deque
from typing import NamedTuple

from bumpless.control.blocks.filters import clip
from bumpless.controllers.applications.bearing.estimator import Block
from bumpless.controllers.applications.bearing.magnets import GRAVITY
from bumpless_plants.models.magnetic_bearing.rotor import CLEAR_M, CONTROL_LIMIT_A, MAGNETS

TICK_S = 100e-6
BLOCK_TICKS = 100
BLOCKS_KEPT = 64
BLOCK_NUMBERS = 2**16

_MODEL_RATE = 600.0
_MODEL_DECAY = math.exp(-_MODEL_RATE * TICK_S)


class Tuning(NamedTuple):
    kp: float
    kd: float
    ki: float
    feedforward: float | None = None
    """With one, the loop is a plain PID in amperes. Without, it asks for an acceleration and inverts the magnets."""


TUNINGS = {
    "model": Tuning(480_000, 1300, 3.6e7),  # (s + 600)^2 (s + 100)
    "stiff-model": Tuning(1_080_000, 1800, 2.16e8),  # (s + 600)^3
    "pid": Tuning(7.3e4, 57, 3.0e7, 0.030),
    "pid-narrow": Tuning(3.9e4, 63, 4.9e7, 0.0255),
    "pid-wide": Tuning(9.8e4, 120, 7.4e7, 0.047),
}


class FastLoop:
    """Makes the rotor follow a critically damped model, which starts at rest at `position_m`."""

    def __init__(self, tuning: Tuning, position_m: float) -> None:
        self._tuning = tuning
        self.model_m = position_m
        self._model_velocity = self._error = self._error_rate = self._integral = 0.0

    def tick(self, measured_m: float, setpoint_m: float, gap_factor: float, force_factor: float) -> float:
        """Return the control current, and move the model on."""
        kp, kd, ki, feedforward = self._tuning
        error, offset, velocity = measured_m - self.model_m, self.model_m - setpoint_m, self._model_velocity
        self._error_rate += 0.5 * ((error - self._error) / TICK_S - self._error_rate)
        self._error = error
        acceleration = -_MODEL_RATE * (_MODEL_RATE * offset + 2 * velocity)
        feedback = kp * error + kd * self._error_rate + ki * self._integral
        if feedforward is None:
            upper, lower = MAGNETS.pull(gap_factor, measured_m), MAGNETS.pull(gap_factor, -measured_m)
            demand = MAGNETS.current_for((GRAVITY + acceleration - feedback) / force_factor, upper, lower)
        else:
            demand = feedforward * acceleration - feedback
        current = clip(demand, -CONTROL_LIMIT_A, CONTROL_LIMIT_A)
        if current == demand:
            self._integral += error * TICK_S

        growth = (velocity + _MODEL_RATE * offset) * TICK_S
        self.model_m = setpoint_m + (offset + growth) * _MODEL_DECAY
        self._model_velocity = (velocity - _MODEL_RATE * growth) * _MODEL_DECAY
        return current


class Recorder:
    """Keeps the newest blocks, oldest first."""

    def __init__(self, position_m: float) -> None:
        self.blocks = deque([Block(-1.0, *[0.0] * 6)] * BLOCKS_KEPT, maxlen=BLOCKS_KEPT)
        self._positions: list[float] = []
        self._last_m = position_m
        self._velocity = self._first_velocity = self._upper = self._lower = 0.0

    def tick(self, measured_m: float, upper_a: float, lower_a: float) -> None:
        self._velocity += 0.5 * ((measured_m - self._last_m) / TICK_S - self._velocity)
        self._last_m = measured_m
        self._positions.append(measured_m)
        self._upper += upper_a * upper_a
        self._lower += lower_a * lower_a
        if len(self._positions) == BLOCK_TICKS:
            self._close_block()

    def _close_block(self) -> None:
        lowest, highest = min(self._positions), max(self._positions)
        block = Block(
            number=(self.blocks[-1].number + 1) % BLOCK_NUMBERS,
            # A rotor with no current tells nothing about the magnets.
            valid=float(max(highest, -lowest) < CLEAR_M and self._upper + self._lower > 0),
            position_m=sum(self._positions) / BLOCK_TICKS,
            span_m=highest - lowest,
            upper_squared=self._upper / BLOCK_TICKS,
            lower_squared=self._lower / BLOCK_TICKS,
            acceleration=(self._velocity - self._first_velocity) / (BLOCK_TICKS * TICK_S),
        )
        self.blocks.append(block)
        self._positions, self._first_velocity, self._upper, self._lower = [], self._velocity, 0.0, 0.0
