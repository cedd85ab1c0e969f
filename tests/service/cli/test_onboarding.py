"""The commands are called in a thread, which spares each case the start of an interpreter."""

import asyncio
import hashlib
import json
import tomllib

import numpy as np
import pytest
from asyncua import ua
from hypothesis import given, strategies

from bumpless.cli.assess import assess
from bumpless.cli.browse import browse
from bumpless.cli.init import init
from bumpless.commissioning.check_connection import check_connection, judge_round_trip
from bumpless.common.errors import BumplessError, InputError
from bumpless.common.tags import quoted
from bumpless.config import DeviceConfig, load_config
from tests.support.device import serving_device
from tests.support.network import Plc, encrypting_server


async def test_from_an_address_to_a_checked_configuration_without_a_write(tmp_path, capsys):
    plc, path = Plc("TIC101", "TIC102"), tmp_path / "unit.toml"
    async with plc.serving() as endpoint:
        with pytest.raises(BumplessError, match="no encrypted endpoint.*--security none"):
            await asyncio.to_thread(browse, endpoint, state_dir=tmp_path)
        await asyncio.to_thread(browse, endpoint, "101 remoteout", security="none")
        _, row, standby = capsys.readouterr().out.splitlines()
        assert standby.startswith("TIC101.RemoteOut")
        assert row.split()[:7] == ["TIC101.RemoteOut", "Double", "read/write", "%", "0", "to", "100"]
        node = row.split()[-1]

        for pv, op, problem in (("PV", node, "matches 2 tags"), ("TIC101.PV", "TIC101.Out", "is not writable")):
            with pytest.raises(InputError, match=problem):
                await asyncio.to_thread(init, endpoint, pv, op, output=path, security="none")
        await asyncio.to_thread(init, endpoint, "tic101.pv", node, output=path, security="none")
        written, config = path.read_bytes(), load_config(path)
        with pytest.raises(InputError, match="exists already"):
            await asyncio.to_thread(init, endpoint, "TIC102.PV", "TIC102.RemoteOut", output=path, security="none")
        findings = await check_connection(config)
    loop = config.loops["TIC101"]
    assert (loop.start_mode, loop.controller.kind, loop.outputs["op"].range) == ("shadow", "self-tuning", ((0, 100),))
    assert str(loop.handshake.granted) == "s=TIC101.Granted"
    assert all(finding.ok for finding in findings)
    assert findings[-1].text.startswith("the round trip is")
    assert (path.read_bytes(), plc.written) == (written, [])


async def test_a_secure_plc_with_awkward_names_and_no_handshake(tmp_path, capsys):
    server, endpoint, certificate = await encrypting_server(tmp_path)
    mark, path = hashlib.sha1(certificate.read_bytes()).hexdigest().upper(), tmp_path / "unit.toml"
    for name in ("Level", "Command", "Valve"):
        await (
            await server.nodes.objects.add_variable(ua.NodeId(f'"DB 1"."{name}"', 1), f"1:{name}", 4.5)
        ).set_writable()
    keys = {"readback": "valve", "output": path, "loop": 'Kühler "1".a', "op_range": (0.0, 100.0)}
    async with server:
        with pytest.raises(BumplessError, match=f"not trusted yet.*--trust {mark}"):
            await asyncio.to_thread(browse, endpoint, state_dir=tmp_path / "state")
        with pytest.raises(BumplessError, match="its certificate is not 0123456789"):
            await asyncio.to_thread(browse, endpoint, state_dir=tmp_path / "state", trust="0123456789")
        with pytest.raises(InputError, match="Give --pv-range"):
            await asyncio.to_thread(init, endpoint, "level", "command", trust=mark[:8], **keys)
        await asyncio.to_thread(init, endpoint, "level", "command", pv_range=(0.0, 10.0), **keys)
        config = load_config(path)
        assert all(finding.ok for finding in await check_connection(config))
    assert "no tag was found for heartbeat (a writable integer), request" in capsys.readouterr().err
    measurement = config.loops['Kühler "1".a'].measurements["pv"]
    assert (measurement.node.identifier, measurement.setpoint) == ('s="DB 1"."Level"', 4.5)


