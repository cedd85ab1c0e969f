"""Tags as every layer sees them: addresses, types, readings and writes. Nothing here knows a protocol stack."""

import math
import re
import struct
from base64 import b64decode, b64encode
from collections.abc import Hashable
from enum import Enum, auto
from typing import Generic, NamedTuple, Self, TypeVar
from uuid import UUID

import numpy as np

Value = float | tuple[float, ...]
"""A scalar or a whole array. Booleans are 0 and 1."""

Owner = TypeVar("Owner")

_NODE = re.compile(r"(?:ns=(?P<index>\d+);|nsu=(?P<uri>[^;]+);)?(?P<kind>[sigb])=(?P<name>.+)")
_FLOAT = struct.Struct("f")
_FLOAT_MAX = 3.4028234663852886e38


class Node(NamedTuple):
    """The address of a tag. `namespace` is a URI, an index, or None for the device's default."""

    namespace: str | int | None
    identifier: str
    element: int | None = None
    """One element of an array tag, counted from 0."""

    @classmethod
    def parse(cls, text: object) -> Self:
        """Read the usual spelling of a node id, so that two spellings of one id compare equal.

        >>> Node.parse("ns=3;i=007")
        Node(namespace=3, identifier='i=7', element=None)
        """
        match text:
            case {"id": str() as whole, "element": int() as element, **more} if not more and 0 <= element < 2**31:
                return cls.parse(whole)._replace(element=int(element))
            case dict():
                raise ValueError(
                    'must be a node id, or an element of an array such as { id = "s=Levels", element = 0 }'
                )
        problem = 'must be a node id such as "s=TIC101.PV", "nsu=urn:example:plc;s=TIC101.PV" or "ns=3;i=7"'
        match = _NODE.fullmatch(text.strip()) if isinstance(text, str) else None
        if match is None or int(match["index"] or 0) > 0xFFFF:
            raise ValueError(problem)
        kind, name = match["kind"], match["name"]
        try:
            if kind == "i":
                name = str(np.uint32(int(name)))
            elif kind == "g":
                name = str(UUID(name))
            elif kind == "b":
                name = b64encode(b64decode(name, validate=True)).decode()
        except (ValueError, OverflowError):
            raise ValueError(problem) from None
        return cls(int(match["index"]) if match["index"] else match["uri"], f"{kind}={name}")

    def __str__(self) -> str:
        prefix = "" if self.namespace is None else f"ns{'u' * isinstance(self.namespace, str)}={self.namespace};"
        return prefix + self.local_name

    @property
    def local_name(self) -> str:
        return self.identifier if self.element is None else f"{self.identifier}[{self.element}]"


class Writers(Generic[Owner]):
    """Who writes what, where writing a whole array is also writing each of its elements."""

    def __init__(self) -> None:
        self._owners: dict[Hashable, dict[int | None, Owner]] = {}

    def claim(self, tag: Hashable, element: int | None, owner: Owner) -> Owner | None:
        """Note a writer, and return an earlier one that it clashes with."""
        owners = self._owners.setdefault(tag, {})
        clash = next(iter(owners.values()), None) if element is None else owners.get(element, owners.get(None))
        owners.setdefault(element, owner)
        return clash


class TagType(Enum):
    """The data types that a loop can use, under their OPC UA names."""

    Boolean = (0, 1)
    SByte = (-(2**7), 2**7 - 1)
    Byte = (0, 2**8 - 1)
    Int16 = (-(2**15), 2**15 - 1)
    UInt16 = (0, 2**16 - 1)
    Int32 = (-(2**31), 2**31 - 1)
    UInt32 = (0, 2**32 - 1)
    Int64 = (-(2**63), 2**63 - 1)
    UInt64 = (0, 2**64 - 1)
    Float = (-_FLOAT_MAX, _FLOAT_MAX)
    Double = (-math.inf, math.inf)

    def __init__(self, lowest: float, highest: float) -> None:
        self.lowest = lowest
        self.highest = highest
        self.whole = isinstance(highest, int)

    def nearest(self, value: float, low: float = -math.inf, high: float = math.inf) -> float:
        """Return the closest number of this type, rounding inwards where rounding would cross `low` or `high`.

        >>> TagType.Int16.nearest(80.6), TagType.Int16.nearest(80.6, 0, 80.6)
        (81, 80)
        """
        if self.highest == math.inf:
            return value
        value = self.lowest if value < self.lowest else self.highest if value > self.highest else value
        held: float = round(value) if self.whole else _FLOAT.unpack(_FLOAT.pack(value))[0]
        if low <= held <= high:
            return held
        inwards = -1 if held > high else 1
        inner = held + inwards if self.whole else float(np.nextafter(np.float32(held), np.float32(inwards * np.inf)))
        return inner if low <= inner <= high else held


class Reading(NamedTuple):
    """A value with its quality: `problem` is empty when the value is good, and otherwise says what is wrong."""

    value: Value
    problem: str = ""
    timestamp: float | None = None
    """The device's own time for the value, as a Unix time."""
    forced: bool = False
    """The device calls the value good, but says that it is overridden or cannot change."""


class Write(NamedTuple):
    """A value for a tag, already representable in the tag's type."""

    node: Node
    value: Value


class TagInfo(NamedTuple):
    """What a device says about one of its tags. With a `problem`, the other fields mean nothing."""

    problem: str = ""
    type: TagType = TagType.Double
    size: int | None = None
    readable: bool = True
    writable: bool = False
    value: Value = 0


class Content(Enum):
    """What a loop expects to find in a tag."""

    NUMBER = auto()
    FLAG = auto()
    COUNTER = auto()


class TagUse(NamedTuple):
    """One use of a tag by a loop. `key` is its place in the loop's configuration, `span` the raw values to write."""

    key: str
    node: Node
    content: Content = Content.NUMBER
    written: bool = False
    size: int | None = None
    span: tuple[float, float] = (0, 0)

    def problem(self, tag: TagInfo) -> str:
        """Say why the tag cannot serve this use, or return an empty string."""
        if tag.problem:
            return tag.problem
        if (self.content is Content.FLAG) != (tag.type is TagType.Boolean):
            return f"is {tag.type.name}, but must be {'Boolean' if self.content is Content.FLAG else 'a number'}"
        if self.content is Content.COUNTER and not tag.type.whole:
            return f"is {tag.type.name}, but must be an integer"
        if tag.size != self.size:
            return f"is {shape(tag.size)}, but must be {shape(self.size)}"
        if not (tag.writable if self.written else tag.readable):
            return f"is not {'writable' if self.written else 'readable'}"
        if self.span[0] < tag.type.lowest or self.span[1] > tag.type.highest:
            return f"is {tag.type.name}, which cannot hold {self.span[0]:g} to {self.span[1]:g}"
        return ""


def shape(size: int | None) -> str:
    """Name a scalar or an array of some size."""
    return "a single value" if size is None else f"an array of {size}"


def elements(value: Value) -> tuple[float, ...]:
    """Return a scalar or an array as a tuple."""
    return value if isinstance(value, tuple) else (value,)
