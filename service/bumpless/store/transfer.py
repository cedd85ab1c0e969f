"""Moving the history of an earlier file into the present one, in short steps.

That mends a damaged file. It also shrinks one of release 0.1.0, which SQLite could do only in one long transaction
and with room for two more copies. Here the earlier file is read from its end and cut off as it is read, so the disk
may be full. If the service stops meanwhile, the work begins again with what is left.
"""

import math
import os
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from bumpless.store.blocks import Names
from bumpless.store.database import StoreError
from bumpless.store.history import HistoryStore
from bumpless.store.pages import PageFile, Row
from bumpless.store.salvage import Salvage, block_times, layouts_among
from bumpless.store.samples import names_in
from bumpless.store.space import MB, Space

_PAGES_SURVEYED_AT_ONCE = 200
_MOST_PARTS = 20_000
_MOST_HELD = 32 * MB
_LEAST_WORKING_ROOM, _MOST_WORKING_ROOM = MB // 2, 4 * MB
_GROWTH = 1.05
"""Rows that are not added at the end of a table fill its pages less well."""
_BYTES_BESIDE_A_ROW = 40
"""Its entry in an index."""


@dataclass
class _Part:
    """Leaf pages that lie close together, and hold either blocks or other rows."""

    pages: "array[int]" = field(default_factory=lambda: array("I"))
    highest: int = 0
    """The last page of the file that their rows lie on."""
    size: int = 0
    newest: float = -math.inf
    """The highest number among their rows."""

    def add(self, number: int, rows: list[Row], page_size: int) -> None:
        overflow = [page for row in rows for page in row.overflow]
        self.pages.append(number)
        self.highest = max(self.highest, number, *overflow)
        self.size += round((1 + len(overflow)) * page_size * _GROWTH) + len(rows) * _BYTES_BESIDE_A_ROW
        self.newest = max(self.newest, rows[-1].rowid or 0)


class Transfer:
    def __init__(self, source: Path, store: HistoryStore, measure: Callable[[], Space], *, consume: bool) -> None:
        """Unless it is to `consume` the source, it leaves it as it is."""
        self._source = source
        self._store = store
        self._measure = measure
        self._consume = consume
        self._layouts: dict[int, Names] = {}
        self._samples: dict[int, _Part] = defaultdict(_Part)
        self._records: dict[int, _Part] = defaultdict(_Part)
        self._held: deque[tuple[Salvage, int]] = deque()
        """What has been read and waits for room, each with its size."""
        self.left_out_samples = False

    def steps(self, most_bytes: float = math.inf, samples_before: float = -math.inf) -> Iterator[StoreError | None]:
        """Move all but the samples that are too old or do not fit in `most_bytes`.

        A failure of the disk is yielded, not raised, so that what is held in memory is there for the next try.
        """
        with closing(PageFile(self._source)) as pages:
            yield from self._survey(pages, samples_before)
            records = list(self._records.values())
            samples = self._newest_samples(most_bytes - sum(part.size for part in records))
            # The audit trail goes ahead for as long as there is room, so that it is not held only in memory.
            while records and self._has_room():
                self._read(pages, records)
                yield from self._write_what_fits()
            parts = sorted(records + samples, key=lambda part: part.highest)
            while parts:
                self._cut_off(parts[-1].highest * pages.page_size)
                self._read(pages, parts)
                yield from self._write_what_fits()
        self._cut_off(0)
        while self._held:
            yield self._write_or_shrink()

    def write_held(self) -> None:
        """Use the last of the disk, if need be."""
        while self._held:
            if failure := self._write_one():
                raise failure

    def _survey(self, pages: PageFile, samples_before: float) -> Iterator[None]:
        with self._store.database.reading() as connection:
            self._layouts = {id_: names_in(text) for id_, text in connection.execute("SELECT id, names FROM layouts")}
        pages_in_a_part = math.ceil(pages.page_count / _MOST_PARTS)
        for count, number in enumerate(pages.used_pages()):
            if count % _PAGES_SURVEYED_AT_ONCE == 0:
                yield
            rows = list(pages.rows(number))
            self._layouts |= layouts_among(rows or pages.rows(number, of_index=True))
            times = block_times(rows)
            if rows and not times:
                self._records[number // pages_in_a_part].add(number, rows, pages.page_size)
            elif times and max(times) >= samples_before:
                self._samples[number // pages_in_a_part].add(number, rows, pages.page_size)

    def _newest_samples(self, most_bytes: float) -> list[_Part]:
        parts = sorted(self._samples.values(), key=lambda part: part.newest, reverse=True)
        fitting = sum(size <= most_bytes for size in accumulate(part.size for part in parts))
        self.left_out_samples = fitting < len(parts)
        return parts[:fitting]

    def _read(self, pages: PageFile, parts: list[_Part]) -> None:
        """Take some parts off the end of the list, and hold their rows."""
        salvage, size, most = Salvage(), 0, self._working_room() / 8
        while parts and size < most:
            part = parts.pop()
            for number in part.pages:
                salvage.add(pages.rows(number), self._layouts)
            size += part.size
        self._held.append((salvage, size))

    def _write_what_fits(self) -> Iterator[StoreError | None]:
        """The rest waits for the room that cutting off the source will make."""
        yield None
        while self._held and (self._has_room() or sum(size for _, size in self._held) > _MOST_HELD):
            yield self._write_or_shrink()

    def _write_or_shrink(self) -> StoreError | None:
        """Samples that the disk turns out to have no room for are left out, or the work would never end."""
        salvage, _ = self._held[0]
        failure = self._write_one()
        if failure and salvage.blocks and not self._has_room():
            salvage.blocks.clear()
            self.left_out_samples = True
            return None
        return failure

    def _write_one(self) -> StoreError | None:
        try:
            with self._store.database.transaction() as connection:
                self._held[0][0].write(connection, self._layouts)
        except StoreError as error:
            return error
        self._held.popleft()
        return None

    def _has_room(self) -> bool:
        return not self._consume or self._measure().free >= self._working_room()

    def _working_room(self) -> float:
        return min(max(_LEAST_WORKING_ROOM, self._measure().reserve / 2), _MOST_WORKING_ROOM)

    def _cut_off(self, size: int) -> None:
        if self._consume and size < self._source.stat().st_size:
            os.truncate(self._source, size)
