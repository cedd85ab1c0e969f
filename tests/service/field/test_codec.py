import pytest
from asyncua import ua

from bumpless.common.tags import TagType
from bumpless.field import codec


def data(value, kind=None, status="Good"):
    return ua.DataValue(ua.Variant(value, kind), ua.StatusCode(getattr(ua.StatusCodes, status)))


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        (data(1.5, ua.VariantType.Float), ""),
        (data(1.5, ua.VariantType.Float, "GoodLocalOverride"), ""),
        (data(1.5, ua.VariantType.Float, "UncertainLastUsableValue"), "has status UncertainLastUsableValue"),
        (data(None, status="BadDeviceFailure"), "has status BadDeviceFailure"),
        (data("1.5"), "has changed its type"),
        (data(None), "has changed its type"),
    ],
)
def test_each_reading_carries_its_own_quality(value, problem):
    assert codec.reading(value, TagType.Float).problem == problem


@pytest.mark.parametrize(
    ("code", "forced"),
    [(0, False), (0x00960000, True), (0x00960400, True), (0x700, True), (0x500, False), (0x600, False)],
)
def test_an_overridden_or_constant_value_is_good_but_forced(code, forced):
    reading = codec.reading(ua.DataValue(ua.Variant(1.5), ua.StatusCode(code)), TagType.Double)
    assert reading == (1.5, "", None, forced)


def test_a_vendors_own_data_type_is_known_by_its_value():
    tag = codec.describe([data(7, ua.VariantType.UInt16), data(ua.NodeId(3002, 3)), data(3), data(None)])
    assert (tag.type, tag.writable, tag.value) == (TagType.UInt16, True, 7)


def test_an_array_of_bad_quality_is_known_by_its_attributes():
    tag = codec.describe([data(None, status="BadDeviceFailure"), data(ua.NodeId(10)), data(1), data([4, 2])])
    assert (tag.type, tag.size, tag.writable) == (TagType.Float, 8, False)


def test_text_is_no_use_to_a_loop():
    assert "holds String" in codec.describe([data("a"), data(ua.NodeId(12)), data(1), data(None)]).problem
