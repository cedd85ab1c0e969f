"""The page reader against SQLite itself."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from bumpless.store.pages import PageFile

NUMBERS = [None, 0, 1, -1, 127, -129, 2**20, -(2**30), 2**40, -(2**62), 0.5, -1e300]
SIZES = [0, 100, *range(4035, 4065), 5000, 8150, 8200, 30_000]


@pytest.mark.parametrize("page_size", [1024, 4096])
def test_it_reads_the_rows_that_sqlite_does_with_the_log_and_without_the_deleted(tmp_path, page_size):
    with closing(sqlite3.connect(tmp_path / "a", isolation_level=None)) as connection:
        connection.executescript(
            f"PRAGMA page_size = {page_size}; PRAGMA journal_mode = WAL; PRAGMA secure_delete = OFF;"
            "PRAGMA synchronous = OFF; CREATE TABLE t (a, b, c)"
        )
        for turn in range(3):
            connection.execute("PRAGMA wal_checkpoint")
            for place, size in enumerate(SIZES):
                row = ((turn - 1) * 2**40 + place, NUMBERS[place % 12], "°C" * turn, bytes([place]) * size)
                connection.execute("INSERT INTO t (rowid, a, b, c) VALUES (?, ?, ?, ?)", row)
        connection.execute("DELETE FROM t WHERE rowid BETWEEN 0 AND 30")
        expected = connection.execute("SELECT rowid, * FROM t").fetchall()
        for suffix in ("", "-wal"):
            shutil.copy(tmp_path / f"a{suffix}", tmp_path / f"b{suffix}")
    with closing(PageFile(tmp_path / "b")) as pages:
        found = [(row.rowid, *row.values) for number in pages.used_pages() for row in pages.rows(number)]
    assert sorted(found) == expected
