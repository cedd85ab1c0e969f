"""A device's OPC UA server that states limits, holds its clients to them, and can be slow, busy or in another time."""

import asyncio
import time
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

import numpy as np
from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.common.utils import ServiceError
from asyncua.server import binary_server_asyncio
from asyncua.server.address_space import AttributeService
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_to_binary, uatcp_to_binary
from cryptography import x509

from bumpless.common.tags import TagUse
from bumpless.config import DeviceConfig
from bumpless.field import Session
from bumpless.field.serving import listening, new_server
from bumpless.security.certificates import Pki
from tests.support.network import ANY_PORT

NAMESPACE = "urn:plc"


@dataclass
class Manners:
    """How every asyncua server of a test behaves on the wire, and what it has seen. Sizes of 0 mean no limit."""

    receive_buffer: int = 65535
    send_buffer: int = 65535
    request_bytes: int = 0
    request_chunks: int = 0
    session_request_bytes: int = 0
    states_limits: bool = True
    reply_bytes: int = 0
    too_large: str = "fault"
    """How it refuses to send a long reply: "fault", "abort" or "hang up"."""
    session_s: float | None = None
    token_lives_s: list = field(default_factory=list)
    """For each token in turn, the last for all that follow."""
    clock_offset_s: float = 0.0
    hides_reasons: bool = False
    delays_s: dict = field(default_factory=dict)
    faults: dict = field(default_factory=dict)
    """By service, a list of the statuses with which to answer its next requests."""
    seen: Counter = field(default_factory=Counter)
    breaches: list = field(default_factory=list)

    def install(self, monkeypatch):
        monkeypatch.setattr(binary_server_asyncio, "UaProcessor", type("Processor", (_Processor,), {"manners": self}))
        return self

    def now(self):
        return datetime.now(UTC) + timedelta(seconds=self.clock_offset_s)


def _status(name):
    return ua.StatusCode(getattr(ua.StatusCodes, name))


class _Processor(UaProcessor):
    manners: Manners
    _chunks = 0
    _token_ends_s = float("inf")

    def _hang_up(self, status):
        self._transport.write(uatcp_to_binary(ua.MessageType.Error, ua.ErrorMessage(_status(status), "")))
        return False

    def _breach(self, status):
        self.manners.breaches.append(status)
        return self._hang_up(status)

    async def process(self, header, body):
        manners = self.manners
        if header.MessageType == ua.MessageType.Hello:
            manners.seen["Hello"] += 1
            await asyncio.sleep(manners.delays_s.get("Hello", 0))
            self._limits.max_send_buffer, self._limits.max_recv_buffer = manners.send_buffer, manners.receive_buffer
            stated = (manners.request_bytes, manners.request_chunks) if manners.states_limits else (0, 0)
            answer = ua.Acknowledge(0, manners.receive_buffer, manners.send_buffer, *stated)
            self._transport.write(uatcp_to_binary(ua.MessageType.Acknowledge, answer))
            return True
        if header.packet_size > manners.receive_buffer:
            return self._breach("BadTcpMessageTooLarge")
        self._chunks += 1
        if 0 < manners.request_chunks < self._chunks:
            return self._breach("BadRequestTooLarge")
        if header.ChunkType != ua.ChunkType.Intermediate:
            self._chunks = 0
        if time.monotonic() > self._token_ends_s:
            return self._breach("BadSecureChannelTokenUnknown")
        if header.MessageType == ua.MessageType.SecureOpen and self._connection.is_open():
            manners.seen["Renewal"] += 1
            await asyncio.sleep(manners.delays_s.get("Renewal", 0))
        return await super().process(header, body)

    def open_secure_channel(self, algorithm, sequence, body):
        if algorithm.SenderCertificate:
            certificate = x509.load_der_x509_certificate(algorithm.SenderCertificate)
            if not certificate.not_valid_before_utc <= self.manners.now() <= certificate.not_valid_after_utc:
                self._hang_up("BadSecurityChecksFailed" if self.manners.hides_reasons else "BadCertificateTimeInvalid")
                return
        super().open_secure_channel(algorithm, sequence, body)

    async def process_message(self, sequence, body):
        if any(0 < most < len(body) for most in (self.manners.request_bytes, self.manners.session_request_bytes)):
            return self._breach("BadRequestTooLarge")
        return await super().process_message(sequence, body)

    async def _process_message(self, kind, header, sequence, body):
        service = ua.ObjectIdNames[kind.Identifier].partition("Request_")[0]
        self.manners.seen[service] += 1
        self.session_last_activity = time.monotonic()
        await asyncio.sleep(self.manners.delays_s.get(service, 0))
        if faults := self.manners.faults.get(service):
            raise ServiceError(_status(faults.pop(0)).value)
        if self.manners.session_s:
            self.iserver.min_session_timeout_ms = self.iserver.max_session_timeout_ms = 1000 * self.manners.session_s
        return await super()._process_message(kind, header, sequence, body)

    def send_response(self, handle, sequence, response, kind=ua.MessageType.SecureMessage):
        manners = self.manners
        if isinstance(response, ua.OpenSecureChannelResponse):
            self._date(response)
        if isinstance(response, ua.CreateSessionResponse):
            response.Parameters.MaxRequestMessageSize = manners.session_request_bytes
        if not 0 < manners.reply_bytes < len(struct_to_binary(response)):
            super().send_response(handle, sequence, response, kind)
        elif manners.too_large == "hang up":
            self._hang_up("BadResponseTooLarge")
        elif manners.too_large == "abort":
            self._abort(sequence.RequestId)
        else:
            raise ServiceError(ua.StatusCodes.BadResponseTooLarge)

    def _date(self, response):
        token, lives_s = response.Parameters.SecurityToken, self.manners.token_lives_s
        if lives_s:
            token.RevisedLifetime = round(1000 * (lives_s.pop(0) if len(lives_s) > 1 else lives_s[0]))
            self._token_ends_s = time.monotonic() + 1.25 * token.RevisedLifetime / 1000
        response.Parameters.SecurityToken = replace(token, CreatedAt=self.manners.now())

    def _abort(self, request_id):
        channel, reason = self._connection, struct_to_binary(ua.ErrorMessage(_status("BadResponseTooLarge"), ""))
        for body, kind in ((bytes(100), ua.ChunkType.Intermediate), (reason, ua.ChunkType.Abort)):
            chunk = MessageChunk(channel.security_policy.symmetric_cryptography, body, chunk_type=kind)
            chunk.MessageHeader.ChannelId = channel.security_token.ChannelId
            chunk.SecurityHeader.TokenId = channel.security_token.TokenId
            channel._sequence_number += 1
            chunk.SequenceHeader.SequenceNumber, chunk.SequenceHeader.RequestId = channel._sequence_number, request_id
            self._transport.write(chunk.to_binary())


