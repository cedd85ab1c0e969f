"""The audit trail's entries."""

from typing import NamedTuple


class AuditEntry(NamedTuple):
    """A line of the audit trail."""

    time: float
    who: str
    door: str
    """The interface that the command came through. The stored column has this name."""
    subject: str
    what: str
    before: str = ""
    after: str = ""
    refusal: str = ""
