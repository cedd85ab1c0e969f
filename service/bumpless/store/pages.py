"""The rows of an SQLite file, read page by page without SQLite. See https://www.sqlite.org/fileformat2.html.

SQLite reaches a row only through the header, the schema and every page above it, and Python's module does not have
its recovery extension. Read like this, a damaged page costs only its own rows, and a truncated file still reads.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_SIZE = 4096
_TABLE_LEAF, _INDEX_LEAF = 0x0D, 0x0A
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT = 7
_LOG_HEADER_SIZE, _FRAME_HEADER_SIZE = 32, 24


class Row(NamedTuple):
    rowid: int | None
    """None for an entry of an index."""
    values: tuple[Any, ...]
    overflow: tuple[int, ...]
    """The other pages that it lies on."""


class PageFile:
    """Close no such file that SQLite has open in this process: on POSIX that would release SQLite's locks."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("rb", buffering=0)
        header = self._file.read(18)
        stated = int.from_bytes(header[16:]) if header.startswith(_MAGIC) else 0
        self.page_size = stated if stated >= 512 and stated.bit_count() == 1 else _USUAL_PAGE_SIZE
        log = Path(f"{path}-wal")
        self._log = log.open("rb", buffering=0) if log.exists() else None
        self._logged = self._committed_frames()
        self.page_count = max([path.stat().st_size // self.page_size, *self._logged])

    def close(self) -> None:
        self._file.close()
        if self._log:
            self._log.close()

    def used_pages(self) -> Iterator[int]:
        """Leave out the free pages, which may still hold rows that were deleted, as far as their list can be read."""
        header, is_free = self._page(1), bytearray(1 + self.page_count)
        trunk = int.from_bytes(header[32:36]) if header.startswith(_MAGIC) else 0
        with suppress(struct.error):
            while 1 < trunk <= self.page_count and not is_free[trunk]:
                page = self._page(trunk)
                following, count = struct.unpack_from(">II", page)
                for number in (trunk, *struct.unpack_from(f">{count}I", page, 8)):
                    if number <= self.page_count:
                        is_free[number] = True
                trunk = following
        return (number for number in range(2, self.page_count + 1) if not is_free[number])

    def rows(self, number: int, *, of_index: bool = False) -> Iterator[Row]:
        """Yield what can be read on a page, if it is a leaf of a table, or with `of_index` of an index."""
        page = self._page(number)
        if len(page) < self.page_size or page[0] != (_INDEX_LEAF if of_index else _TABLE_LEAF):
            return
        count = min(int.from_bytes(page[3:5]), (self.page_size - 8) // 2)
        for at in struct.unpack_from(f">{count}H", page, 8):
            with suppress(IndexError, ValueError, struct.error):
                yield self._row(page, at, of_index)

    def _row(self, page: bytes, at: int, of_index: bool) -> Row:
        size, at = _varint(page, at)
        rowid, at = (None, at) if of_index else _varint(page, at)
        local = self._local_size(size, of_index)
        parts, overflow = [page[at : at + local]], dict[int, None]()
        following, missing = int.from_bytes(page[at + local : at + local + 4]), size - local
        while missing > 0:
            if not 1 < following <= self.page_count or following in overflow:
                raise ValueError("the chain of overflow pages is broken")
            overflow[following] = None
            more = self._page(following)
            parts.append(more[4 : 4 + missing])
            following, missing = int.from_bytes(more[:4]), missing - (self.page_size - 4)
        return Row(rowid, _record(b"".join(parts)), tuple(overflow))

    def _local_size(self, size: int, of_index: bool) -> int:
        """Return how much of a record is on its leaf page, by section 1.6 of the format."""
        most = (self.page_size - 12) * 64 // 255 - 23 if of_index else self.page_size - 35
        if size <= most:
            return size
        least = (self.page_size - 12) * 32 // 255 - 23
        filling = least + (size - least) % (self.page_size - 4)
        return filling if filling <= most else least

    def _page(self, number: int) -> bytes:
        if self._log and number in self._logged:
            self._log.seek(self._logged[number])
            return self._log.read(self.page_size)
        self._file.seek((number - 1) * self.page_size)
        return self._file.read(self.page_size)

    def _committed_frames(self) -> dict[int, int]:
        """Return where the write-ahead log has a later version of a page than the file."""
        committed: dict[int, int] = {}
        if self._log is None:
            return committed
        salt, uncommitted = self._log.read(_LOG_HEADER_SIZE)[16:24], {}
        frame_size = _FRAME_HEADER_SIZE + self.page_size
        while len(frame := self._log.read(frame_size)) == frame_size and frame[8:16] == salt:
            number, size_after_commit = struct.unpack_from(">II", frame)
            uncommitted[number] = self._log.tell() - self.page_size
            if size_after_commit:
                committed |= uncommitted
                uncommitted = {}
        return committed


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Return the number, and where what follows it begins."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return int.from_bytes((value << 8 | data[at + 8]).to_bytes(8), signed=True), at + 9


def _record(data: bytes) -> tuple[Any, ...]:
    header_size, place = _varint(data, 0)
    values: list[Any] = []
    value: Any
    at = header_size
    while place < header_size:
        kind, place = _varint(data, place)
        if kind in _CONSTANTS:
            value, size = _CONSTANTS[kind], 0
        elif kind in _INTEGER_SIZES:
            size = _INTEGER_SIZES[kind]
            value = int.from_bytes(data[at : at + size], signed=True)
        elif kind == _FLOAT:
            (value,), size = struct.unpack_from(">d", data, at), 8
        elif kind >= 12:
            size = (kind - 12) // 2
            value = data[at : at + size].decode(errors="replace") if kind % 2 else data[at : at + size]
        else:
            raise ValueError("no such type")
        values.append(value)
        at += size
    if at != len(data):
        raise ValueError("the record does not fill its length")
    return tuple(values)
