"""Picking a part out of a tag's value: an element, a member or a bit."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from asyncua import ua

from bumpless.common.tags import Element, Node, Reading, TagType, Value, as_element, index_text, shape
from bumpless.field import codec
from bumpless.field.structures import Datum, Structure

INDEX = re.compile(r"\[(\d+(?:, *\d+)*)\]")


class PartError(ValueError):
    """The value has no such part. The message completes a sentence that begins with the tag."""


class Binding(NamedTuple):
    """How to read and write what a node names, as its device has it."""

    node: Node
    id: ua.NodeId
    type: TagType = TagType.Double
    dimensions: tuple[int, ...] = ()
    """The shape of the whole tag."""
    flattened: bool = False
    """The device declares a matrix, but serves it as a flat array."""
    index_range: str | None = None
    """Set if the device serves the element alone."""
    structure: Structure | None = None

    def read_item(self) -> ua.ReadValueId:
        return codec.read_item(self.id, self.index_range)

    def write_item(self, value: Value) -> ua.WriteValue:
        written = (1,) * len(self.dimensions) if self.index_range else self.dimensions
        return codec.write_item(self.id, self.index_range, value, self.type, () if self.flattened else written)

    def reading(self, data: ua.DataValue) -> Reading:
        if self.node.is_whole:
            return codec.reading(data, self.type)
        try:
            part = as_variant(self.select(Datum.of(data.Value)))
        except PartError:
            part = ua.Variant()  # the inspection that follows says what has changed
        return codec.reading(replace(data, Value=part), self.type)

    def select(self, value: Datum) -> Datum:
        """Follow `member` from the whole value. `element` goes to the first array that has no index in `member`."""
        element, path = self.node.element, self.node.member or ""
        if self.index_range and len(value.items) == 1:
            value, element = value._replace(shape=()), None
        value = value.shaped(self.dimensions)
        while path:
            if index := INDEX.match(path):
                value, path = _element(value, as_element(index[1].split(","))), path[index.end() :].removeprefix(".")
            elif value.shape and element is not None:
                value, element = _element(value, element), None
            else:
                value, path = _member(self.members(value), path)
        if element is not None:
            value = _element(value, element)
        return value if self.node.bit is None else _bit(value, self.node.bit)

    def members(self, value: Datum) -> dict[str, Datum]:
        if value.shape:
            raise PartError(f"is in {_shape(value.shape)}, and needs an element")
        if value.type != ua.VariantType.ExtensionObject:
            raise PartError(f"is not within its tag, where there is {value.type.name} and no structure")
        (item,) = value.items
        if isinstance(item, dict):
            return item
        if self.structure is None:
            raise PartError("is in a structure for which the device gives no DataTypeDefinition")
        try:
            return self.structure.decode(item)
        except ValueError as error:
            raise PartError(f"is in a structure that cannot be decoded ({error})") from error

    def leaves(self, value: Datum, path: str = "") -> Iterator[str]:
        """Name, as `member` would, every part of a value that is not a structure itself."""
        if value.type != ua.VariantType.ExtensionObject:
            yield path
        elif value.shape:
            for index in np.ndindex(value.shape):
                yield from self.leaves(_element(value, index), path + index_text(index))
        else:
            with suppress(PartError):
                for name, member in self.members(value).items():
                    yield from self.leaves(member, f"{path}.{name}" if path else name)


def flat_index(element: Element, dimensions: tuple[int, ...]) -> int:
    """Count an element's place in an array, the last index running fastest. A plain integer is such a place.

    >>> flat_index((1, 2), (2, 3)), flat_index(5, (2, 3))
    (5, 5)
    """
    index, bounds = (element, dimensions) if isinstance(element, tuple) else ((element,), (math.prod(dimensions),))
    within = len(index) == len(bounds) and all(at < bound for at, bound in zip(index, bounds, strict=True))
    if not (dimensions and within):
        raise PartError(f"is not within its tag, which is {_shape(dimensions)}")
    return int(np.ravel_multi_index(index, bounds))


def as_variant(value: Datum) -> ua.Variant:
    content: Any = value.items if value.shape else value.items[0]
    return ua.Variant(content, value.type)


def _element(value: Datum, element: Element) -> Datum:
    if value.type == ua.VariantType.ByteString and not value.shape:  # a server may send an array of bytes so
        octets = list(value.items[0] or b"")
        value = Datum(ua.VariantType.Byte, octets, (len(octets),))
    item = value.items[flat_index(element, value.shape)]
    return Datum.of(item) if isinstance(item, ua.Variant) else Datum(value.type, [item])


def _member(members: dict[str, Datum], path: str) -> tuple[Datum, str]:
    """Return the member with which a path begins, and the rest of the path. A name may itself hold a dot."""
    names = [name for name in members if name and (path == name or path.startswith((f"{name}.", f"{name}[")))]
    if not names:
        raise PartError(f"is not within its structure, which has {', '.join(members) or 'no member present'}")
    name = max(names, key=len)
    return members[name], path.removeprefix(name).removeprefix(".")


def _bit(value: Datum, bit: int) -> Datum:
    kind = codec.tag_type(value.type)
    if value.shape or kind is None or kind is TagType.Boolean or not kind.whole:
        held = _shape(value.shape) if value.shape else value.type.name
        raise PartError(f"is in {held}, but a bit must be in one integer")
    width = int(kind.highest - kind.lowest).bit_length()
    if bit >= width:
        raise PartError(f"is not within its {kind.name}, which has bits 0 to {width - 1}")
    return Datum(ua.VariantType.Boolean, [bool(value.items[0] >> bit & 1)])


def _shape(dimensions: tuple[int, ...]) -> str:
    return f"an array of {' by '.join(map(str, dimensions))}" if dimensions else shape(None)
