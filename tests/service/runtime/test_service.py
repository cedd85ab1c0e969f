"""The whole service against emulated PLCs, over real OPC UA connections."""

import asyncio
import os

import pytest

from bumpless.common.errors import BumplessError
from bumpless.config import Mode
from bumpless.field import connection
from bumpless.loop import Cause, RefusedError, SetMode, SetSetpoint, State
from bumpless.runtime import Service
from bumpless.store import CheckpointStore
from bumpless_plants.plc.faults import Quirks
from bumpless_plants.plc.proxy import Proxy
from tests.support.configs import device_table, loop_config, service_config, shipped_loop
from tests.support.network import Plc, free_port, get, reaches, running, scrape, until
from tests.support.rig import Spy

SPEED = 10


def one_loop(folder, endpoint, loop=None, **device):
    return service_config(folder, {"plc": device_table(endpoint, **device)}, {"TIC101": loop or loop_config()})


def checkpoint(folder, loop):
    saved = CheckpointStore(folder / "state").load().get(loop)
    return saved and saved.checkpoint


def cycles(service):
    return service.status().cycles[0].completed


async def test_it_takes_over_without_a_bump_reaches_the_setpoint_and_hands_back(tmp_path):
    counts = {"raw": [0, 27648]}
    plc, seen = Plc(counts=True), []

    async def watch(cycle):
        seen.append((cycle.loops[0].state, plc["TIC101.Out"], plc["TIC101.RemoteOut"]))

    async with plc.serving() as endpoint:
        loop = loop_config(pv=counts | {"setpoint": 70.0}, op=counts)
        async with running(one_loop(tmp_path, endpoint, loop, lockstep=True), watch) as service:
            await until(lambda: cycles(service) > 300)
            with pytest.raises(RefusedError, match="lock-step"):
                await service.command("TIC101", SetMode(Mode.SHADOW))
        assert not plc["TIC101.Request"]
    first = [state for state, _, _ in seen].index(State.AUTO)
    assert seen[first][2] == seen[first - 1][1] == 13824
    assert plc["TIC101.Sim.TruePV"] == pytest.approx(70, abs=0.2)
    assert all(item.Value.SourceTimestamp is None and not item.Value.Encoding & ~1 for item in plc.written)


async def test_shadow_mode_writes_nothing(tmp_path):
    plc = Plc(speed=SPEED)
    async with plc.serving() as endpoint:
        async with running(one_loop(tmp_path, endpoint, loop_config(start_mode="shadow"), speed=SPEED)) as service:
            await until(lambda: cycles(service) > 5)
            now = service.status().loops["TIC101"]
    assert now.measurements[0].reading.value == pytest.approx(50, abs=1)
    assert plc.written == []


async def test_a_dead_device_and_a_missing_tag_stop_no_other_loop(tmp_path, monkeypatch):
    monkeypatch.setattr("bumpless.field.link.INSPECT_PERIOD_S", 0.1)
    plc, late_plc, port = Plc("A", "B", "C", speed=SPEED), Plc("D", speed=SPEED), free_port()
    loops = {name: loop_config(name) for name in "ABC"} | {"D": loop_config("D", device="late")}
    loops["C"] = loop_config("C", pv={"node": "s=C.NewPV"})
    plc.tags["B.Sim.PVFault"].write(True)
    async with plc.serving() as endpoint:
        devices = {
            "plc": device_table(endpoint, speed=SPEED),
            "late": device_table(f"opc.tcp://127.0.0.1:{port}", speed=SPEED),
        }
        async with running(service_config(tmp_path, devices, loops)) as service:
            await reaches(service, "A", State.AUTO)
            reasons = {name: loop.reason for name, loop in service.status().loops.items()}
            assert reasons["B"] == "measurement pv has status BadSensorFailure"
            assert reasons["C"] == "measurement pv does not exist on the device"
            assert reasons["D"] == "no link to late: connection refused"
            assert await get(f"{service.http_url}/healthz") == (200, "ok\n")
            assert await get(f"{service.http_url}/readyz") == (503, "no link to late\n")

            await plc.server._server.nodes.objects.add_variable("ns=2;s=C.NewPV", "2:NewPV", 50.0)
            await reaches(service, "C", State.AUTO)
            async with late_plc.serving(port):
                await reaches(service, "D", State.AUTO)
                assert await get(f"{service.http_url}/readyz") == (200, "ok\n")
            assert service.status().loops["A"].sheds[Cause.LINK] == 0


async def test_control_resumes_within_5_s_of_a_plc_restart_that_moves_the_namespace(tmp_path):
    port, config = free_port(), loop_config(pv={"setpoint": 90.0})
    restarted = Plc(speed=1, quirks=Quirks(namespaces_before_ours=2))
    async with running(one_loop(tmp_path, f"opc.tcp://127.0.0.1:{port}", config)) as service:
        async with Plc(speed=1).serving(port):
            await reaches(service, "TIC101", State.AUTO)
        await reaches(service, "TIC101", State.WAITING)
        async with restarted.serving(port):
            now = await reaches(service, "TIC101", State.AUTO, within_s=5)
            assert now.outputs[0].command == now.outputs[0].readback == pytest.approx(50, abs=1)
            metrics = await scrape(service.http_url)
    assert metrics["bumpless_device_reconnects_total", "plc"] == 1
    assert metrics["bumpless_loop_sheds_total", "TIC101", "link_lost"] == 1


