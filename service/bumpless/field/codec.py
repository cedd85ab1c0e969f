"""Between asyncua's types and ours."""

import math
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import Any
from uuid import UUID

import numpy as np
from asyncua import ua

from bumpless.tags import Node, Reading, TagInfo, TagType, Value, elements, shape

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
    """Say whether a good status marks a value that does not follow the process (OPC 10000-8, section 6.3)."""
    if status is None or status_name(status):
        return False
    overridden = status.value & _CODE_BITS == ua.StatusCodes.GoodLocalOverride
    return overridden or status.value & _CONSTANT_BITS == _CONSTANT_BITS


def read_item(node: ua.NodeId, element: int | None) -> ua.ReadValueId:
    return ua.ReadValueId(node, ua.AttributeIds.Value, _index_range(element))


def write_item(node: ua.NodeId, element: int | None, value: Value, kind: TagType) -> ua.WriteValue:
    """The value goes alone: many a PLC refuses a write that carries a status or a timestamp."""
    data = ua.DataValue(variant(value if element is None else elements(value), kind), StatusCode=None)
    return ua.WriteValue(node, ua.AttributeIds.Value, _index_range(element), data)


def _index_range(element: int | None) -> Any:
    return None if element is None else str(element)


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


def reading(data: ua.DataValue, kind: TagType, element: int | None = None) -> Reading:
    value, status = value_of(data, kind), status_name(data.StatusCode)
    if element is not None and isinstance(value, tuple):
        value = value[0] if len(value) == 1 else value[element] if element < len(value) else None
    problem = f"has status {status}" if status else WRONG_TYPE if value is None else ""
    time = data.SourceTimestamp.timestamp() if data.SourceTimestamp else None
    return Reading(math.nan if value is None else value, problem, time, is_forced(data.StatusCode))


def describe(attributes: Sequence[ua.DataValue]) -> TagInfo:
    """Make sense of a node's `DESCRIBING` attributes."""
    data, data_type, access, dimensions = attributes
    if status := status_name(data_type.StatusCode):
        known = {"BadNodeIdUnknown": "does not exist on the device", "BadAttributeIdInvalid": "is not a variable"}
        return TagInfo(known.get(status, f"cannot be inspected ({status})"))
    # A vendor's own subtype (Siemens WORD, say) or an abstract type tells less than the value that the tag holds.
    declared, held = content(data_type), data.Value.VariantType if data.Value else ua.VariantType.Null
    standard = isinstance(declared, ua.NodeId) and declared.NamespaceIndex == 0
    kind = (_TYPES.get(declared.Identifier) if standard else None) or _TYPES.get(held.value)
    if kind is None:
        return TagInfo(f"holds {held.name}, not a number or a Boolean")
    value = value_of(data, kind)
    if value is None:
        size = math.prod(content(dimensions)) if content(dimensions) else None
    else:
        size = len(value) if isinstance(value, tuple) else None
    level = content(access) if isinstance(content(access), int) else _READ | _WRITE
    return TagInfo("", kind, size, bool(level & _READ), bool(level & _WRITE), value or 0)


def element_of(tag: TagInfo, element: int, ranged: ua.DataValue) -> TagInfo:
    """Describe one element of an array tag, given what a read of just that element returned."""
    if tag.problem or tag.size is None or element >= tag.size:
        return TagInfo(tag.problem or f"is not within its tag, which is {shape(tag.size)}")
    # A server that ignores the index on a read would ignore it on a write too, and lose the rest of the array.
    honoured = isinstance(content(ranged), list) and len(content(ranged)) == 1
    values = elements(tag.value)
    return tag._replace(
        size=None, writable=tag.writable and honoured, value=values[element] if element < len(values) else 0
    )


def content(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None
