"""Each limit on a message holds in its own direction (OPC 10000-6, section 7.1.2)."""

import asyncio

import pytest

from bumpless.cli.browse import browse
from bumpless.cli.init import init
from bumpless.commissioning.check_connection import check_connection
from bumpless.common.tags import Node, TagUse, Write
from bumpless.config import DeviceConfig
from bumpless.field import Session
from bumpless.loop import State
from bumpless.security.certificates import Pki
from tests.support.configs import device_table, loop_config, service_config
from tests.support.device import Manners, serving_device
from tests.support.network import Plc, encrypting_server, reaches, running

SMALL_PLC = {"receive_buffer": 8192, "send_buffer": 65536, "request_bytes": 8192, "request_chunks": 1}
NAMES = [f"{'Area1_Unit2_' * 15}{number}" for number in range(100)]
"""Each request for all of these is of about 20 kB."""


@pytest.mark.parametrize(
    "limits", [SMALL_PLC, {"reply_bytes": 2500, "too_large": "hang up"}], ids=["small requests", "small replies"]
)
async def test_every_command_works_with_twelve_loops_on_a_small_plc(tmp_path, monkeypatch, capsys, limits):
    manners, names = Manners(**limits).install(monkeypatch), [f"TIC{101 + number}" for number in range(12)]
    async with Plc(*names).serving() as endpoint:
        loops = {name: loop_config(name) for name in names}
        config = service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)
        assert [finding for finding in await check_connection(config) if not finding.ok] == []
        async with running(config) as service:
            for name in names:
                await reaches(service, name, State.AUTO)
        if limits is SMALL_PLC:
            await asyncio.to_thread(browse, endpoint, "granted", security="none")
            assert capsys.readouterr().out.count(".Granted ") == 12
            path = tmp_path / "new.toml"
            await asyncio.to_thread(init, endpoint, "TIC112.PV", "TIC112.RemoteOut", output=path, security="none")
            assert "s=TIC112.Granted" in path.read_text()
    assert manners.breaches == []


async def round_trip(session, nodes):
    """Write each tag its own number, and read them all back."""
    assert await session.write([Write(node, float(number)) for number, node in enumerate(nodes)]) == {}
    return [reading.value for reading in await session.read_in_order(nodes)]


@pytest.mark.parametrize(
    "limits",
    [
        {"receive_buffer": 8192, "send_buffer": 65536},
        {"receive_buffer": 65536, "send_buffer": 8192},
        {"receive_buffer": 8192, "request_chunks": 2},
        {"request_bytes": 16384},
        {"session_request_bytes": 4096},
    ],
    ids=str,
)
async def test_no_request_breaks_a_stated_limit_and_none_bounds_a_reply(tmp_path, monkeypatch, limits):
    manners = Manners(**limits).install(monkeypatch)
    nodes, trend = tuple(Node(None, f"s={name}") for name in NAMES), Node(None, "s=Trend")
    async with serving_device() as device:
        for name in NAMES:
            await device.add(name, -1.0)
        await device.add("Trend", [0.5] * 10_000)
        async with device.session(tmp_path, trend, *nodes) as session:
            assert await round_trip(session, nodes) == list(range(100))
            assert (await session.read([trend]))[trend].value == (0.5,) * 10_000
    assert manners.breaches == []


async def test_the_limits_allow_for_the_signature_and_padding_of_an_encrypted_chunk(tmp_path, monkeypatch):
    manners = Manners(receive_buffer=8192, request_chunks=1).install(monkeypatch)
    server, endpoint, certificate = await encrypting_server(tmp_path)
    nodes = tuple(Node(1, f"s={name}") for name in NAMES)
    for name in NAMES:
        await (await server.nodes.objects.add_variable(f"ns=1;s={name}", f"1:{name}", -1.0)).set_writable()
    (trusted := tmp_path / "devices/trusted").mkdir(parents=True)
    (trusted / "plc.der").write_bytes(certificate.read_bytes())
    uses = [TagUse("", node) for node in nodes]
    async with (
        server,
        Session.open("plc", DeviceConfig(endpoint=endpoint, timeout_s=10), uses, Pki(tmp_path)) as session,
    ):
        assert await round_trip(session, nodes) == list(range(100))
    assert manners.breaches == []


@pytest.mark.parametrize("too_large", ["fault", "abort"])
async def test_a_reply_that_is_too_large_is_asked_for_in_parts(tmp_path, monkeypatch, too_large):
    manners = Manners(reply_bytes=4000, too_large=too_large).install(monkeypatch)
    nodes = tuple(Node(None, f"s=T{number}") for number in range(9))
    async with serving_device() as device:
        for number in range(8):
            await device.add(f"T{number}", [float(number)] * 200)
        await device.add("T8", [8.0] * 1000)
        async with device.session(tmp_path, *nodes) as session:
            await session.read_in_order(nodes)
            before = manners.seen["Read"]
            *fitting, too_long = await session.read_in_order(nodes)
    assert [reading.value for reading in fitting] == [(number,) * 200 for number in range(8)]
    assert "BadResponseTooLarge" in too_long.problem
    # Two arrays fit in a reply. The parts are remembered, and one more read may be that of the server's state.
    assert manners.seen["Read"] - before <= 7


async def test_a_write_that_no_request_can_hold_is_refused_alone(tmp_path, monkeypatch):
    manners, big, small = Manners(**SMALL_PLC).install(monkeypatch), Node(None, "s=Big"), Node(None, "s=Small")
    async with serving_device() as device:
        await device.add("Big", [0.0] * 2000)
        await device.add("Small", 0.0)
        async with device.session(tmp_path, big, small) as session:
            refusals = await session.write([Write(big, (1.0,) * 2000), Write(small, 2.0)])
        assert (refusals, device["Small"].Value) == ({big: "refused a write with BadRequestTooLarge"}, 2)
    assert manners.breaches == []


async def test_a_limit_that_shows_only_by_hanging_up_is_learned(tmp_path, monkeypatch, capsys):
    manners = Manners(request_bytes=16384, states_limits=False).install(monkeypatch)
    async with serving_device() as device:
        for name in NAMES[:30]:
            await device.add(name, 4.5)
        await asyncio.to_thread(browse, device.endpoint, security="none")
    assert capsys.readouterr().out.count(" 4.5 ") == 30
    assert manners.breaches == ["BadRequestTooLarge"]
