"""What a loop keeps across a restart."""

from typing import Any, NamedTuple

from pydantic import BaseModel

from bumpless.config import Mode
from bumpless.config.controller import TunedKey
from bumpless.loop.identity import Identity
from bumpless.loop.snapshot import Fault


class Ramp(NamedTuple):
    """A working setpoint on its way."""

    at: float
    rate_per_s: float | None


class Checkpoint(BaseModel, frozen=True):
    """The fields with a default may be missing from what an earlier release saved."""

    identity: Identity
    mode: Mode
    trip: Fault | None
    setpoints: dict[str, float]
    learning_frozen: bool
    learned: dict[str, Any] | None
    ramps: dict[str, Ramp] = {}
    shed: Fault | None = None
    left_commands: bool = False
    """Commands may have been on their way when the service ended."""
    not_kept: str = ""
    server: str | None = None
    away_s: float = 0.0
    """For how long the loop had been without its device when it was saved."""
    delay_s: float | None = None
    """The longest delay that had been measured."""
    slowest_grant_s: float = 0.0
    """The longest that a grant had taken, which stands in for a delay that had not been measured."""
    tuned: dict[str, TunedKey] = {}
