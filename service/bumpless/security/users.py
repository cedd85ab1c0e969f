"""Who is acting, and whether they are who they say."""

import math
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import Argon2Error, InvalidHashError

from bumpless.common.errors import BumplessError
from bumpless.config.network import Role, UserConfig

FREE_TRIES = 3
"""Wrong passwords for one name from one host before the waiting begins."""
FREE_TRIES_PER_HOST = 20
LONGEST_WAIT_S = 300.0
FORGET_AFTER_S = 900.0

_hasher = PasswordHasher()


class DeniedError(BumplessError):
    """Someone may not do what they asked."""


class Actor(NamedTuple):
    name: str
    role: Role
    interface: str
    """How they reached the service, as the audit trail shows it."""
    password_hash: str = ""
    """What the password was checked against, for one who has logged in as a configured user."""

    def require(self, role: Role) -> None:
        if not self.role.covers(role):
            raise DeniedError(f"That needs the role {role}, and {self.name} has {self.role}.")


def hash_password(password: str) -> str:
    return _hasher.hash(password)


@cache
def _decoy() -> str:
    return hash_password(secrets.token_hex())


class _Failures(NamedTuple):
    tries: int = 0
    last_s: float = 0.0


class Accounts:
    """Checks passwords. That blocks for tens of milliseconds, so it must never be done on the cycle's path."""

    def __init__(self, users: Mapping[str, UserConfig], clock: Callable[[], float] = time.monotonic) -> None:
        self.users = users
        self._clock = clock
        self._failures: dict[tuple[str, str | None], _Failures] = {}
        self._one_at_a_time = threading.Lock()

    def as_of_now(self, actor: Actor) -> Actor:
        """Return an actor with the role that they have now, since a reload may have come after their login."""
        if not actor.password_hash:
            return actor
        user = self.users.get(actor.name)
        if user is None or user.password_hash != actor.password_hash:
            raise DeniedError(f"The account of {actor.name} has been changed. Log in again.")
        return actor._replace(role=user.role)

    def log_in(self, name: str, password: str, interface: str, host: str) -> Actor:
        """Each wrong password past the free ones doubles a wait, during which even the right one is refused.

        The wait is by host, so that a stranger cannot lock an operator out of their own console.
        """
        allowances: dict[tuple[str, str | None], int] = {
            (host, name[:100]): FREE_TRIES,
            (host, None): FREE_TRIES_PER_HOST,
        }
        with self._one_at_a_time:
            now_s = self._clock()
            failures = self._failures = {k: v for k, v in self._failures.items() if now_s - v.last_s < FORGET_AFTER_S}
            for key, free in allowances.items():
                tries, last_s = failures.get(key, _Failures())
                left_s = last_s + min(2.0 ** min(tries - free + 1, 20), LONGEST_WAIT_S) - now_s
                if tries >= free and left_s > 0:
                    raise DeniedError(f"Too many wrong passwords. Try again in {math.ceil(left_s)} s.")
            user = self.users.get(name)
            # An unknown name takes as long as a known one, so that timing does not tell them apart.
            if _matches(user.password_hash if user else _decoy(), password) and user:
                failures.pop((host, name[:100]), None)
                return Actor(name, user.role, f"{interface} from {host}", user.password_hash)
            for key in allowances:
                failures[key] = _Failures(failures.get(key, _Failures()).tries + 1, self._clock())
        raise DeniedError("The user name or the password is wrong.")


def _matches(hashed: str, password: str) -> bool:
    try:
        return _hasher.verify(hashed, password)
    except (Argon2Error, InvalidHashError, UnicodeError):
        return False
