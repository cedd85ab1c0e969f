"""Who is logged in to the page or the command line."""

import hashlib
import secrets
import time
from collections.abc import Callable, Collection

from bumpless.security.users import Actor

SHIFT_S = 12 * 3600.0
_MOST = 1000


class Sessions:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._open: dict[bytes, tuple[Actor, float]] = {}

    def open(self, actor: Actor, lifetime_s: float = SHIFT_S) -> str:
        """Return a new token that acts as `actor`."""
        if len(self._open) >= _MOST:
            del self._open[min(self._open, key=lambda key: self._open[key][1])]
        token = secrets.token_urlsafe(24)
        self._open[_key(token)] = (actor, self._clock() + lifetime_s)
        return token

    def actor(self, token: str) -> Actor | None:
        actor, ends_s = self._open.get(_key(token), (None, 0.0))
        return actor if self._clock() < ends_s else None

    def close_all_of(self, names: Collection[str]) -> None:
        self._open = {key: session for key, session in self._open.items() if session[0].name not in names}

    def close(self, token: str) -> None:
        self._open.pop(_key(token), None)


def _key(token: str) -> bytes:
    """Looking up a digest takes no time that would tell how much of a guess was right."""
    return hashlib.sha256(token.encode(errors="replace")).digest()
