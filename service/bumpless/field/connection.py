"""One connection to a device, from its opening to its first failure."""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Literal, TypeVar

from asyncua import Client, ua

from bumpless.config import DeviceConfig
from bumpless.errors import BumplessError
from bumpless.field import codec
from bumpless.field.security import secure
from bumpless.pki import Pki

SESSION_TIMEOUT_S = 10
"""Short, because a PLC has few sessions to give and keeps a broken one for this long."""
DEFAULT_BATCH = 5000

_NEVER_S = 3600
"""For asyncua's own timeouts. Our deadlines come first, and can change."""
_SLOW_BATCH = 1000
"""asyncua takes tens of milliseconds to encode this many items, and other devices' cycles have to wait for it."""

Operation = Literal["Read", "Write", "Browse"]
Result = TypeVar("Result")


class LinkError(BumplessError):
    """The device cannot be reached, or has stopped answering properly."""


class _Client(Client):
    described_uri = ""
    """The application URI in the server's description of its endpoints."""

    async def create_session(self) -> ua.CreateSessionResult:
        result = await super().create_session()
        self.described_uri = result.ServerEndpoints[0].Server.ApplicationUri or ""
        return result

    async def open_secure_channel(self, renew: bool = False) -> None:
        """asyncua only logs a failed renewal, and goes on with a channel that is about to expire."""
        try:
            await super().open_secure_channel(renew)
        except Exception:
            if renew and self.connection_lost_callback:
                await self.connection_lost_callback(LinkError("the secure channel could not be renewed"))
            raise


class Connection:
    """Every wait has a deadline, and any failure ends the connection for good."""

    def __init__(self, config: DeviceConfig) -> None:
        self.config = config
        # The watchdog's interval is also its timeout. It only has to keep an idle session alive: we have deadlines.
        self.client = client = _Client(config.endpoint, _NEVER_S, watchdog_intervall=SESSION_TIMEOUT_S / 3)
        client.name = client.description = "Bumpless"
        client.application_uri = client.product_uri = "urn:bumpless"
        client.session_timeout = SESSION_TIMEOUT_S * 1000
        client.connection_lost_callback = self._lost
        self.failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._batch: dict[Operation, int] = {"Read": DEFAULT_BATCH, "Write": DEFAULT_BATCH}

    @asynccontextmanager
    async def opened(self, name: str, pki: Pki) -> AsyncIterator[None]:
        try:
            async with self.deadline(self.config.connect_timeout_s):
                await secure(self.client, name, self.config, pki)
                await self.client.connect()
            for operation in self._batch:
                limit = await self.standard_value(f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{operation}")
                if isinstance(limit, int) and limit > 0:
                    self._batch[operation] = min(limit, DEFAULT_BATCH)
            yield
        finally:
            await self._close()

    async def standard_value(self, name: str) -> object:
        (data,) = await self.read([ua.ReadValueId(ua.NodeId(getattr(ua.ObjectIds, name)), ua.AttributeIds.Value)])
        return codec.content(data)

    async def application_uri(self) -> str:
        """Return the server's own name for itself, which stays the same when its address changes."""
        servers = await self.standard_value("Server_ServerArray")
        if isinstance(servers, list) and servers and servers[0]:
            return str(servers[0])
        if self.client.described_uri:
            return self.client.described_uri
        namespaces = await self.standard_value("Server_NamespaceArray")
        return str(namespaces[1]) if isinstance(namespaces, list) and len(namespaces) > 1 else ""

    async def read(self, items: list[ua.ReadValueId]) -> list[ua.DataValue]:
        def send(part: slice) -> Awaitable[list[ua.DataValue]]:
            return self.client.uaclient.read(ua.ReadParameters(NodesToRead=items[part]))

        return await self.batched("Read", len(items), send, _SLOW_BATCH)

    async def batched(
        self,
        operation: Operation,
        count: int,
        send: Callable[[slice], Awaitable[Sequence[Result]]],
        most: int = DEFAULT_BATCH,
    ) -> list[Result]:
        """Send `count` items in order, in as many requests as the server needs."""
        results: list[Result] = []
        while len(results) < count:
            size = min(self._batch.get(operation, most), most, count - len(results))
            async with self.deadline():
                try:
                    answers = await send(slice(len(results), len(results) + size)) or []
                except ua.uaerrors.BadTooManyOperations:
                    # Some servers have a limit and do not state it.
                    if size == 1:
                        raise
                    self._batch[operation] = size // 2
                    continue
                if len(answers) != size:
                    raise LinkError(f"it answered {size} items with {len(answers)} results")
            results += answers
        return results

    @asynccontextmanager
    async def deadline(self, timeout_s: float | None = None) -> AsyncIterator[None]:
        if self.failure.done():
            raise LinkError(self.failure.result())
        try:
            async with asyncio.timeout(timeout_s or self.config.timeout_s):
                yield
        except Exception as error:  # asyncua raises many kinds, and each leaves the connection in an unknown state
            await self._lost(error)
            raise LinkError(self.failure.result()) from error

    async def _lost(self, error: Exception) -> None:
        if not self.failure.done():
            self.failure.set_result(_explain(error, self.config.timeout_s))

    async def _close(self) -> None:
        await self._lost(LinkError("the connection was closed"))
        protocol = self.client.uaclient.protocol
        # Even a failed session is closed politely if it can be: the PLC then has it to give again at once.
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(self.config.timeout_s, 0.5)):
                    await self.client.disconnect()
        finally:
            # asyncua leaves the socket open once its own watchdog has given the link up.
            if protocol and protocol.transport:
                protocol.transport.abort()


def _explain(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {timeout_s:g} s"
    if isinstance(error, ua.UaStatusCodeError):
        return f"it answered {codec.code_name(error.code)}"
    if isinstance(error, ConnectionError):
        return os.strerror(error.errno).lower() if error.errno else "the connection was lost"
    return str(error) or repr(error)
