"""Tuning a real service through each of its interfaces."""

import asyncio
import json
import math
import threading
from contextlib import suppress

import pytest
from asyncua import ua

from bumpless.cli.operate import set_, status
from bumpless.common.errors import BumplessError
from bumpless.config import load_config
from bumpless.loop import RefusedError, State, Tune
from tests.support.configs import device_table, loop_config, service_config
from tests.support.network import Plc, finished, reaches, running, until
from tests.support.site import PASSWORD, SERVER, Site, call, device_text, loop_text, nowhere, ours, site_file

SELF_TUNING = {"kind": "self-tuning", "test_step": 5.0, "test_band": 10.0, "response_time_s": 30.0}
MODEL = {"gain": 1.0, "time_constant_s": 20.0, "dead_time_s": 4.0}


@pytest.fixture
async def site(tmp_path):
    path = site_file(tmp_path, SERVER, device_text(nowhere()), loop_text("A"))
    async with running(load_config(path), source=path) as service:
        yield Site(path, service, None)


async def test_the_command_line_tunes_shows_and_reverts(site, capsys, monkeypatch):
    async def printed(command, *arguments, **options):
        await asyncio.to_thread(command, str(site.path), *arguments, **options)
        return capsys.readouterr().out

    code, out, _ = await finished("set", site.path, "A", "tune", "gain", "-1e-3")
    assert (code, out.splitlines()[-1]) == (0, "    tuned: gain -0.001 (file: 2)")
    assert "tuned: tracking_time_s 5 (file: not set)" in await printed(set_, "A", "tune", "tracking_time_s", "5")
    assert "tuned: gain" not in await printed(set_, "A", "tune", "gain", "file")
    assert "keys: gain 2, integral_time_s 20, " in await printed(status, "A")
    (loop,) = json.loads(await printed(status, as_json=True))["loops"]
    assert loop["tuned"] == {"tracking_time_s": {"value": 5, "file": None}}

    for order, words in {
        "tune gain": "needs a key and its new value",
        "tune gain inf": "must be a number",
        "tune gian 1": "Did you mean gain",
        "tune setpoint_weight 2": "less than or equal to 1",
        "sp 50 60": "one too many",
    }.items():
        with pytest.raises(BumplessError, match=words):
            await printed(set_, "A", *order.split())
    monkeypatch.setenv("BUMPLESS_PASSWORD", PASSWORD)
    with pytest.raises(BumplessError, match="needs the role engineer"):
        await printed(set_, "A", "tune", "gain", "3", user="otto")
    assert list(site.service.latest("A")[0].tuned) == ["tracking_time_s"]


async def test_an_engineer_calls_tune_over_opc_ua(site):
    loop, tune = ours("A"), ours("A.Tune")
    async with await site.client("otto") as operator:
        assert await call(operator, loop, tune, "gain", 3.0) == "BadUserAccessDenied"
    async with await site.client("erin") as client:
        for arguments, answer in [
            (("gain", 3.0), "Good"),
            (("filter_s", 1.5), "Good"),
            (("gain", math.nan), "BadOutOfRange"),
            (("gian", 1.0), "BadInvalidArgument"),
            ((ua.Variant(None, ua.VariantType.String), 1.0), "BadInvalidArgument"),
            (("gain", "4"), "BadTypeMismatch"),
            (("gain",), "BadArgumentsMissing"),
        ]:
            assert await call(client, loop, tune, *arguments) == answer, arguments
        tuned = client.get_node(ours("A.Tuned"))
        assert await tuned.read_value() == "gain = 3, filter_s = 1.5"
        assert await call(client, loop, ours("A.RevertTune"), "gain") == "Good"
        assert await tuned.read_value() == "filter_s = 1.5"
        declared = await client.get_node(ours("A.Tune.InputArguments")).read_value()
        assert [(each.Name, each.DataType.Identifier) for each in declared] == [("Key", 12), ("Value", 11)]


async def test_a_call_that_waits_for_a_reload_does_not_keep_it_from_replacing_the_server(tmp_path):
    def reread():
        assert called.wait(30)
        return load_config(site_file(tmp_path, *tables, loop_text("B")))

    called, tables = threading.Event(), (SERVER, device_text(nowhere()), loop_text("A"))
    async with running(load_config(path := site_file(tmp_path, *tables)), reread=reread) as service:
        command = service.command
        service.command = lambda *arguments: called.set() or command(*arguments)
        client = await Site(path, service, None).client("erin")
        await client.connect()
        reloading = asyncio.create_task(service.reload())
        calling = asyncio.create_task(call(client, ours("A"), ours("A.Tune"), "gain", 3.0))
        assert "1 loop(s) added" in await asyncio.wait_for(reloading, 20)
        calling.cancel()
        await asyncio.gather(calling, return_exceptions=True)
        with suppress(ConnectionError):
            await client.disconnect()


async def test_a_self_tuner_is_not_tuned_during_its_test_and_says_when_its_learning_is_lost(tmp_path):
    loops = {
        "A": loop_config("A", controller=SELF_TUNING | {"response_time_s": 5000.0}),
        "B": loop_config("B", controller=SELF_TUNING | {"model": MODEL}),
    }
    async with Plc("A", "B", speed=20).serving() as endpoint:
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, speed=20)}, loops)) as service:
            await reaches(service, "A", State.TESTING)
            with pytest.raises(RefusedError, match="A test is running"):
                await service.command("A", Tune("test_step", 2.0))
            now = service.latest("A")[0]
            assert (now.tuned, now.not_kept) == ({}, "")

            before = (await reaches(service, "B", State.AUTO)).parameters["recommended_gain"]
            assert await service.command("B", Tune("sensitivity_peak", 1.2)) == ""
            await until(lambda: 0 < service.latest("B")[0].parameters.get("recommended_gain", 0) < 0.9 * before)
            assert "what it had learned was set aside" in await service.command("B", Tune("model.gain", 2.0))


async def test_each_of_a_redundant_pair_is_tuned_by_itself_and_keeps_its_role(tmp_path):
    def config(channel):
        handshake = {name.lower(): f"s=A.{name}{channel}" for name in ("Heartbeat", "Request", "Granted")}
        pv, op = {"setpoint": None, "setpoint_node": "s=A.SP"}, {"node": f"s=A.RemoteOut{channel}"}
        loop = loop_config("A", pv, op, handshake=handshake, redundant=True)
        return service_config(tmp_path / f"host{channel}", {"plc": device_table(endpoint, speed=5)}, {"A": loop})

    async with Plc("A", speed=5).serving() as endpoint, running(config("")) as active:
        await reaches(active, "A", State.AUTO)
        async with running(config("2")) as standby:
            for service, gain, state in ((active, 3.0, State.AUTO), (standby, 4.0, State.WAITING)):
                assert await service.command("A", Tune("gain", gain)) == ""
                later_s = service.latest("A")[0].time_s + 2
                await until(lambda service=service, later_s=later_s: service.latest("A")[0].time_s >= later_s)
                now = service.latest("A")[0]
                assert (now.state, now.tuned["gain"].value, sum(now.sheds.values())) == (state, gain, 0)