class IndexRanges(AttributeService):
    """Serves single elements as OPC 10000-4, section 7.22, has it: one index for each dimension."""

    def read(self, params):
        results = super().read(params)
        for at, item in enumerate(params.NodesToRead):
            if item.IndexRange and results[at].StatusCode.is_good():
                held, place = results[at].Value, _place(item)
                array = np.array(held.Value, dtype=object)
                if array.ndim == len(place):
                    results[at] = replace(results[at], Value=ua.Variant(array[place].tolist(), held.VariantType))
                else:
                    results[at] = ua.DataValue(StatusCode=_status("BadIndexRangeNoData"))
        return results

    async def write(self, params, *user, **more):
        results = []
        for item in params.NodesToWrite:
            if item.IndexRange:
                held = self._aspace.read_attribute_value(item.NodeId, item.AttributeId).Value
                array, given = np.array(held.Value, dtype=object), np.array(item.Value.Value.Value)
                assert given.shape == (1,) * array.ndim
                array[_place(item)] = given
                item.Value = ua.DataValue(ua.Variant(array.tolist(), held.VariantType))
            results += await super().write(ua.WriteParameters([item]), *user, **more)
        return results


def _place(item):
    return tuple(slice(int(index), int(index) + 1) for index in item.IndexRange.split(","))


class Device:
    """A bare server, with its tags in folders by the dots in their names."""

    def __init__(self, server, index, endpoint):
        self.server, self.index, self.endpoint = server, index, endpoint
        self._folders = {"": server.nodes.objects}

    def id(self, name):
        return ua.NodeId(name, self.index)

    async def add(self, name, value, kind="Double", data_type=None):
        folder, _, last = name.rpartition(".")
        if folder not in self._folders:
            self._folders[folder] = await self.server.nodes.objects.add_folder(self.id(folder), f"2:{folder}")
        variant = ua.Variant(value, ua.VariantType[kind])
        data_type = data_type or ua.NodeId(variant.VariantType.value)
        node = await self._folders[folder].add_variable(self.id(name), f"2:{last}", variant, datatype=data_type)
        await node.set_writable()
        return node

    def set(self, name, value, kind="Double", status="Good"):
        """Store any value, whatever the tag's type."""
        data = ua.DataValue(ua.Variant(value, ua.VariantType[kind]), _status(status))
        self.server.iserver.aspace[self.id(name)].attributes[ua.AttributeIds.Value].value = data

    def __getitem__(self, name):
        return self.server.read_attribute_value(self.id(name)).Value

    def config(self, **keys):
        return DeviceConfig(endpoint=self.endpoint, security="none", namespace=NAMESPACE, **{"timeout_s": 10} | keys)

    def session(self, folder, *uses, **keys):
        uses = [use if isinstance(use, TagUse) else TagUse("", use) for use in uses]
        return Session.open("plc", self.config(**keys), uses, Pki(folder))


@asynccontextmanager
async def serving_device(*, index_ranges=False):
    server = await new_server("device")
    index = await server.register_namespace(NAMESPACE)
    if index_ranges:
        server.iserver.attribute_service = IndexRanges(server.iserver.aspace)
    async with listening(server, "opc.tcp://127.0.0.1:0", ANY_PORT, "") as port:
        yield Device(server, index, f"opc.tcp://127.0.0.1:{port}")
