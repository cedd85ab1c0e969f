"""Reading one loop's samples in order of time, from the disk and from what is not there yet."""

import heapq
import json
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from bumpless.common.arrays import Array
from bumpless.store.blocks import LONGEST_BLOCK_S, Block, Names, sound_parts, unnamed
from bumpless.store.database import DamageError
from bumpless.supervision.interface import Trend

_BLOCKS = "SELECT first, last, names, rows FROM blocks JOIN layouts ON layout = id"
_IN_PERIOD = "loop = :loop AND last BETWEEN :start AND :latest"


class Samples:
    """One loop's samples in a period, for as long as the connection is open."""

    def __init__(
        self,
        connection: sqlite3.Connection,
        loop: str,
        period: tuple[float, float],
        pending: Iterable[Block],
        on_damage: Callable[[str], None],
        present_names: Names = (),
    ) -> None:
        self._connection = connection
        self._loop = loop
        self._start, self._end = period
        self._pending = sorted((block for block in pending if block.loop == loop), key=lambda block: block.last)
        self._on_damage = on_damage
        self._present_names = self._pending[0].names if self._pending else present_names
        self._later_names: dict[tuple[Names, int], Names] = {}
        self._bounds = {"loop": loop, "start": self._start, "end": self._end, "latest": self._end + LONGEST_BLOCK_S}

    def blocks(self, *, backwards: bool = False) -> Iterator[Block]:
        order = "DESC" if backwards else "ASC"
        stored = self._stored(f"{_BLOCKS} WHERE {_IN_PERIOD} AND first <= :end ORDER BY last {order}", backwards)
        return _merged(stored, self._pending[::-1] if backwards else self._pending, backwards)

    def trend(self, most: int) -> Trend:
        """Thin the samples evenly, from the newest back. No more than `most` of them are ever in memory."""
        count = f"SELECT count(*) FROM blocks WHERE {_IN_PERIOD} AND last <= :end"
        (stored,) = self._connection.execute(count, self._bounds).fetchone()
        blocks = stored + sum(self._start <= block.last <= self._end for block in self._pending)
        parts = self._last_rows(math.ceil(blocks / most)) if blocks > most else self._thinned_rows(most)
        return _joined(list(parts)[::-1], most)

    def _thinned_rows(self, most: int) -> Iterator[tuple[Names, Array]]:
        total = sum(len(block.table(self._start, self._end)) for block in self.blocks())
        stride, passed = max(1, math.ceil(total / most)), 0
        for block in self.blocks(backwards=True):
            newest_first = block.table(self._start, self._end)[::-1]
            yield block.names, newest_first[-passed % stride :: stride].copy()
            passed += len(newest_first)

    def _last_rows(self, stride: int) -> Iterator[tuple[Names, Array]]:
        """Take one row from every so many blocks. The others are passed over in the index, and never read."""
        numbered = f"SELECT rowid, row_number() OVER (ORDER BY last DESC) AS place FROM blocks WHERE {_IN_PERIOD}"
        chosen = f"SELECT rowid FROM ({numbered} AND last <= :end) WHERE (place - 1) % {stride} = 0"
        query = f"""SELECT first, last, names, rows FROM ({chosen}) AS chosen
            CROSS JOIN blocks ON blocks.rowid = chosen.rowid CROSS JOIN layouts ON layout = id"""
        for block in _merged(self._stored(query, backwards=True), self._pending[::-stride], backwards=True):
            yield block.names, block.table(self._start, self._end)[-1:].copy()

    def _stored(self, query: str, backwards: bool) -> Iterator[Block]:
        for first, last, names, rows in self._connection.execute(query, self._bounds):
            if not (isinstance(first, float) and isinstance(last, float) and isinstance(rows, bytes)):
                raise DamageError("a block of samples is unreadable")
            parts, is_all = sound_parts(Block(self._loop, first, last, names_in(names), rows), self._name)
            if not is_all:
                self._on_damage("a block of samples is partly unreadable")
            yield from reversed(parts) if backwards else parts

    def _name(self, block: Block, count: int) -> Names:
        """Rows that do not fit their names have those that the loop had next, if that is as many."""
        if (block.names, count) not in self._later_names:
            query = """SELECT names FROM blocks JOIN layouts ON layout = id
                WHERE loop = ? AND last > ? AND names != ? ORDER BY last LIMIT 1"""
            found = self._connection.execute(query, (self._loop, block.last, json.dumps(block.names))).fetchone()
            names = names_in(found[0]) if found else self._present_names
            self._later_names[block.names, count] = names if len(names) == count else unnamed(count)
        return self._later_names[block.names, count]


@lru_cache(1000)
def names_in(text: str) -> Names:
    try:
        return tuple(map(str, json.loads(text)))
    except (ValueError, TypeError):
        raise DamageError("the names of a loop's values are unreadable") from None


def _merged(stored: Iterable[Block], pending: Iterable[Block], backwards: bool) -> Iterator[Block]:
    """A block that is being written just now may be in both."""
    merged = heapq.merge(stored, pending, key=lambda block: block.last, reverse=backwards)
    return (block for block, _ in groupby(merged))


def _joined(parts: Sequence[tuple[Names, Array]], most: int) -> Trend:
    """A value that a part does not have is NaN there."""
    tables = [(names, np.concatenate([rows for _, rows in run])) for names, run in groupby(parts, lambda part: part[0])]
    tables = [(names, rows) for names, rows in tables if len(rows)]
    names = list(dict.fromkeys(name for each, _ in tables for name in each))
    table = np.full((sum(len(rows) for _, rows in tables), 1 + len(names)), math.nan)
    at = 0
    for each, rows in tables:
        table[at : at + len(rows), [0, *(1 + names.index(name) for name in each)]] = rows
        at += len(rows)
    times, *columns = table[np.argsort(table[:, 0])][-most:].T.tolist()
    return Trend(times, dict(zip(names, columns, strict=True)))