async def test_init_gives_each_channel_its_own_echo(tmp_path):
    async with Plc().serving() as endpoint:
        for channel in ("", "2"):
            path = tmp_path / f"channel{channel}.toml"
            op = f"TIC101.RemoteOut{channel}"
            await asyncio.to_thread(init, endpoint, "TIC101.PV", op, output=path, security="none")
            handshake = load_config(path).loops["TIC101"].handshake
            assert str(handshake.heartbeat) == f"s=TIC101.Heartbeat{channel}"
            assert str(handshake.echo) == f"s=TIC101.Echo{channel}"


@pytest.mark.parametrize(
    ("name", "kind", "note"),
    [
        ("Heartbeat_Echo", "Int32", None),
        ("Echo2", "Int32", "no echo, because no tag was found for it. Without one, a PLC that has stopped"),
        ("Echo", "Int16", "no echo, because nsu=urn:plc;s=A.Echo is Int16, but must be Int32 as the heartbeat is"),
    ],
)
async def test_init_writes_an_echo_that_fits_or_says_what_is_lost(tmp_path, capsys, name, kind, note):
    path, kinds = tmp_path / "unit.toml", {"Heartbeat": "Int32", "Request": "Byte", "Granted": "Byte", name: kind}
    async with serving_device() as device:
        for tag in ("PV", "RemoteOut", "Out", *kinds):
            await device.add(f"A.{tag}", 0, kinds.get(tag, "Int16"))
        keys = {"output": path, "security": "none", "pv_range": (0.0, 10.0), "op_range": (0.0, 100.0)}
        await asyncio.to_thread(init, device.endpoint, "A.PV", "A.RemoteOut", **keys)
    echo = load_config(path).loops["A"].handshake.echo
    if note:
        assert (echo, note in " ".join(capsys.readouterr().err.split())) == (None, True)
    else:
        assert str(echo) == f"s=A.{name}"


@given(strategies.text())
def test_any_text_survives_quoting(text):
    assert tomllib.loads(f"key = {quoted(text)}") == {"key": text}


@pytest.mark.parametrize(
    ("period_s", "keys", "ok", "ending"),
    [
        (1.0, {}, True, "8.0% of the period of 1 s"),
        (0.1, {}, True, "now and then"),
        (1.0, {"speed": 20.0}, False, "set period_s to 3.2 or more"),
        (0.001, {"lockstep": True}, True, "sets the pace"),
    ],
)
def test_a_read_and_a_write_must_fit_in_the_period(period_s, keys, ok, ending):
    text, passed = judge_round_trip([0.03, 0.04, 0.05], period_s, DeviceConfig(endpoint="opc.tcp://plc:4840", **keys))
    assert (passed, text[-len(ending) :]) == (ok, ending)


def test_assess_prints_json_and_draws(tmp_path, capsys):
    time, path = np.arange(0, 2000, 2), tmp_path / "loop.csv"
    rows = np.column_stack([time, 20 + np.sin(time / 20), 50 + np.cos(time / 20)])
    np.savetxt(path, rows, delimiter=",", header="time (s),flow,valve", comments="")
    assess(path, "flow", "valve", as_json=True, plot=tmp_path / "loop.svg")
    result = json.loads(capsys.readouterr().out)
    assert (result["oscillating"], result["stiction"]) == (True, False)
    assert result["period_s"] == pytest.approx(40 * np.pi, rel=0.02)
    assert "PV against OP" in (tmp_path / "loop.svg").read_text()
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:50]))
    with pytest.raises(InputError, match="it takes 100 good samples"):
        assess(path, "flow", "valve")
