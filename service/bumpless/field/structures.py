"""Structures, decoded by the definitions that their own device gives (OPC 10000-6, sections 5.2.5 to 5.2.8).

asyncua can make classes from these definitions, but it registers them for the whole process by node id. Two devices
that give one id to different structures would then read each other's layout.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import Primitives, struct_to_binary, unpack_uatype, unpack_uatype_array

from bumpless.field import codec
from bumpless.field.requests import Requests

_LAST_BUILT_IN = ua.VariantType.DiagnosticInfo.value
_ABSTRACT = {ua.ObjectIds.Enumeration: ua.VariantType.Int32} | dict.fromkeys(
    (ua.ObjectIds.Number, ua.ObjectIds.Integer, ua.ObjectIds.UInteger), ua.VariantType.Variant
)
_UNIONS = (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues)
_SUBTYPED = (ua.StructureType.StructureWithSubtypedValues, ua.StructureType.UnionWithSubtypedValues)


class Datum(NamedTuple):
    """A value of any shape, with its items in a flat list. The item of a decoded structure is a dict of these."""

    type: ua.VariantType
    items: list[Any]
    shape: tuple[int, ...] = ()

    @classmethod
    def of(cls, variant: ua.Variant | None) -> Self:
        if variant is None or variant.Value is None:
            return cls(ua.VariantType.Null, [None])
        if not isinstance(variant.Value, list):
            return cls(variant.VariantType, [variant.Value])
        items = ua.flatten(variant.Value) or []
        return cls(variant.VariantType, items, (len(items),)).shaped(tuple(variant.Dimensions or ()))

    def shaped(self, shape: tuple[int, ...]) -> Self:
        """Take a flat array as a matrix of this shape, if it is of that size."""
        fits = len(self.shape) == 1 and len(shape) > 1 and math.prod(shape) == len(self.items)
        return self._replace(shape=shape) if fits else self


class Member(NamedTuple):
    name: str
    type: "ua.VariantType | Structure"
    rank: int
    optional: bool


@dataclass(eq=False)
class Structure:
    kind: ua.StructureType
    encoding: ua.NodeId
    members: list[Member] = field(default_factory=list)

    def decode(self, value: Any) -> dict[str, Datum]:
        """Return the members that are present. Raises `ValueError` if the value is not of this structure."""
        # asyncua has already decoded a structure that it knows, such as one of the standard's.
        undecoded = isinstance(value, ua.ExtensionObject)
        if undecoded and not self.encoding.is_null() and value.TypeId != self.encoding:
            raise ValueError("it has another encoding")
        try:
            body = Buffer((value.Body or b"") if undecoded else struct_to_binary(value))
            members = self._read(body)
        except Exception as error:  # asyncua raises many kinds for bytes that make no sense
            raise ValueError("it does not fit its definition") from error
        if len(body):
            raise ValueError("it is longer than its definition")
        return members

    def _read(self, body: Buffer) -> dict[str, Datum]:
        present = self.members
        if self.kind in _UNIONS:
            chosen = Primitives.UInt32.unpack(body)
            present = [self.members[chosen - 1]] if chosen else []
        elif self.kind == ua.StructureType.StructureWithOptionalFields:
            mask = Primitives.UInt32.unpack(body)
            optional = [member.name for member in self.members if member.optional]
            absent = {name for place, name in enumerate(optional) if not mask >> place & 1}
            present = [member for member in self.members if member.name not in absent]
        return {member.name: _read_member(member, body) for member in present}


def _read_member(member: Member, body: Buffer) -> Datum:
    shape: tuple[int, ...] = ()
    if member.rank == 1:
        shape = (max(0, Primitives.Int32.unpack(body)),)
    elif member.rank > 1:
        shape = tuple(max(0, length) for length in unpack_uatype_array(ua.VariantType.Int32, body) or [0])
    count = math.prod(shape)
    if shape and count > len(body):
        raise ValueError("an array is longer than the structure")
    if isinstance(member.type, Structure):
        return Datum(ua.VariantType.ExtensionObject, [member.type._read(body) for _ in range(count)], shape)
    items = [unpack_uatype(member.type, body) for _ in range(count)]
    if member.type == ua.VariantType.Variant and not shape:
        return Datum.of(items[0])
    return Datum(member.type, items, shape)


class DataTypes:
    """Looks up a device's data types, each once. Make a new one for each inspection: a download may change them."""

    def __init__(self, requests: Requests) -> None:
        self._requests = requests
        self._known: dict[ua.NodeId, ua.VariantType | Structure | None] = {}
        self._by_encoding: dict[ua.NodeId, ua.NodeId | None] = {}

    async def structure_of(self, declared: object, value: Datum) -> Structure | None:
        """Return the structure that a tag holds. It may be a subtype of the declared one."""
        found = await self.find(declared) if isinstance(declared, ua.NodeId) else None
        first: Any = value.items[0] if value.items else None
        if isinstance(first, ua.ExtensionObject):
            encoding = first.TypeId
            if not (isinstance(found, Structure) and found.encoding == encoding):
                if encoding not in self._by_encoding:
                    self._by_encoding[encoding] = await self._parent(encoding, ua.ObjectIds.HasEncoding)
                if (actual := self._by_encoding[encoding]) is not None:
                    found = await self.find(actual)
                if isinstance(found, Structure):
                    found = replace(found, encoding=encoding)
        elif not isinstance(found, Structure) and hasattr(first, "data_type"):
            found = await self.find(first.data_type)
        return found if isinstance(found, Structure) else None

    async def find(self, data_type: ua.NodeId) -> ua.VariantType | Structure | None:
        """Return how a type is encoded, or None if the device does not say."""
        number = data_type.Identifier if data_type.NamespaceIndex == 0 else None
        if isinstance(number, int) and number <= _LAST_BUILT_IN:
            return ua.VariantType(number)
        if isinstance(number, int) and number in _ABSTRACT:
            return _ABSTRACT[number]
        if data_type not in self._known:
            self._known[data_type] = None  # this ends a circle of supertypes
            self._known[data_type] = await self._look_up(data_type)
        return self._known[data_type]

    async def _look_up(self, data_type: ua.NodeId) -> ua.VariantType | Structure | None:
        (data,) = await self._requests.read([ua.ReadValueId(data_type, ua.AttributeIds.DataTypeDefinition)])
        definition = codec.content(data)
        if not isinstance(definition, ua.StructureDefinition):
            supertype = await self._parent(data_type, ua.ObjectIds.HasSubtype)
            return None if supertype is None else await self.find(supertype)
        # It is known before its members are, because it may hold an array of itself.
        structure = self._known[data_type] = Structure(definition.StructureType, definition.DefaultEncodingId)
        for each in definition.Fields:
            if (kind := await self.find(each.DataType)) is None:
                return None
            if structure.kind in _SUBTYPED and each.IsOptional:  # here the flag means that subtypes are allowed
                kind = ua.VariantType.ExtensionObject if isinstance(kind, Structure) else kind
            structure.members.append(Member(each.Name or "", kind, each.ValueRank, bool(each.IsOptional)))
        return structure

    async def _parent(self, node: ua.NodeId, reference: int) -> ua.NodeId | None:
        (result,) = await self._requests.browse([codec.browse_item(node, ua.BrowseDirection.Inverse, reference)])
        return codec.local(result.References[0].NodeId) if result.References else None
