"""The log on standard error: as text or JSON, and never a flood."""

import json
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from bumpless.common import streams

REPEATS = 5
"""How often one message is logged in `WINDOW_S`. After that it is counted."""
WINDOW_S = 600.0

_MOST_REMEMBERED = 20_000


class Repeats(logging.Filter):
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        super().__init__()
        self._clock = clock
        self._seen: dict[str, tuple[float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        message, now_s, note = record.getMessage(), self._clock(), ""
        since_s, count = self._seen.pop(message, (now_s, 0))
        if now_s - since_s >= WINDOW_S:
            note = f" (and {count - REPEATS} more times since it was last logged)" * (count > REPEATS)
            since_s, count = now_s, 0
        self._seen[message] = (since_s, count := count + 1)
        if len(self._seen) > _MOST_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if count == REPEATS:
            note = " (this keeps happening, and is only counted for the next minutes)"
        record.msg, record.args = message + note, None
        return count <= REPEATS


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        return json.dumps(line | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def set_up(*, as_json: bool = False, controlling: bool = False) -> None:
    """A process that is `controlling` a plant drops its output sooner than wait for a reader."""
    if controlling:
        streams.never_wait()
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(JsonLines() if as_json else text)
    handler.addFilter(Repeats())
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("bumpless").setLevel(logging.INFO)
    # Each failure that asyncua logs, mostly with a traceback, is also raised to us and reported in plain words.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
