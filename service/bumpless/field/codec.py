"""Between asyncua's types and ours."""

import math
from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

import numpy as np
from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary

from bumpless.common.tags import Node, Reading, TagInfo, TagType, Value, elements

DESCRIBING = (
    ua.AttributeIds.Value,
    ua.AttributeIds.DataType,
    ua.AttributeIds.UserAccessLevel,
    ua.AttributeIds.ArrayDimensions,
)
WRONG_TYPE = "has changed its type"

_TYPES: dict[object, TagType] = {ua.VariantType[kind.name].value: kind for kind in TagType}
_IDENTIFIERS: dict[str, Any] = {"s": str, "i": int, "g": UUID, "b": b64decode}
_READ, _WRITE = 1, 2
_READ_ITEM_REST = 14
"""The attribute, the length of the index range, and an empty name for the encoding."""
_CODE_BITS, _CONSTANT_BITS = 0xFFFF0000, 0x0300


def node_id(node: Node, index: int) -> ua.NodeId:
    kind, _, name = node.identifier.partition("=")
    return ua.NodeId(_IDENTIFIERS[kind](name), ua.Int16(index))


def identifier(node: ua.NodeId) -> str:
    """Spell a node id without its namespace, as `Node` holds it."""
    name = node.Identifier
    if isinstance(name, bytes):
        return f"b={b64encode(name).decode()}"
    return f"{'i' if isinstance(name, int) else 'g' if isinstance(name, UUID) else 's'}={name}"


def status_name(status: ua.StatusCode | None) -> str:
    """Return the name of a bad or uncertain status, or an empty string for a good one."""
    return "" if status is None else code_name(status.value)


def code_name(code: int) -> str:
    return ua.StatusCode(ua.UInt32(code & _CODE_BITS)).name if code >> 30 else ""


def is_forced(status: ua.StatusCode | None) -> bool:
    """Say whether a good status marks a value that does not follow the process (OPC 10000-8, 1.04, section 6.3)."""
    if status is None or status_name(status):
        return False
    overridden = status.value & _CODE_BITS == ua.StatusCodes.GoodLocalOverride
    return overridden or status.value & _CONSTANT_BITS == _CONSTANT_BITS


def local(node: ua.NodeId) -> ua.NodeId:
    """Return an expanded node id as a request must hold it."""
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def standard_item(name: str) -> ua.ReadValueId:
    return read_item(ua.NodeId(getattr(ua.ObjectIds, name)), None)


def read_item(node: ua.NodeId, index_range: Any) -> ua.ReadValueId:
    return ua.ReadValueId(node, ua.AttributeIds.Value, index_range)


def read_size(item: ua.ReadValueId) -> int:
    """Return the length of an item's encoding."""
    return len(nodeid_to_binary(item.NodeId)) + len(item.IndexRange or "") + _READ_ITEM_REST


def write_item(
    node: ua.NodeId, index_range: Any, value: Value, kind: TagType, dimensions: tuple[int, ...] = ()
) -> ua.WriteValue:
    """The value goes alone: many a PLC refuses a write that carries a status or a timestamp."""
    wrapped = variant(elements(value) if index_range else value, kind)
    if len(dimensions) > 1:
        wrapped = replace(wrapped, Dimensions=[ua.Int32(length) for length in dimensions])
    return ua.WriteValue(node, ua.AttributeIds.Value, index_range, ua.DataValue(wrapped, StatusCode=None))


def browse_item(
    node: ua.NodeId, direction: ua.BrowseDirection, reference: int, classes: int = 0
) -> ua.BrowseDescription:
    description: Any = ua.BrowseDescription(node, direction, IncludeSubtypes=True)
    description.ReferenceTypeId = ua.NodeId(ua.Int32(reference))
    description.NodeClassMask = classes
    description.ResultMask = ua.BrowseResultMask.All
    return description  # type: ignore[no-any-return]


def tag_type(kind: ua.VariantType) -> TagType | None:
    return _TYPES.get(kind.value)


def variant(value: Value, kind: TagType) -> ua.Variant:
    """Wrap a value in a tag's own type. It is clamped, because one number that cannot be encoded loses a batch."""
    cast = bool if kind is TagType.Boolean else int if kind.whole else float
    items = [cast(kind.nearest(item)) if math.isfinite(item) else item for item in elements(value)]
    return ua.Variant(items if isinstance(value, tuple) else items[0], ua.VariantType[kind.name])


def value_of(data: ua.DataValue, kind: TagType) -> Value | None:
    """Return the value, with an array of any shape made flat, or None if it is not of this type."""
    if data.Value is None or data.Value.Value is None or _TYPES.get(data.Value.VariantType.value) is not kind:
        return None
    value: Value | list[Any] = data.Value.Value
    return tuple(np.ravel(value).tolist()) if isinstance(value, list) else value


def usable_value(data: ua.DataValue, kind: TagType) -> Value | None:
    """Return the value, also if the server sends another type of number than it has declared."""
    held = tag_type(data.Value.VariantType) if data.Value else None
    if held is None or (held is TagType.Boolean and kind is not TagType.Boolean):
        return None
    return value_of(data, held)


def reading(data: ua.DataValue, kind: TagType) -> Reading:
    value, status = usable_value(data, kind), status_name(data.StatusCode)
    problem = f"has status {status}" if status else WRONG_TYPE if value is None else ""
    time = data.SourceTimestamp.timestamp() if data.SourceTimestamp else None
    return Reading(math.nan if value is None else value, problem, time, is_forced(data.StatusCode))


def absence(data_type: ua.DataValue) -> str:
    """Say why there is no variable, given the answer for a node's DataType, or return an empty string."""
    status = status_name(data_type.StatusCode)
    known = {"BadNodeIdUnknown": "does not exist on the device", "BadAttributeIdInvalid": "is not a variable"}
    return status and known.get(status, f"cannot be inspected ({status})")


def describe(attributes: Sequence[ua.DataValue], *, as_held: bool = False) -> TagInfo:
    """Make sense of a node's `DESCRIBING` attributes. With `as_held`, the type is that of the value."""
    data, data_type, access, dimensions = attributes
    if problem := absence(data_type):
        return TagInfo(problem)
    # A vendor's own subtype (Siemens WORD, say) or an abstract type tells less than the value that the tag holds.
    declared, held = content(data_type), data.Value.VariantType if data.Value else ua.VariantType.Null
    standard = isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0 and not as_held
    kind = (_TYPES.get(declared.Identifier) if standard else None) or tag_type(held)
    if held == ua.VariantType.ExtensionObject:
        return TagInfo("holds a structure, and needs the name of a member")
    if kind is None:
        return TagInfo(f"holds {held.name}, not a number or a Boolean")
    value = usable_value(data, kind)
    if value is None:
        size = math.prod(content(dimensions)) if content(dimensions) else None
    else:
        size = len(value) if isinstance(value, tuple) else None
    level = content(access) if isinstance(content(access), int) else _READ | _WRITE
    return TagInfo("", kind, size, bool(level & _READ), bool(level & _WRITE), value or 0)


def content(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None
