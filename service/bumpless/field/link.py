"""The supervisor that keeps one session to a device open, for ever."""

import asyncio
import logging
import random
from collections.abc import Collection
from typing import NoReturn

from bumpless.config import DeviceConfig
from bumpless.field.connection import LinkError
from bumpless.field.session import Session
from bumpless.pki import Pki
from bumpless.status import DeviceStatus
from bumpless.tags import TagUse

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.1
LONGEST_RETRY_S = 1.5
INSPECT_PERIOD_S = 5.0


class Link:
    def __init__(self, name: str, config: DeviceConfig, uses: Collection[TagUse], pki: Pki) -> None:
        self.name = name
        self.config = config
        self.uses = list(uses)
        """May be changed in place. The session has then to be told to inspect what is new."""
        self._pki = pki
        self._session: Session | None = None
        self._failure = ""
        self._connections = 0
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
            self._session.connection.config = config

    def status(self) -> DeviceStatus:
        connected = self._session is not None and not self._session.failure.done()
        problem = "" if connected or not self._failure else f"no link to {self.config.endpoint}: {self._failure}"
        return DeviceStatus(self.name, connected, max(0, self._connections - 1), problem)

    async def run(self) -> NoReturn:
        """Connect, and connect again whenever the session fails, until cancelled."""
        retry_s = FIRST_RETRY_S
        while True:
            try:
                async with Session.open(self.name, self.config, self.uses, self._pki) as session:
                    log.info("%s: connected to %s", self.name, self.config.endpoint)
                    session.connection.config = self.config  # it may have been replaced while connecting
                    self._session, self._failure = session, ""
                    self._connections += 1
                    self.tried.set()
                    while not (await asyncio.wait([session.failure], timeout=INSPECT_PERIOD_S))[0]:
                        retry_s = FIRST_RETRY_S
                        await session.inspect()
                    self._note(session.failure.result())
            except LinkError as error:
                self._note(str(error))
            except Exception as error:  # whatever a device sends, it must not end the service
                self._note(f"its answer made no sense ({error!r})")
            await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LONGEST_RETRY_S)

    def _note(self, failure: str) -> None:
        if failure != self._failure:
            log.warning("%s: no link to %s: %s. Retrying until there is.", self.name, self.config.endpoint, failure)
        self._session, self._failure = None, failure
        self.tried.set()
