"""How old history is, by a clock that may be wrong.

A long gap before a start or a step may be a wrong clock, which must not take the history with it. So the time at which
such a gap ends is noted as a leap, and the gap does not count towards the age of what came before.
"""

import math
import sqlite3
from collections.abc import Iterable

DAY_S = 86_400
LONGEST_BELIEVED_GAP_S = 2 * DAY_S

LEAPS_TABLE = "CREATE TABLE IF NOT EXISTS leaps (time REAL NOT NULL UNIQUE)"
"""A file of release 0.1.0 gets it with its first leap."""

LOOPS = """WITH RECURSIVE loops (name) AS (
    SELECT min(loop) FROM {table}
    UNION ALL SELECT (SELECT min(loop) FROM {table} WHERE loop > name) FROM loops WHERE name IS NOT NULL
)"""
"""The names of the loops in a table, by one search of its index for each."""


def follows_gap(connection: sqlite3.Connection, time: float) -> bool:
    return _before_gap(connection, time) < time


def note_leap(connection: sqlite3.Connection, time: float) -> None:
    connection.execute(LEAPS_TABLE)
    connection.execute("INSERT OR IGNORE INTO leaps VALUES (?)", (time,))


def time_of_age(connection: sqlite3.Connection, age_s: float, now: float, unwritten_leaps: Iterable[float]) -> float:
    """Return the time before which a record is older than `age_s`."""
    leaps = set(unwritten_leaps)
    if connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'leaps'").fetchone():
        leaps.update(time for (time,) in connection.execute("SELECT time FROM leaps"))
    reached, left_s = now, age_s
    for leap in sorted(leaps, reverse=True):
        if reached - left_s < leap <= reached:
            left_s -= reached - leap
            reached = _before_gap(connection, leap)
    return reached - left_s


def _before_gap(connection: sqlite3.Connection, time: float) -> float:
    """Return the time of the last record before `time` if a long gap lies between them, and otherwise `time`."""
    queries = (
        "SELECT max(time) FROM journal WHERE time < :time",
        f"""{LOOPS.format(table="blocks")}
            SELECT max((SELECT max(last) FROM blocks WHERE loop = name AND last < :time)) FROM loops""",
        f"""{LOOPS.format(table="states")}
            SELECT max((SELECT max(time) FROM states WHERE loop = name AND time < :time)) FROM loops""",
    )
    # Times are stored rounded, so the first record after a leap may seem to come just before it.
    found = [connection.execute(query, {"time": time - 1}).fetchone()[0] for query in queries]
    last = max((each for each in found if isinstance(each, float)), default=math.inf)
    return last if time - last > LONGEST_BELIEVED_GAP_S else time
