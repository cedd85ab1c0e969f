"""Bits, members and elements. The structures are packed here by OPC 10000-6, section 5.2."""

import asyncio
import struct

import pytest
from asyncua import ua
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field

from bumpless.cli.browse import browse
from bumpless.cli.init import init
from bumpless.commissioning.check_connection import check_connection
from bumpless.common.errors import InputError
from bumpless.common.tags import Content, Node, TagUse, Write
from bumpless.config import load_config
from bumpless.field import wire
from tests.support.configs import loop_config, service_config
from tests.support.device import serving_device
from tests.support.network import running, until

TYPES = ua.VariantType
MATRIX = [[0.0, 1.0, 2.0], [10.0, 11.0, 12.0]]


def part(name, **keys):
    return Node.parse({"id": f"s={name}", **keys} if keys else f"s={name}")


def data(value, quality=192, alarm=True):
    return struct.pack("<fh?", value, quality, alarm)


async def define(device, name, *fields, **options):
    """Return a new structure's data type, and a function that wraps its bytes."""
    data_type, (encoding,) = await new_struct(device.server, device.index, name, list(fields), **options)
    return data_type.nodeid, lambda body: ua.ExtensionObject(encoding.nodeid, body)


async def furnish(device):
    field = new_struct_field
    plain = [field("Value", TYPES.Float), field("Quality", TYPES.Int16), field("Alarm", TYPES.Boolean)]
    data_type, device.as_data = await define(device, "Data", *plain)
    await device.add("A.Data", device.as_data(data(50)), "ExtensionObject", data_type)
    await device.add("A.Abstract", device.as_data(data(51)), "ExtensionObject")
    await device.add("A.Zones", [device.as_data(data(value)) for value in (60, 61, 62)], "ExtensionObject", data_type)

    word = await device.server.get_node(ua.ObjectIds.UInt16).add_data_type(device.index, "WORD")
    grid = field("Grid", TYPES.Int16, array=True)
    grid.ValueRank = 2
    unit_type, as_unit = await define(
        device,
        "Unit",
        field("Name", TYPES.String),
        field("Spare", TYPES.Double, optional=True),
        field("Mode", await new_enum(device.server, device.index, "Mode", ["Off", "On"])),
        field("Since", ua.NodeId(ua.ObjectIds.UtcTime)),
        field("Status", word),
        field("Inner", data_type),
        field("Stages", data_type, array=True),
        field("Gains", TYPES.Double, array=True),
        grid,
        field("Trim.Low", TYPES.Float, optional=True),
    )
    body = struct.pack("<Ii4siqH", 0b10, 4, b"TIC1", 1, 0, 9) + data(70) + struct.pack("<i", 2) + data(71) + data(72)
    body += (
        struct.pack("<i2d", 2, 0.5, 0.25) + struct.pack("<3i6h", 2, 2, 3, 0, 1, 2, 10, 11, 12) + struct.pack("<f", 3)
    )
    await device.add("A.Unit", as_unit(body), "ExtensionObject", unit_type)
    await device.add("A.Units", [as_unit(body)] * 2, "ExtensionObject", unit_type)
    choices = [field("Count", TYPES.Int16), field("Level", TYPES.Double)]
    union_type, as_union = await define(device, "Either", *choices, is_union=True)
    await device.add("A.Either", as_union(struct.pack("<Id", 2, 7.5)), "ExtensionObject", union_type)
    await device.add("A.Opaque", ua.ExtensionObject(device.id("Unknown"), b"1234"), "ExtensionObject")

    await device.add("A.Status", 9, "UInt16")
    await device.add("A.Words", [0, -32768], "Int16")
    await device.add("A.Bytes", b"\x01\x06", "ByteString")
    await device.add("A.Matrix", MATRIX)
    await device.add("A.Cube", [MATRIX, [[20.0, 21.0, 22.0], [30.0, 31.0, 32.0]]])
    flat = await device.add("A.Flat", [*MATRIX[0], *MATRIX[1]])
    await flat.write_array_dimensions([2, 3])


