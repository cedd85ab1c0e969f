"""The emulated PLC as any OPC UA client finds it."""

import asyncio
import math
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from asyncua import Client, ua

from bumpless_plants.plc.faults import Quirks
from tests.support.network import Plc


def alone(value, kind):
    return ua.DataValue(ua.Variant(value, ua.VariantType[kind]), StatusCode=None)


async def test_it_is_as_strict_as_a_real_one():
    stamped = ua.DataValue(ua.Variant(1.0, ua.VariantType.Float), SourceTimestamp=datetime.now(UTC))
    cases = [
        ("RemoteValve", alone(1.0, "Float"), "Good"),
        ("RemoteValve", alone(2.0, "Double"), "BadTypeMismatch"),
        ("RemoteValve", alone([2.0], "Float"), "BadTypeMismatch"),
        ("RemoteValve", stamped, "BadWriteNotSupported"),
        ("RemoteValve", alone(91.0, "Float"), "BadOutOfRange"),
        ("RemoteValve", alone(math.nan, "Float"), "BadOutOfRange"),
        ("Valve", alone(1.0, "Float"), "BadNotWritable"),
        ("Level.EURange", alone(1.0, "Float"), "BadNotWritable"),
        ("Nothing", alone(1.0, "Float"), "BadNodeIdUnknown"),
    ]
    plc = Plc("LIC101", plant="feedwater-heater", quirks=Quirks(max_nodes_per_call=len(cases)))
    async with plc.serving() as endpoint, Client(endpoint) as client:
        nodes = [ua.NodeId(f"LIC101.{name}", 2) for name, _, _ in cases]
        results = await client.uaclient.write_attributes(nodes, [value for _, value, _ in cases])
        assert [result.name for result in results] == [expected for _, _, expected in cases]
        assert plc["LIC101.RemoteValve"] == 1
        with pytest.raises(ua.uaerrors.BadTooManyOperations):
            await client.uaclient.read_attributes(nodes * 2, ua.AttributeIds.Value)


async def test_a_client_sees_the_gateways_delay_in_lock_step():
    async with Plc().serving() as endpoint, Client(endpoint) as client:
        delay, heartbeat, echo = (ua.NodeId(f"TIC101.{name}", 2) for name in ("Sim.GatewayDelay", "Heartbeat", "Echo"))
        await client.uaclient.write_attributes([delay], [alone(2.0, "Double")])
        echoes = []
        for count in range(1, 6):
            await client.uaclient.write_attributes([heartbeat], [alone(count, "UInt16")])
            echoes.append(await client.get_node(echo).read_value())
        assert echoes == [0, 0, 1, 2, 3]


async def test_its_analog_items_can_be_browsed_and_subscribed_to():
    async with Plc("LIC101", plant="feedwater-heater", speed=5).serving() as endpoint, Client(endpoint) as client:
        level = await client.nodes.objects.get_child(["2:LIC101", "2:Level"])
        assert await level.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        assert (await (await level.get_child("0:EURange")).read_value()).High == pytest.approx(1.128, abs=1e-3)
        assert (await (await level.get_child("0:EngineeringUnits")).read_value()).DisplayName.Text == "m"
        assert await (await client.nodes.objects.get_child(["2:LIC101", "2:Sim", "2:Wear"])).read_value() == 1

        values = asyncio.Queue()
        handler = SimpleNamespace(datachange_notification=lambda node, value, data: values.put_nowait(value))
        await (await client.create_subscription(20, handler)).subscribe_data_change(level)
        assert await asyncio.wait_for(values.get(), 30) != await asyncio.wait_for(values.get(), 30)
