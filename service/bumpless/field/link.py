"""The supervisor that keeps one session to a device open, for ever."""

import asyncio
import hashlib
import logging
import random
import time
from collections.abc import Collection
from typing import NoReturn

from bumpless.common.errors import InputError
from bumpless.common.tags import TagUse
from bumpless.config import DeviceConfig
from bumpless.field.connection import Experience
from bumpless.field.failures import LinkError, LoginError
from bumpless.field.session import Session
from bumpless.security.certificates import Pki
from bumpless.supervision.status import DeviceStatus

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 1.5
LOGIN_RETRIES_S = (15.0, 60.0, 240.0, 900.0)
"""The waits after each refusal of a password, the last for ever. Many a device locks an account after a few."""
INSPECT_PERIOD_S = 5.0


class Link:
    def __init__(self, name: str, config: DeviceConfig, uses: Collection[TagUse], pki: Pki) -> None:
        self.name = name
        self.config = config
        self.uses = list(uses)
        """May be changed in place. The session has then to be told to inspect what is new."""
        self._pki = pki
        self._experience = Experience()
        self._session: Session | None = None
        self._failure = ""
        self._connections = 0
        self._retry_s = FIRST_RETRY_S
        self._refused_logins = 0
        self.tried = asyncio.Event()
        """Set once the first attempt to connect has ended, either way."""

    def session(self) -> Session:
        """Return the open session, or raise `LinkError` with the reason that there is none."""
        if self._session is None:
            raise LinkError(self._failure or "not connected yet")
        if self._session.failure.done():
            raise LinkError(self._session.failure.result())
        return self._session

    def reconfigure(self, config: DeviceConfig) -> None:
        """Use new settings from the next request on, without connecting again."""
        if not self.config.same_connection(config):
            raise ValueError("these settings need a new link")
        self.config = config
        if self._session:
            self._session.connection.requests.config = config

    def status(self) -> DeviceStatus:
        connected = self._session is not None and not self._session.failure.done()
        problem = "" if connected or not self._failure else f"no link to {self.config.endpoint}: {self._failure}"
        return DeviceStatus(self.name, connected, max(0, self._connections - 1), problem)

    async def run(self) -> NoReturn:
        """Connect, and connect again whenever the session fails, until cancelled."""
        while True:
            password = await self._password_digest()
            try:
                await self._hold_session()
            except LoginError as error:
                await self._wait_after_refusal(str(error), password)
            except LinkError as error:
                self._note(str(error))
            except Exception as error:  # whatever a device sends, it must not end the service
                self._note(f"its answer made no sense ({error!r})")
            await asyncio.sleep(self._retry_s * random.uniform(0.5, 1.0))
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    async def _hold_session(self) -> None:
        async with Session.open(self.name, self.config, self.uses, self._pki, self._experience) as session:
            log.info("%s: connected to %s", self.name, self.config.endpoint)
            session.connection.requests.config = self.config  # it may have been replaced while connecting
            self._session, self._failure = session, ""
            self._connections += 1
            self._refused_logins = 0
            self.tried.set()
            while not (await asyncio.wait([session.failure], timeout=INSPECT_PERIOD_S))[0]:
                self._retry_s = FIRST_RETRY_S
                await session.inspect()
            self._note(session.failure.result())

    async def _wait_after_refusal(self, failure: str, refused: bytes) -> None:
        """Wait long before offering the same password again, but not once it has been changed."""
        wait_s = LOGIN_RETRIES_S[min(self._refused_logins, len(LOGIN_RETRIES_S) - 1)]
        self._refused_logins += 1
        self._note(f"{failure}; so as not to lock the account, this password is tried again only after {wait_s:g} s")
        until_s = time.monotonic() + wait_s
        while (left_s := until_s - time.monotonic()) > 0:
            await asyncio.sleep(min(left_s, LONGEST_RETRY_S))
            if await self._password_digest() not in (refused, b""):
                return

    async def _password_digest(self) -> bytes:
        """Return a mark by which to notice a new password without keeping it. It is empty if there is none."""
        if not self.config.username:
            return b""
        try:
            password = await asyncio.to_thread(self.config.password)
        except InputError:
            return b""
        return hashlib.sha256(password.encode(errors="replace")).digest()

    def _note(self, failure: str) -> None:
        if failure != self._failure:
            log.warning("%s: no link to %s: %s. Retrying until there is.", self.name, self.config.endpoint, failure)
        self._session, self._failure = None, failure
        self.tried.set()