VALUES = {
    part("A.Status", bit=3): True,
    part("A.Status", bit=1): False,
    part("A.Words", element=1, bit=15): True,
    part("A.Bytes", element=1, bit=2): True,
    part("A.Matrix", element=[1, 2]): 12,
    part("A.Matrix", element=4): 11,
    part("A.Cube", element=[1, 0, 2]): 22,
    part("A.Flat", element=[1, 0]): 10,
    part("A.Data", member="Value"): 50,
    part("A.Data", member="Alarm"): True,
    part("A.Abstract", member="Value"): 51,
    part("A.Zones", element=2, member="Value"): 62,
    part("A.Unit", member="Mode"): 1,
    part("A.Unit", member="Status", bit=3): True,
    part("A.Unit", member="Inner.Value"): 70,
    part("A.Unit", member="Stages[1].Value"): 72,
    part("A.Unit", member="Stages.Value", element=0): 71,
    part("A.Unit", member="Gains"): (0.5, 0.25),
    part("A.Unit", member="Gains", element=1): 0.25,
    part("A.Unit", member="Grid", element=[1, 1]): 11,
    part("A.Unit", member="Trim.Low"): 3,
    part("A.Units", element=1, member="Grid[1,2]", bit=2): True,
    part("A.Either", member="Level"): 7.5,
}
PROBLEMS = {
    part("A.Status", bit=16): "is not within its UInt16, which has bits 0 to 15",
    part("A.Status", element=0): "is not within its tag, which is a single value",
    part("A.Status", member="Value"): "is not within its tag, where there is UInt16 and no structure",
    part("A.Words", bit=0): "is in an array of 2, but a bit must be in one integer",
    part("A.Words", element=2): "is not within its tag, which is an array of 2",
    part("A.Matrix", element=[0, 3]): "is not within its tag, which is an array of 2 by 3",
    part("A.Cube", element=[0, 0]): "is not within its tag, which is an array of 2 by 2 by 3",
    part("A.Data"): "holds a structure, and needs the name of a member",
    part("A.Data", member="Value", bit=0): "is in Float, but a bit must be in one integer",
    part("A.Data", member="Valve"): "is not within its structure, which has Value, Quality, Alarm",
    part("A.Zones", member="Value"): "is in an array of 3, and needs an element",
    part("A.Unit", member="Name"): "holds String, not a number or a Boolean",
    part("A.Either", member="Count"): "is not within its structure, which has Level",
    part("A.Opaque", member="Value"): "is in a structure for which the device gives no DataTypeDefinition",
    part("A.Missing", bit=0): "does not exist on the device",
}


@pytest.fixture
async def device():
    async with serving_device(index_ranges=True) as device:
        await furnish(device)
        yield device


@pytest.mark.parametrize(("index_ranges", "direct"), [(True, True), (False, True), (True, False)])
async def test_any_part_is_read_and_a_wrong_one_explained(tmp_path, monkeypatch, index_ranges, direct):
    monkeypatch.setattr(wire, "available", lambda client: direct)
    async with serving_device(index_ranges=index_ranges) as device:
        await furnish(device)
        async with device.session(tmp_path, *VALUES, *PROBLEMS) as session:
            readings = await session.read([*VALUES, *PROBLEMS])
    assert {node: each.problem or each.value for node, each in readings.items()} == VALUES | PROBLEMS


async def test_a_part_has_the_quality_of_its_tag_and_notices_another_structure(tmp_path, device):
    value, bit = nodes = (part("A.Data", member="Value"), part("A.Status", bit=3))
    device.set("A.Status", None, "Null", "BadDeviceFailure")
    async with device.session(tmp_path, *nodes) as session:
        assert (await session.read(nodes))[bit].problem == "has status BadDeviceFailure"
        device.set("A.Status", 8, "UInt16")
        device.set("A.Data", device.as_data(data(55)), "ExtensionObject", "GoodLocalOverride")
        assert await session.read_in_order(nodes) == [(55, "", None, True), (True, "", None, False)]
        for other in (device.as_data(bytes(2) + data(55)), ua.ExtensionObject(device.id("Other"), data(55))):
            device.set("A.Data", other, "ExtensionObject")
            assert (await session.read(nodes))[value].problem == "has changed its type"


async def test_an_element_is_written_alone_and_a_matrix_keeps_its_shape(tmp_path, device):
    nodes = [part("A.Matrix", element=[0, 1]), part("A.Matrix", element=5), part("A.Flat", element=[1, 0])]
    writes = [*(Write(node, -1.0) for node in nodes), Write(part("A.Cube"), tuple(map(float, range(12))))]
    async with device.session(tmp_path, *nodes, part("A.Cube")) as session:
        assert await session.write(writes) == {}
    assert device["A.Matrix"].Value == [[0, -1, 2], [10, 11, -1]]
    assert device["A.Flat"].Value == [0, 1, 2, -1, 11, 12]
    assert device["A.Cube"].Value == [[[0, 1, 2], [3, 4, 5]], [[6, 7, 8], [9, 10, 11]]]


async def test_two_spellings_of_one_element_get_no_writer(tmp_path, device):
    uses = [TagUse("", part("A.Matrix", element=element), written=True) for element in ([1, 2], 5, 4)]
    async with device.session(tmp_path, *uses) as session:
        assert [use.problem(session.tags[use.node]) for use in uses] == ["has more than one writer"] * 2 + [""]


