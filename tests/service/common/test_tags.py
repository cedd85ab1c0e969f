import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bumpless.common.tags import Node, TagType


@pytest.mark.parametrize(
    ("text", "node"),
    [
        ('s="DB1"."a;b=c"', Node(None, 's="DB1"."a;b=c"')),
        ("nsu=http://example.org/ua;s=X", Node("http://example.org/ua", "s=X")),
        ("ns=0;i=2258", Node(0, "i=2258")),
        ("ns=1;g=09087E75-8E5E-499B-954F-F2A9603DB28A", Node(1, "g=09087e75-8e5e-499b-954f-f2a9603db28a")),
    ],
)
def test_node_ids_parse(text, node):
    assert Node.parse(text) == node
    assert Node.parse(str(node)) == node


@pytest.mark.parametrize("text", ["TIC101.PV", "s=", "i=x", "i=-1", "i=4294967296", "ns=70000;i=1", "g=1", "b=*", 7])
def test_other_text_is_no_node_id(text):
    with pytest.raises(ValueError, match="must be a node id"):
        Node.parse(text)


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        ({"element": 3}, "s=T[3]"),
        ({"element": [3]}, "s=T[3]"),
        ({"element": [1, 2], "member": 'A."B"', "bit": 0}, 's=T[1,2] member A."B" bit 0'),
    ],
)
def test_a_part_has_a_name_and_a_spelling_that_reads_back(keys, name):
    node = Node.parse({"id": "ns=3;s=T", **keys})
    assert (node.local_name, str(node)) == (name, f"ns=3;{name}")
    assert Node.parse(tomllib.loads(f"node = {node.spelling()}")["node"]) == node


@pytest.mark.parametrize(
    ("key", "value"),
    [("element", each) for each in (-1, [], [1, "2"], 1.0)]
    + [("bit", each) for each in (-1, 64, True, "3")]
    + [("member", ""), ("member", 3)],
)
def test_a_part_that_cannot_be_is_refused_by_its_key(key, value):
    with pytest.raises(ValueError, match=f"needs as its {key}"):
        Node.parse({"id": "s=T", key: value})


@given(st.floats(-1e6, 1e6))
def test_a_real_is_rounded_towards_the_inside_of_its_limits(limit):
    held = TagType.Float.nearest(limit, limit - 10, limit)
    assert held == float(np.float32(held))
    assert limit - 0.07 <= held <= limit


def test_a_number_too_large_for_its_type_is_clamped():
    assert TagType.Float.nearest(1e39) == float(np.finfo(np.float32).max)
    assert TagType.Int16.nearest(1e9) == 32767
