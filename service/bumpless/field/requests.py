"""Requests over an open connection: each has a deadline, and is of a size that the device takes."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar, cast

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from bumpless.config import DeviceConfig
from bumpless.field import codec
from bumpless.field.batching import MOST_ITEMS, Operation, halves, split
from bumpless.field.failures import BUSY, TOO_LARGE, BusyError, LinkError, ends_session, explain, status_of
from bumpless.field.transport import DeviceClient, deadline

Result = TypeVar("Result")

_SLOW_BATCH = 1000
"""asyncua takes tens of milliseconds to encode this many items, and other devices' cycles have to wait for it."""
_BUSY_PAUSE_S = 0.25


class Requests:
    """A service fault concerns only the items of its request. Any other failure ends the connection for good."""

    def __init__(self, client: DeviceClient, config: DeviceConfig, fatal_counts: dict[Operation, int]) -> None:
        self.client = client
        self.config = config
        self.failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self.connecting = True
        self.renewing = False
        """A request may wait behind the same slow cryptography as in connecting, and has the same deadline."""
        self.asked_s = time.monotonic()
        self.answered_s = time.monotonic()
        """When the device last showed that it knows our session."""
        self._fatal_counts = fatal_counts
        self._most_items = MOST_ITEMS | {operation: count // 2 for operation, count in fatal_counts.items()}
        self._unanswered = 0

    def limit(self, operation: Operation, most_items: int) -> None:
        self._most_items[operation] = min(self._most_items[operation], most_items)

    def split(self, operation: Operation, sizes: Sequence[int], most_items: int | None = None) -> list[slice]:
        most = self._most_items[operation]
        return split(sizes, min(most, most_items or most), self.client.room_for_items())

    def lose(self, reason: str) -> LinkError:
        """End the connection, and return the error for it. The first reason stands."""
        if not self.failure.done():
            self.failure.set_result(reason)
        return LinkError(self.failure.result())

    async def standard_values(self, *names: str) -> list[object]:
        return [codec.content(data) for data in await self.read([codec.standard_item(name) for name in names])]

    async def namespaces(self) -> list[str]:
        (found,) = await self.standard_values("Server_NamespaceArray")
        return [str(uri) for uri in found] if isinstance(found, list) else []

    async def read(self, items: list[ua.ReadValueId], *, patient: bool = True) -> list[ua.DataValue]:
        def send(part: slice) -> Awaitable[list[ua.DataValue]]:
            return self.client.uaclient.read(ua.ReadParameters(NodesToRead=items[part]))

        parts = self.split("Read", [codec.read_size(item) for item in items], _SLOW_BATCH)
        return await self.batched("Read", parts, send, lambda status: ua.DataValue(StatusCode=status), patient=patient)

    async def browse(self, items: list[ua.BrowseDescription], page: int = 0) -> list[ua.BrowseResult]:
        def send(part: slice) -> Awaitable[list[ua.BrowseResult]]:
            return self.client.uaclient.browse(ua.BrowseParameters(ua.ViewDescription(), ua.UInt32(page), items[part]))

        parts = self.split("Browse", [len(struct_to_binary(item)) for item in items])
        return await self.batched("Browse", parts, send, ua.BrowseResult, patient=True)

    async def browse_next(self, point: ua.ByteString, *, release: bool) -> ua.BrowseResult:
        def send(_: slice) -> Awaitable[list[ua.BrowseResult]]:
            return self.client.uaclient.browse_next(ua.BrowseNextParameters(cast(ua.Boolean, release), [point]))

        (result,) = await self.batched("Browse", [slice(0, 1)], send, ua.BrowseResult, patient=True)
        return result

    async def batched(
        self,
        operation: Operation,
        parts: list[slice],
        send: Callable[[slice], Awaitable[Sequence[Result]]],
        refused: Callable[[ua.StatusCode], Result],
        *,
        patient: bool = False,
    ) -> list[Result]:
        """Send the parts in order. Each item of a part that meets a service fault has the result `refused`.

        A part that proves too large is halved, also in `parts`, for a caller that keeps them. With `patient`, a busy
        device is asked again until the deadline, and then `BusyError` is raised.
        """
        results: list[Result] = []
        waiting, sent = parts[::-1], []
        while waiting:
            part = waiting.pop()
            count = part.stop - part.start
            try:
                results += await (self._insist if patient else self._ask)(operation, part, send)
            except ua.UaStatusCodeError as fault:
                if count > 1 and status_of(fault) in TOO_LARGE:
                    # The size of a read's reply depends on which tags it holds, and says nothing of other reads.
                    if (operation, status_of(fault)) != ("Read", "BadResponseTooLarge"):
                        self.limit(operation, (count + 1) // 2)
                    waiting += reversed(halves(part))
                    continue
                results += [refused(ua.StatusCode(fault.code)) for _ in range(count)]
            sent.append(part)
        parts[:] = sent
        return results

    def _timeout(self) -> tuple[float, str]:
        if (self.connecting or self.renewing) and self.config.connect_deadline_s > self.config.timeout_s:
            return self.config.connect_deadline_s, "connect_timeout_s"
        return self.config.timeout_s, "timeout_s"

    async def _insist(
        self, operation: Operation, part: slice, send: Callable[[slice], Awaitable[Sequence[Result]]]
    ) -> Sequence[Result]:
        patience_s, _ = self._timeout()
        last_s = time.monotonic() + patience_s
        while True:
            try:
                return await self._ask(operation, part, send)
            except ua.UaStatusCodeError as fault:
                if status_of(fault) not in BUSY:
                    raise
                if time.monotonic() > last_s:
                    raise BusyError(f"{explain(fault)} for {patience_s:g} s") from fault
            await asyncio.sleep(_BUSY_PAUSE_S)

    async def _ask(
        self, operation: Operation, part: slice, send: Callable[[slice], Awaitable[Sequence[Result]]]
    ) -> Sequence[Result]:
        """Make one request. Raises asyncua's error for a service fault that leaves the session open."""
        if self.failure.done():
            raise LinkError(self.failure.result())
        count = part.stop - part.start
        timeout_s, key = self._timeout()
        self._unanswered += 1
        self.asked_s = time.monotonic()
        try:
            # Many a PLC answers one request at a time, so those ahead of this one have their time first.
            async with deadline(timeout_s * self._unanswered):
                answers = await send(part) or []
        except TimeoutError as error:
            raise self.lose(f"no answer within {timeout_s:g} s ({key})") from error
        except Exception as error:  # asyncua raises many kinds, and most leave the connection in an unknown state
            status = status_of(error)
            if status in BUSY:
                self.answered_s = time.monotonic()
            if status and self.client.socket_open and not ends_session(status):
                raise
            if status in TOO_LARGE and count > 1:
                self._fatal_counts[operation] = count
            raise self.lose(explain(error)) from error
        finally:
            self._unanswered -= 1
        if len(answers) != count:
            raise self.lose(f"it answered {count} items with {len(answers)} results")
        self.answered_s = time.monotonic()
        return answers