async def test_a_part_that_cannot_be_written_safely_never_is(tmp_path):
    reasons = {
        part("A.Matrix", element=[0, 1]): "does not serve one element alone",
        part("A.Data", member="Value"): "rest of its structure",
        part("A.Status", bit=1): "rest of its word",
    }
    async with serving_device() as device:
        await furnish(device)
        async with device.session(tmp_path, *reasons) as session:
            refusals = await session.write([Write(node, 1) for node in reasons])
            for node, reason in reasons.items():
                content = Content.NUMBER if node.bit is None else Content.FLAG
                assert reason in TagUse("", node, content, written=True).problem(session.tags[node])
                assert reason in refusals[node]
        assert (device["A.Matrix"].Value, device["A.Status"].Value, device["A.Data"].Value.Body) == (
            MATRIX,
            9,
            data(50),
        )


async def add_block(device):
    for name in ("RemoteOut", "Out"):
        await device.add(f"A.{name}", 30.0)
    for name, value in (("Heartbeat", 0), ("Request", 0), ("Granted", 2)):
        await device.add(f"A.{name}", value, "UInt16")


async def test_a_loop_runs_on_a_member_a_bit_and_integer_flags(tmp_path, device):
    await add_block(device)
    pv = {"node": {"id": "s=A.Data", "member": "Value"}, "setpoint": 60.0}
    loop = loop_config("A", pv=pv, op={"limited_high": {"id": "s=A.Status", "bit": 3}})
    commands = []

    async def scan(cycle):
        commands.append(device["A.RemoteOut"].Value)
        device.set("A.Out", commands[-1])

    async with running(service_config(tmp_path, {"plc": device.config(lockstep=True)}, {"A": loop}), scan) as service:
        await until(lambda: len(commands) > 20)
        assert (service.status().loops["A"].state, max(commands)) == ("auto", 30)
        assert device["A.Request"] == ua.Variant(1, TYPES.UInt16)
        device.set("A.Status", 1, "UInt16")
        await until(lambda: commands[-1] > 35)
    assert device["A.Request"] == ua.Variant(0, TYPES.UInt16)


async def test_browse_lists_members_and_init_takes_any_part(tmp_path, device, capsys):
    await add_block(device)
    await asyncio.to_thread(browse, device.endpoint, security="none")
    rows = {row.split()[0]: " ".join(row.split()[1:]) for row in capsys.readouterr().out.splitlines()}
    assert rows["A.Data.Value"] == 'Float read 50 { id = "nsu=urn:plc;s=A.Data", member = "Value" }'
    assert rows["A.Zones[1].Value"] == 'Float read 61 { id = "nsu=urn:plc;s=A.Zones", element = 1, member = "Value" }'
    assert rows["A.Unit.Stages[1].Value"].startswith("Float read 72 ")

    wishes = {
        "A.Data.Value": (part("A.Data", member="Value"), 50),
        "zones[2].value": (part("A.Zones", element=2, member="Value"), 62),
        "A.Matrix[1,2]": (part("A.Matrix", element=[1, 2]), 12),
        '{ id = "s=A.Unit", member = "Gains", element = 0 }': (part("A.Unit", member="Gains", element=0), 0.5),
    }
    keys = {"security": "none", "pv_range": (0.0, 100.0), "op_range": (0.0, 100.0)}
    for number, (wish, expected) in enumerate(wishes.items()):
        path = tmp_path / f"{number}.toml"
        await asyncio.to_thread(init, device.endpoint, wish, "A.RemoteOut", output=path, **keys)
        measurement = (config := load_config(path)).loops["A"].measurements["pv"]
        assert (measurement.node, measurement.setpoint) == expected
        assert [finding for finding in await check_connection(config) if not finding.ok] == []
    keys |= {"output": tmp_path / "refused.toml", "readback": "A.Out"}
    with pytest.raises(InputError, match="member Value is not writable: .* rest of its structure"):
        await asyncio.to_thread(init, device.endpoint, "A.Out", "A.Data.Value", **keys)


async def test_a_number_of_another_type_than_the_declared_one_is_shown_read_and_written(tmp_path, device, capsys):
    for name in ("Setpoint", "Text"):
        await device.add(f"B.{name}", 0.0)
    device.set("B.Setpoint", 50, "Int32")
    device.set("B.Text", "50", "String")
    await asyncio.to_thread(browse, device.endpoint, "s=B.", security="none")
    assert [row.split()[3:-1] for row in capsys.readouterr().out.splitlines()[1:]] == [["50"], ["holds", "String"]]

    node = part("B.Setpoint")
    async with device.session(tmp_path, node) as session:
        assert (await session.read([node]))[node][:2] == (50, "")
        # This server takes only the type that it holds.
        assert await session.write([Write(node, 51.0)]) == {node: "refused a write with BadTypeMismatch"}
        await session.inspect()
        assert await session.write([Write(node, 51.0)]) == {}
        assert device["B.Setpoint"] == ua.Variant(51, TYPES.Int32)
        device.set("B.Setpoint", 50.5)
        assert (await session.read([node]))[node][:2] == (50.5, "")
