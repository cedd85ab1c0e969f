"""Finding out what a device holds under some nodes: type, shape, access and the present value."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from asyncua import ua

from bumpless.common.tags import Node, TagInfo
from bumpless.field import codec
from bumpless.field.parts import Binding, PartError, as_variant, flat_index
from bumpless.field.requests import Requests
from bumpless.field.structures import DataTypes, Datum

_AT_ONCE = 250
_LARGEST_DECLARED = 1_000_000
# A server that ignores an index on a read would ignore it on a write too, and lose the rest of the array.
_NO_INDEX_RANGE = "the device does not serve one element alone, and writing the whole array would race with the PLC"


class Inspected(NamedTuple):
    info: TagInfo
    binding: Binding
    data: ua.DataValue
    """The present value of what the node names."""


async def inspect(
    requests: Requests, ids: Mapping[Node, ua.NodeId], as_held: Collection[Node] = ()
) -> dict[Node, Inspected]:
    """Inspect nodes. Those in `as_held` take the type of the value that they hold, rather than the declared one."""
    found, types, nodes = {}, DataTypes(requests), list(ids)
    for start in range(0, len(nodes), _AT_ONCE):
        some = nodes[start : start + _AT_ONCE]
        attributes = await _read_attributes(requests, list(dict.fromkeys(ids[node] for node in some)))
        bindings = {node: _bind(node, ids[node], attributes[ids[node]]) for node in some}
        ranged = {node: binding.read_item() for node, binding in bindings.items() if binding.index_range}
        alone = dict(zip(ranged, await requests.read(list(ranged.values())), strict=True))
        for node, binding in bindings.items():
            data, *others = attributes[binding.id]
            if node in alone and _is_one_element(alone[node]):
                data = alone[node]
            else:
                binding = binding._replace(index_range=None)
            if node.member:
                structure = await types.structure_of(codec.content(others[0]), Datum.of(data.Value))
                binding = binding._replace(structure=structure)
            if node.is_whole:
                info = codec.describe([data, *others], as_held=node in as_held)
            else:
                info, data = _describe_part(binding, data, others, as_held=node in as_held)
            found[node] = Inspected(info, binding._replace(type=info.type), data)
    return found


async def _read_attributes(requests: Requests, ids: Sequence[ua.NodeId]) -> dict[ua.NodeId, list[ua.DataValue]]:
    answers = await requests.read([ua.ReadValueId(id_, kind) for id_ in ids for kind in codec.DESCRIBING])
    width = len(codec.DESCRIBING)
    return {id_: answers[at * width : (at + 1) * width] for at, id_ in enumerate(ids)}


def _bind(node: Node, id_: ua.NodeId, attributes: Sequence[ua.DataValue]) -> Binding:
    """Work out the tag's shape, and the index range to try for an element of it."""
    data, *_, declared_dimensions = attributes
    value, declared = Datum.of(data.Value), tuple(codec.content(declared_dimensions) or ())
    if value.type == ua.VariantType.Null:
        dimensions = served = declared
    else:
        dimensions, served = value.shaped(declared).shape, value.shape
    binding = Binding(node, id_, dimensions=dimensions, flattened=served != dimensions)
    if node.element is None or (node.member or "").startswith("["):
        return binding
    try:
        index = np.unravel_index(flat_index(node.element, dimensions), served)
    except PartError:
        return binding  # the element is of a member, or `_describe_part` will say what is wrong
    return binding._replace(index_range=",".join(map(str, index)))


def _is_one_element(data: ua.DataValue) -> bool:
    value = Datum.of(data.Value)
    return value.type != ua.VariantType.Null and len(value.items) == 1


def _describe_part(
    binding: Binding, data: ua.DataValue, others: Sequence[ua.DataValue], *, as_held: bool
) -> tuple[TagInfo, ua.DataValue]:
    node, (data_type, access, _) = binding.node, others
    if problem := codec.absence(data_type):
        return TagInfo(problem), data
    value = Datum.of(data.Value)
    if value.type == ua.VariantType.Null and (status := codec.status_name(data.StatusCode)):
        # A bad value comes without its content, but a number's declaration tells enough.
        declared, count = codec.describe([data, *others]), math.prod(binding.dimensions)
        if declared.problem or node.member or not 0 < count <= _LARGEST_DECLARED:
            return TagInfo(f"has status {status}"), data
        value = Datum(ua.VariantType[declared.type.name], [0] * count, binding.dimensions)
    try:
        data = replace(data, Value=as_variant(binding.select(value)))
    except PartError as error:
        return TagInfo(str(error)), data
    only_element = node.member is None and node.bit is None
    info = codec.describe([data, data_type, access, ua.DataValue()], as_held=as_held or not only_element)
    unsafe = node.why_read_only or ("" if binding.index_range else _NO_INDEX_RANGE)
    return info._replace(writable=info.writable and not unsafe, why_read_only=unsafe), data
