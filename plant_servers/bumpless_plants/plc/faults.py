"""The ways in which one PLC's server differs from another's, or goes wrong."""

from typing import Literal

from pydantic import Field

from bumpless.common.settings import Settings


class Quirks(Settings):
    max_nodes_per_call: int = Field(default=1000, ge=1)
    states_its_limits: bool = True
    max_sessions: int = Field(default=100, ge=1)
    """A session whose link broke keeps its place until it times out."""
    namespaces_before_ours: int = Field(default=0, ge=0, le=100)
    advertised_host: str | None = None
    """The host that it names in its endpoints, as one behind NAT does."""
    replies: Literal["right", "too-few", "wrong-types"] = "right"