async def test_a_link_that_falls_silent_is_given_up_at_the_deadline_and_comes_back(tmp_path):
    plc = Plc(speed=SPEED)
    async with plc.serving() as endpoint, (proxy := Proxy(endpoint)).serving() as relayed:
        async with running(one_loop(tmp_path, relayed, speed=SPEED, timeout_s=1.0)) as service:
            await reaches(service, "TIC101", State.AUTO)
            proxy.cut = True
            await until(lambda: "no answer within 1 s" in service.status().loops["TIC101"].reason)
            await until(lambda: not plc["TIC101.Granted"])
            proxy.cut = False
            await reaches(service, "TIC101", State.AUTO)
            assert service.status().cycles[0].overruns >= 9


@pytest.mark.parametrize("stated", [True, False])
async def test_batches_are_split_by_the_servers_limit(tmp_path, stated):
    names = [f"L{number}" for number in range(6)]
    plc = Plc(*names, quirks=Quirks(max_nodes_per_call=4, states_its_limits=stated))
    async with plc.serving() as endpoint:
        loops = {name: loop_config(name) for name in names}
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)) as service:
            for name in names:
                await reaches(service, name, State.AUTO)
            assert service.status().devices[0].reconnects == 0


async def test_one_tag_under_a_uri_and_under_an_index_gets_no_writer(tmp_path):
    plc = Plc("A", "B")
    loops = {"A": loop_config("A"), "B": loop_config("B", op={"node": "ns=2;s=A.RemoteOut"})}
    async with plc.serving() as endpoint:
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)) as service:
            await until(lambda: cycles(service) > 5)
            assert all("more than one writer" in loop.reason for loop in service.status().loops.values())
    assert "A.RemoteOut" not in {item.NodeId.Identifier for item in plc.written}


async def test_learning_is_saved_periodically_and_at_shutdown_and_restored(tmp_path):
    plc, loops = Plc("LIC101", plant="feedwater-heater"), {"LIC101": shipped_loop("feedwater-heater")}
    plc.tags["LIC101.Sim.Inflow"].write(7.0)

    def saved():
        return checkpoint(tmp_path, "LIC101")

    async with plc.serving() as endpoint:
        devices = {"heater": device_table(endpoint, lockstep=True)}
        config = service_config(tmp_path, devices, loops, service={"checkpoint_period_s": 0.1})
        async with running(config) as service:
            await until(lambda: saved() and saved().learned["inflow"] < 18)
            await service.command("LIC101", SetSetpoint("pv", 0.7))
            assert saved().setpoints == {"pv": 0.7}
        learned = service.status().loops["LIC101"].parameters["inflow"]
        assert saved().learned["inflow"] == learned

        first = asyncio.Queue()
        async with running(config, first.put):
            now = (await first.get()).loops[0]
    assert (now.parameters["inflow"], now.measurements[0].setpoint) == (learned, 0.7)


async def test_a_trip_is_saved_at_once_and_leaves_the_other_loop_alone(tmp_path):
    plc, loops = Plc("A", "B"), {"A": loop_config("A", controller=Spy), "B": loop_config("B")}
    async with plc.serving() as endpoint:
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)) as service:
            Spy.latest.demand = lambda sample: 1 / 0
            await until(lambda: (saved := checkpoint(tmp_path, "A")) and saved.trip)
            assert not plc["A.Granted"]
            await reaches(service, "B", State.AUTO)


class Fitter(Spy):
    """Asks for one job after its third step."""

    def take_job(self):
        return os.getpid if self.learned == 3 else None

    def finish_job(self, result):
        self.result = (result, self.learned)


@pytest.mark.parametrize("lockstep", [False, True])
async def test_a_background_job_runs_off_the_cycle_but_is_awaited_in_lockstep(tmp_path, lockstep):
    clock = {"lockstep": True} if lockstep else {"speed": SPEED}
    async with Plc(speed=clock.get("speed")).serving() as endpoint:
        async with running(one_loop(tmp_path, endpoint, loop_config(controller=Fitter), **clock)):
            process, steps = await until(lambda: getattr(Fitter.latest, "result", None))
    assert process != os.getpid()
    assert steps == 3 if lockstep else steps > 3


async def test_a_busy_http_port_is_named(tmp_path):
    config = one_loop(tmp_path, f"opc.tcp://127.0.0.1:{free_port()}")
    async with running(config) as service:
        second = service_config(tmp_path / "other", config.devices, config.loops, http={"listen": service.http_url[7:]})
        with pytest.raises(BumplessError, match="Cannot listen on 127.0.0.1"):
            await Service(second).run(asyncio.Event())


async def test_the_link_outlives_many_renewals_of_its_channel(tmp_path, monkeypatch):
    renewals = []

    class Hasty(connection.DeviceClient):
        async def open_secure_channel(self, renew=False):
            self.secure_channel_timeout = 200
            await super().open_secure_channel(renew)
            renewals.append(renew)

    monkeypatch.setattr(connection, "DeviceClient", Hasty)
    async with Plc().serving() as endpoint, running(one_loop(tmp_path, endpoint, lockstep=True)) as service:
        await until(lambda: sum(renewals) >= 5)
        assert service.status().devices[0] == ("plc", True, 0, "")
