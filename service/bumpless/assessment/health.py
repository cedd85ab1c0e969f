"""What an assessment finds."""

from typing import NamedTuple

FINDINGS = ("no_response", "stiction", "oscillating", "saturated")


class Health(NamedTuple):
    """What a stretch of a loop's record shows. None means that it cannot tell."""

    verdict: str
    oscillating: bool | None = None
    period_s: float | None = None
    stiction: bool | None = None
    saturated: bool | None = None
    saturated_share: float | None = None
    no_response: bool | None = None
    harris_index: float | None = None
    """The least variance that any controller could reach, over the variance found."""

    @property
    def findings(self) -> list[str]:
        """Name what is wrong, the worst first."""
        return [name for name in FINDINGS if getattr(self, name)]

    @property
    def severity(self) -> float:
        """From 1 to 4 for the worst finding, plus less than 1 for the room to improve."""
        worst = len(FINDINGS) - FINDINGS.index(self.findings[0]) if self.findings else 0
        return worst + (0.0 if self.harris_index is None else 0.99 * (1 - self.harris_index))


UNASSESSED = Health("Not assessed yet.")
