"""An SQLite file with a format version."""

import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from bumpless.common.errors import BumplessError

_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_NO_SIDE_FILES = (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)


class DamageError(sqlite3.DatabaseError):
    """Raised in a transaction that has found the file damaged in a way that SQLite does not raise for."""


class StoreError(BumplessError):
    """The state folder cannot be read or written."""


class CorruptStoreError(StoreError):
    """A file was found damaged."""


class Database:
    """Each use opens the file anew, so that a disk that has come back is simply used again."""

    def __init__(self, path: Path, version: int, schema: str, on_damage: Callable[[str], None] | None = None) -> None:
        """Without `on_damage`, a damaged file is moved aside, and the next use begins a new one."""
        self.path = path
        self._version = version
        self._schema = schema
        self._on_damage = on_damage

    def transaction(self) -> AbstractContextManager[sqlite3.Connection]:
        """Write all or nothing, making the file if need be."""
        return self._writing("PRAGMA journal_mode = WAL")  # with a write-ahead log, a long read holds up no write

    def transaction_in_place(self) -> AbstractContextManager[sqlite3.Connection]:
        """Write with no log on the disk, to delete when there is no room for one. A crash may damage the file."""
        return self._writing("PRAGMA journal_mode = MEMORY", locking="EXCLUSIVE")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """Read the file as it is now, even on a full disk. One that is missing or has no length reads as new."""
        with self._explaining(), closing(self._open_to_read()) as connection:
            connection.execute("PRAGMA query_only = ON")
            connection.execute("BEGIN")
            yield connection

    def set_aside(self, label: str, ending: str = "") -> Path:
        """Move the file away with its log, and return its new path. Raises `OSError`."""
        kept = f"{self.path}.{label}-{datetime.fromtimestamp(time.time(), UTC):%Y%m%dT%H%M%S.%f}{ending}"
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(kept + suffix)
        return Path(kept)

    @contextmanager
    def _writing(self, journal: str, locking: str = "NORMAL") -> Iterator[sqlite3.Connection]:
        with self._explaining():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path)) as connection, connection:
                connection.execute(f"PRAGMA locking_mode = {locking}")
                is_new = self._is_new(connection)
                if is_new:
                    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")  # it cannot be chosen later
                connection.execute(journal)
                connection.execute("PRAGMA journal_size_limit = 0")
                if is_new:
                    version = f"PRAGMA user_version = {self._version};"
                    connection.executescript(f"BEGIN IMMEDIATE; {self._schema} {version} COMMIT;")
                yield connection

    def _open_to_read(self) -> sqlite3.Connection:
        if not self.path.exists():
            return self._empty()
        # Sharing the file takes a side file of 32 kB. A reader that has it to itself needs only an empty log.
        for locking in ("NORMAL", "EXCLUSIVE"):
            try:
                return self._connect("mode=rw", locking)
            except sqlite3.Error as error:
                if _code(error) not in _NO_SIDE_FILES:
                    raise
                failure = error
        log = Path(f"{self.path}-wal")
        if log.exists() and log.stat().st_size:  # the file alone may be out of date
            raise failure
        return self._connect("immutable=1", "NORMAL")

    def _connect(self, option: str, locking: str) -> sqlite3.Connection:
        # A Windows share's name must be part of the path, which the fourth slash makes it.
        address = self.path.absolute().as_uri().removeprefix("file://")
        address = address if address.startswith("/") else f"//{address}"
        connection = sqlite3.connect(f"file://{address}?{option}", uri=True)
        try:
            connection.execute(f"PRAGMA locking_mode = {locking}")
            if not self._is_new(connection):
                return connection
        except BaseException:
            connection.close()
            raise
        connection.close()
        return self._empty()

    def _empty(self) -> sqlite3.Connection:
        connection = sqlite3.connect(":memory:")
        connection.executescript(self._schema)
        return connection

    def _is_new(self, connection: sqlite3.Connection) -> bool:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        if version > self._version:
            raise StoreError(
                f"{self.path} has format {version}, and this Bumpless reads up to {self._version}. "
                "Upgrade Bumpless, or choose another state_dir."
            )
        return bool(version == 0)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        identity = self._identity()
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            is_damage = isinstance(error, DamageError) or _code(error) in _CORRUPT
            if is_damage and identity == self._identity():  # otherwise it has been set aside meanwhile
                self._report(error)
            raise StoreError(
                f"Cannot use {self.path}: {error}. Check the folder's permissions and free space."
            ) from error

    def _report(self, damage: Exception) -> None:
        if self._on_damage:
            self._on_damage(str(damage))
            raise CorruptStoreError(f"{self.path} is damaged ({damage}).") from damage
        with suppress(OSError):  # failing that, it is left as it is
            kept = self.set_aside("corrupt")
            raise CorruptStoreError(f"{self.path} was damaged ({damage}) and is kept as {kept.name}.") from damage

    def _identity(self) -> int | None:
        try:
            return self.path.stat().st_ino
        except OSError:
            return None


def _code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF
