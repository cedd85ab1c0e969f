"""asyncua's client, corrected where it departs from OPC 10000-6.

asyncua swaps the two buffer sizes of the Acknowledge, applies the limits for requests to replies, never answers the
caller whose reply was aborted, and judges a security token by the server's date for it against our clock.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime
from typing import Any

from asyncua import Client, ua
from asyncua.client.ua_client import UaClient, UASocketProtocol
from asyncua.common.connection import MessageChunk, SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_to_binary, struct_from_binary, struct_to_binary

LARGEST_REPLY = 64 * 2**20

_NEVER_S = 3600
"""For asyncua's own timeouts. Our deadlines come first, and can change."""
_HEADERS = 256
"""Bytes enough for all of a request but its items and the session's token."""


_status_error: Callable[[int], Exception] = ua.UaStatusCodeError


class _Limits(TransportLimits):
    """The inherited message size and chunk count are those of our Hello, and bound replies."""

    request_bytes = 0
    request_chunks = 0

    def update_client_limits(self, msg: ua.Acknowledge) -> None:
        self.max_send_buffer = msg.ReceiveBufferSize or self.max_send_buffer
        self.request_bytes, self.request_chunks = msg.MaxMessageSize, msg.MaxChunkCount


class _Channel(SecureConnection):
    _limits: _Limits
    last_error: Exception | None = None
    """Why the server is about to hang up, if it has said."""

    def largest_request(self) -> float:
        limits = self._limits
        per_chunk = MessageChunk.max_body_size(self.security_policy.symmetric_cryptography, limits.max_send_buffer)
        return min(limits.request_bytes or math.inf, limits.request_chunks * per_chunk or math.inf)

    def message_to_binary(
        self, message: bytes, message_type: Any = ua.MessageType.SecureMessage, request_id: int = 0
    ) -> bytes:
        """Keep back a request that is too large, because the server would close the connection."""
        if message_type == ua.MessageType.SecureMessage and len(message) > self.largest_request():
            raise _status_error(ua.StatusCodes.BadRequestTooLarge)
        return super().message_to_binary(message, message_type, request_id)

    def _check_sym_header(self, security_hdr: ua.SymmetricAlgorithmHeader) -> None:
        """Accept the token before the present one. Its keys still expire, by the monotonic clock."""
        previous = self.prev_security_token.TokenId
        if not previous or security_hdr.TokenId != previous:
            super()._check_sym_header(security_hdr)

    def receive_from_header_and_body(self, header: ua.Header, body: Buffer) -> Any:
        message = super().receive_from_header_and_body(header, body)
        if isinstance(message, ua.ErrorMessage):
            self.last_error = _status_error(message.Error.value)
        return message

    def _receive(self, msg: Any) -> ua.Message | None:
        """Deliver an aborted reply as a service fault (section 6.7.3)."""
        message = super()._receive(msg)
        if msg.MessageHeader.ChunkType != ua.ChunkType.Abort:
            return message
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = struct_from_binary(ua.ErrorMessage, Buffer(msg.Body)).Error
        msg.Body = struct_to_binary(fault)
        return ua.Message([msg])  # type: ignore[no-untyped-call]


class _Socket(UaClient):
    channel: _Channel

    def _make_protocol(self) -> UASocketProtocol:
        protocol = super()._make_protocol()
        protocol.on_connection_lost = None  # the closing of an earlier socket must not count for this one
        limits = _Limits(max_recv_buffer=LARGEST_REPLY, max_chunk_count=0, max_message_size=LARGEST_REPLY)
        protocol._connection = self.channel = _Channel(self.security_policy, limits)
        return protocol


class DeviceClient(Client):
    """It is driven step by step, so that none of asyncua's own background tasks runs."""

    uaclient: _Socket

    def __init__(self, endpoint: str) -> None:
        super().__init__(endpoint, _NEVER_S)
        self.uaclient = _Socket(_NEVER_S)
        self.name = self.description = "Bumpless"
        self.application_uri = self.product_uri = "urn:bumpless"
        self.max_messagesize = LARGEST_REPLY
        self.described_uri = ""
        """The application URI in the server's description of its endpoints."""
        self.clock_offset_s: float | None = None
        """How far the server's clock is ahead of ours, by the date on its first token."""
        self.token_requested_s = 0.0
        self._session_request_bytes = 0

    @property
    def socket_open(self) -> bool:
        protocol = self.uaclient.protocol
        return bool(protocol and protocol.transport and not protocol.transport.is_closing())

    def room_for_items(self) -> float:
        """Return how many bytes the items of one request may take."""
        largest = min(self.uaclient.channel.largest_request(), self._session_request_bytes or math.inf)
        return largest - _HEADERS - len(nodeid_to_binary(self.uaclient.session.authentication_token))

    async def open_secure_channel(self, renew: bool = False) -> None:
        self.token_requested_s, asked = time.monotonic(), time.time()
        await super().open_secure_channel(renew)
        if renew:
            self.uaclient.revolve_security_token()
        else:
            self.clock_offset_s = clock_offset_s(self.uaclient.channel.security_token.CreatedAt, asked)

    async def create_session(self) -> ua.CreateSessionResult:
        result = await super().create_session()
        self.described_uri = result.ServerEndpoints[0].Server.ApplicationUri or ""
        self._session_request_bytes = result.MaxRequestMessageSize
        return result

    def on_close(self, callback: Callable[[Exception], object]) -> None:
        """Have the reason reported when the present socket closes."""
        protocol, channel = self.uaclient.protocol, self.uaclient.channel
        assert protocol is not None

        def report(error: Exception | None) -> None:
            callback(channel.last_error or error or ConnectionError())

        protocol.on_connection_lost = report

    def abort(self) -> None:
        protocol = self.uaclient.protocol
        if protocol and protocol.transport:
            protocol.transport.abort()


@asynccontextmanager
async def deadline(timeout_s: float | None) -> AsyncIterator[None]:
    """Like `asyncio.timeout`, for asyncua's calls.

    If a reply comes just as the time is up, asyncua raises a subclass of `CancelledError`. Python 3.11 does not take
    that for the timeout, and it would end the caller's task.
    """
    async with asyncio.timeout(timeout_s):
        try:
            yield
        except asyncio.CancelledError as error:
            raise asyncio.CancelledError from error


def clock_offset_s(stated: object, asked: float) -> float | None:
    """Return the least offset that explains a time which the server has stated since the Unix time `asked`."""
    if not isinstance(stated, datetime) or stated.year <= ua.FILETIME_EPOCH_AS_DATETIME.year:
        return None
    theirs = stated.timestamp()
    return theirs - min(max(theirs, asked), time.time())
