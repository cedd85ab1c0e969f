"""A device's tags over one connection: finding them, reading them and writing them."""

import asyncio
import math
import struct
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, Self

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from bumpless.config import DeviceConfig
from bumpless.field import codec, wire
from bumpless.field.connection import Connection
from bumpless.pki import Pki
from bumpless.tags import Node, Reading, TagInfo, TagUse, Write, Writers

_CHANGED = ("BadNodeIdUnknown", "BadTypeMismatch", "BadNotWritable", "BadNotReadable", codec.WRONG_TYPE)
_MOST_PLANS = 100
_INSPECTED_AT_ONCE = 250


class _Plan(NamedTuple):
    """How to read one set of nodes, for as long as the tags stay as they are."""

    nodes: Sequence[Node]
    unusable: Mapping[Node, Reading]
    known: Sequence[Node]
    readers: dict[tuple[int, int], wire.Reader]


class Session:
    def __init__(self, connection: Connection, uses: Collection[TagUse], application_uri: str) -> None:
        self.connection = connection
        self.application_uri = application_uri
        self.failure = connection.failure
        self._uses = uses
        self._ids: dict[Node, ua.NodeId] = {}
        self._doubtful: set[Node] = set()
        self._inspecting = asyncio.Lock()
        self._direct = wire.available(connection.client)
        self._unusable: Mapping[Node, str] = {}
        self._plans: dict[int, _Plan] = {}
        self._encoders: dict[Node, Callable[[Any], bytes]] = {}
        self.tags: Mapping[Node, TagInfo] = {}
        """Replaced, never changed, so that a reader can tell by its identity whether there is news."""

    @classmethod
    @asynccontextmanager
    async def open(cls, name: str, config: DeviceConfig, uses: Collection[TagUse], pki: Pki) -> AsyncIterator[Self]:
        """Connect with a new client, and inspect the tags. Raises `LinkError`."""
        async with (connection := Connection(config)).opened(name, pki):
            session = cls(connection, uses, await connection.application_uri())
            await session.inspect(new=True)
            yield session

    async def inspect(self, *, new: bool = False) -> None:
        """Look up every tag that is unusable or seems to have changed, and with `new` each that is not known yet."""
        async with self._inspecting:
            nodes = self._doubtful | ({use.node for use in self._uses} - self.tags.keys() if new else set())
            if not nodes:
                return
            self._doubtful = set()
            tags = {**self.tags, **await self._describe(nodes)}
            tags |= self._written_twice()
            self._doubtful |= {use.node for use in self._uses if use.node in nodes and use.problem(tags[use.node])}
            if tags != self.tags:
                self.tags, self._plans, self._encoders = tags, {}, {}
                self._unusable = {node: tag.problem for node, tag in tags.items() if tag.problem}

    async def read(self, nodes: Sequence[Node]) -> dict[Node, Reading]:
        return dict(zip(nodes, await self.read_in_order(nodes), strict=True))

    async def read_in_order(self, nodes: Sequence[Node]) -> list[Reading]:
        """Pass the same tuple each time: its request is then encoded only once."""
        tags, plan = self.tags, self._plans.get(id(nodes)) or self._plan(nodes)

        async def send(part: slice) -> list[Reading]:
            if (reader := plan.readers.get((part.start, part.stop))) is None:
                chosen = plan.known[part]
                reader = plan.readers[part.start, part.stop] = wire.Reader(
                    [codec.read_item(self._ids[node], node.element) for node in chosen],
                    [tags[node].type for node in chosen],
                    [node.element for node in chosen],
                )
            if self._direct:
                return reader.decode(await self._send(*reader.request))
            answers = await self.connection.client.uaclient.read(ua.ReadParameters(NodesToRead=reader.items))
            return [reader.convert(index, data) for index, data in enumerate(answers)]

        found = await self.connection.batched("Read", len(plan.known), send)
        if any([reading.problem for reading in found]):  # noqa: C419 (a list is quicker when there is none)
            self._doubtful |= {
                node for node, reading in zip(plan.known, found, strict=True) if reading.problem.endswith(_CHANGED)
            }
        answers = iter(found)
        return [plan.unusable.get(node) or next(answers) for node in nodes] if plan.unusable else found

    async def write(self, writes: Sequence[Write]) -> dict[Node, str]:
        """Write in order, each value alone and in its tag's own type. Return the reason for each refusal."""
        unusable = self._unusable
        refusals = {node: unusable[node] for node, _ in writes if node in unusable} if unusable else {}
        known = [write for write in writes if write.node not in refusals] if refusals else writes

        async def send(part: slice) -> Sequence[int]:
            if self._direct:
                return wire.write_results(await self._send(*wire.write_request(self._encode(known[part]))))
            items = [self._item(write) for write in known[part]]
            return [status.value for status in await self.connection.client.uaclient.write(ua.WriteParameters(items))]

        codes = await self.connection.batched("Write", len(known), send)
        for (node, _), code in zip(known, codes, strict=True) if any(codes) else ():
            if status := codec.code_name(code):
                refusals[node] = f"refused a write with {status}"
                self._doubtful |= {node} if status in _CHANGED else set()
        return refusals

    async def _send(self, kind: bytes, parameters: bytes) -> bytes:
        return await wire.send(self.connection.client, kind, parameters, self.connection.config.timeout_s)

    def _plan(self, nodes: Sequence[Node]) -> _Plan:
        unusable = {node: Reading(math.nan, self._unusable[node]) for node in nodes if node in self._unusable}
        plan = _Plan(nodes, unusable, [node for node in nodes if node not in unusable], {})
        if isinstance(nodes, tuple):
            self._plans = {id(nodes): plan} | (self._plans if len(self._plans) < _MOST_PLANS else {})
        return plan

    def _encode(self, writes: Sequence[Write]) -> list[bytes]:
        encoders = self._encoders
        try:
            return [encoders[node](value) for node, value in writes]
        except (KeyError, struct.error, OverflowError):
            # A node is new, or a value needs the clamping that only the long way has.
            for node in [node for node, _ in writes if node not in encoders]:
                tag, plain = self.tags[node], node.element is None and self.tags[node].size is None
                encoders[node] = wire.item_encoder(self._ids[node], tag.type) if plain else self._long_way(node)
            return [self._long_way(node)(value) for node, value in writes]

    def _long_way(self, node: Node) -> Callable[[Any], bytes]:
        return lambda value: struct_to_binary(self._item(Write(node, value)))

    def _item(self, write: Write) -> ua.WriteValue:
        return codec.write_item(self._ids[write.node], write.node.element, write.value, self.tags[write.node].type)

    async def _describe(self, nodes: Collection[Node]) -> dict[Node, TagInfo]:
        found = await self.connection.standard_value("Server_NamespaceArray")
        uris = [str(uri) for uri in found] if isinstance(found, list) else []
        tags, ids = {}, {}
        for node in nodes:
            namespace = self.connection.config.namespace if node.namespace is None else node.namespace
            if isinstance(namespace, int) or namespace in uris:
                ids[node] = codec.node_id(node, namespace if isinstance(namespace, int) else uris.index(namespace))
            else:
                tags[node] = TagInfo(f"is in namespace {namespace}, but the device has only {', '.join(uris[1:])}")
        self._ids |= ids
        width, pending = len(codec.DESCRIBING), list(ids.items())
        for start in range(0, len(pending), _INSPECTED_AT_ONCE):
            part = pending[start : start + _INSPECTED_AT_ONCE]
            answers = await self.connection.read(
                [ua.ReadValueId(id_, kind) for _, id_ in part for kind in codec.DESCRIBING]
            )
            tags |= {node: codec.describe(answers[at * width : (at + 1) * width]) for at, (node, _) in enumerate(part)}
        elements = {node: node.element for node in ids if node.element is not None}
        ranged = await self.connection.read([codec.read_item(ids[node], node.element) for node in elements])
        for (node, element), data in zip(elements.items(), ranged, strict=True):
            tags[node] = codec.element_of(tags[node], element, data)
        return tags

    def _written_twice(self) -> dict[Node, TagInfo]:
        """Find what the configuration could not: one tag written under both a namespace's URI and its index."""
        writers, clashes = Writers[Node](), set()
        for node in (use.node for use in self._uses if use.written and use.node in self._ids):
            if other := writers.claim(self._ids[node], node.element, node):
                clashes |= {node, other}
        return dict.fromkeys(clashes, TagInfo("has more than one writer"))
