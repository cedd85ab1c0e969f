"""How much of the disk history has, and how much it may have."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bumpless.config.schema import HistoryConfig
from bumpless.store.database import StoreError

MB = 1_000_000

_LEAST_DEFAULT_LIMIT = 1000 * MB
_MOST_DEFAULT_RESERVE = 32 * MB
_MOST_HEADROOM = 8 * MB
_NOT_WORTH_DELETING = 1 * MB


class Space(NamedTuple):
    """All in bytes."""

    used: int
    """By the history's file, its side files and those set aside."""
    free: int
    limit: float
    reserve: float

    @property
    def allowed(self) -> float:
        return min(self.limit, self.used + self.free - self.reserve)

    @property
    def limited_by_disk(self) -> bool:
        return self.allowed < self.limit

    @property
    def headroom(self) -> float:
        """What is kept clear below `allowed`, for the next write and its log."""
        return min(max(self.allowed, _NOT_WORTH_DELETING) / 4, _MOST_HEADROOM)

    @property
    def target(self) -> float:
        """The size to cut history to. When something else has filled the disk, the latest samples are still kept."""
        return max(self.allowed, _NOT_WORTH_DELETING) - self.headroom


def measure(history: Path, config: HistoryConfig) -> Space:
    folder = history.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        disk = shutil.disk_usage(folder)
    except OSError as error:
        raise StoreError(f"Cannot use the state folder {folder}: {error.strerror}.") from error
    # Saving every checkpoint writes each of them twice: to the log, and then to the file.
    usual_reserve = min(_MOST_DEFAULT_RESERVE, disk.total / 10) + 2 * size_of(folder / "checkpoints.sqlite")
    return Space(
        used=size_of(*folder.glob(f"{history.name}*")),
        free=disk.free,
        limit=config.max_size_mb * MB if config.max_size_mb else max(disk.total / 2, _LEAST_DEFAULT_LIMIT),
        reserve=config.reserve_mb * MB if config.reserve_mb else usual_reserve,
    )


def size_of(*paths: Path) -> int:
    size = 0
    for path in paths:
        with suppress(OSError):  # a side file comes and goes
            size += path.stat().st_size
    return size
