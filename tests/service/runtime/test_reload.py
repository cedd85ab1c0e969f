import sys

import pytest

from bumpless.common.errors import InputError
from bumpless.loop import SetSetpoint, State
from bumpless.security.users import DeniedError
from bumpless_plants.plc.proxy import Proxy
from tests.support.configs import PI, device_table, loop_config, service_config
from tests.support.network import Plc, reaches, running, until
from tests.support.site import CHEAP_HASH, PASSWORD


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


async def test_whatever_reading_the_file_raises_is_a_message_and_changes_nothing(tmp_path):
    config = service_config(tmp_path, {"plc": device_table("opc.tcp://127.0.0.1:0")}, {"A": loop_config("A")})
    async with running(config, reread=lambda: 1 / 0) as service:
        with pytest.raises(InputError, match="ZeroDivisionError"):
            await service.reload()
        assert service.config is config


async def test_a_role_is_looked_up_at_each_command(tmp_path):
    def config(**otto):
        users = {"otto": {"role": "operator", "password_hash": CHEAP_HASH} | otto}
        return service_config(tmp_path, devices, {"A": loop_config("A")}, users=users)

    devices = {"plc": device_table("opc.tcp://127.0.0.1:0")}
    files = [config(password_hash=CHEAP_HASH[:-4] + "AAAA"), config(role="viewer")]
    async with running(config(), reread=files.pop) as service:
        otto = service.accounts.log_in("otto", PASSWORD, "page", "desk")
        await service.command("A", SetSetpoint("pv", 55), otto)
        for refusal in ("otto has viewer", "Log in again"):
            await service.reload()
            with pytest.raises(DeniedError, match=refusal):
                await service.command("A", SetSetpoint("pv", 60), otto)


async def test_a_slow_device_holds_up_no_reload_of_another(tmp_path):
    plc = Plc("A", "B", speed=10)
    async with plc.serving() as endpoint, (proxy := Proxy(endpoint)).serving() as relayed:
        devices = {"plc": device_table(endpoint, speed=10), "slow": device_table(relayed, speed=10, timeout_s=60.0)}
        slow = loop_config("B", device="slow")
        files = [service_config(tmp_path, devices, {"A": loop_config("A", controller=PI | {"gain": 1.0}), "B": slow})]
        async with running(
            service_config(tmp_path, devices, {"A": loop_config("A"), "B": slow}), reread=files.pop
        ) as service:
            for name in "AB":
                await reaches(service, name, State.AUTO)
            proxy.reply_delay_s = 3.0
            await until(lambda: not plc["B.Granted"])
            cycles = service.status().cycles[1].completed
            assert "A: changed; it keeps" in await service.reload()
            assert service.status().cycles[1].completed == cycles  # the slow one's is still under way
            proxy.reply_delay_s = 0.0
