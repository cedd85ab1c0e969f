import sys

import pytest

from bumpless.errors import InputError
from bumpless.loop import SetSetpoint, State
from tests.support.configs import PI, device_table, loop_config, service_config
from tests.support.network import Plc, reaches, running, until


async def test_a_reload_leaves_alone_what_did_not_change(tmp_path):
    plc, withdrawn = Plc(*"ABCDEF", speed=10), set()
    async with plc.serving() as endpoint:
        device = device_table(endpoint, speed=10)
        loops = {name: loop_config(name) for name in "ABCD"} | {"F": loop_config("F", device="old")}
        files = [service_config(tmp_path, {"plc": device, "old": device}, loops)]
        async with running(files[0], reread=files.pop) as service:
            for name in loops:
                await reaches(service, name, State.AUTO)
            await service.command("B", SetSetpoint("pv", 55))
            del plc.written[:]

            loops = {
                "A": loop_config("A"),
                "B": loop_config("B", op={"limits": [5, 95]}),
                "C": loop_config("C", controller=PI | {"gain": 1.0}),
                "E": loop_config("E", period_s=2.0),
                "F": loop_config("F", device="new"),
            }
            files.append(service_config(tmp_path, {"plc": device, "new": device}, loops))
            kept = "changed; it keeps its mode, setpoints, grant and learning (auto)"
            assert (await service.reload()).splitlines() == [
                "Reloaded: 1 loop(s) added, 3 changed, 1 removed, 1 untouched.",
                f"B: {kept}",
                f"C: {kept}",
                "D: removed, and handed back to the PLC",
                "E: added, in auto",
                f"F: {kept}",
            ]
            for name in "ABCEF":
                await reaches(service, name, State.AUTO)
            now = service.status()
            withdrawn = {item.NodeId.Identifier for item in plc.written if item.Value.Value.Value is False}
            await until(lambda: not plc["D.Granted"])
    assert withdrawn == {"D.Request"}
    assert sorted(now.loops) == list("ABCEF")
    assert now.loops["B"].measurements[0].setpoint == 55
    assert [(device.name, device.reconnects) for device in now.devices] == [("plc", 0), ("new", 0)]


async def test_a_reload_frees_the_nodes_of_the_server_that_it_replaces(tmp_path):
    devices, server = {"plc": device_table("opc.tcp://127.0.0.1:0")}, {"endpoint": "opc.tcp://127.0.0.1:0"}
    loops = {f"L{number}": loop_config(f"L{number}") for number in range(100)}
    files = [service_config(tmp_path, devices, loops | {name: loop_config(name)}, server=server) for name in "AB"]
    async with running(files.pop(), reread=files.pop) as service:
        before = sys.getallocatedblocks()
        await service.reload()
        assert sys.getallocatedblocks() - before < 30_000  # a hundred loops' nodes take twice this and more


async def test_a_change_that_needs_a_restart_changes_nothing(tmp_path):
    devices = {"plc": device_table("opc.tcp://127.0.0.1:0")}
    other = service_config(tmp_path, devices, {"B": loop_config("B")}, service={"checkpoint_period_s": 1})
    async with running(service_config(tmp_path, devices, {"A": loop_config("A")}), reread=lambda: other) as service:
        with pytest.raises(InputError, match=r"\[service\] needs a restart"):
            await service.reload()
        assert list(service.status().loops) == ["A"]
