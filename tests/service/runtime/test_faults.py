"""Faults of real plants, one at a time. In each the PLC sheds if it must, and control returns without a bump.

Strict types, refused timestamps, operation limits, moved namespaces, bad quality and channel renewals are in
`test_service.py`.
"""

import asyncio
import signal
import sys
import time
from contextlib import asynccontextmanager
from functools import partial
from itertools import pairwise
from types import SimpleNamespace

import pytest

from bumpless.common.errors import BumplessError
from bumpless.field import connection
from bumpless.loop import Cause, SetSetpoint, State
from bumpless.runtime import Service
from bumpless_plants.plc.faults import Quirks
from bumpless_plants.plc.proxy import Proxy
from tests.support.configs import device_table, loop_config, service_config
from tests.support.network import Plc, reaches, running, until
from tests.support.rig import Spy

SPEED, LIMITS, RATE = 10, [20, 80], 2.0


def watched(plc, name):
    """Record the grant and the output at each scan."""
    unit, scans = plc.units[name], []
    scan = unit.scan
    unit.scan = lambda: scan() or scans.append((plc[f"{name}.Granted"], plc[f"{name}.Out"]))
    return scans


def assert_smooth(scans, steps=1):
    """No takeover moves the output, and under the service it keeps its limits and moves by a cycle's step at most."""
    for (had, before), (has, now) in pairwise(scans):
        if has:
            assert abs(now - before) <= (steps * RATE + 1e-9 if had else 0.01)
            assert LIMITS[0] <= now <= LIMITS[1]


def pressing(name, **keys):
    """A loop that keeps its output moving, so that a stale command would show."""
    limits = {"limits": LIMITS, "rate_per_s": RATE}
    return loop_config(name, pv={"setpoint": 65.0}, op=limits, **{"trip_after_sheds": 1000} | keys)


@asynccontextmanager
async def plant(folder, quirks=None, timeout_s=0.5):
    """Loop A is behind a cable that can fail. Loop B is another device, and must not notice."""
    plc = Plc("A", "B", speed=SPEED, quirks=quirks)
    scans = watched(plc, "A")
    async with plc.serving() as endpoint, (proxy := Proxy(endpoint)).serving() as relayed:
        devices = {
            "plc": device_table(relayed, speed=SPEED, timeout_s=timeout_s),
            "other": device_table(endpoint, speed=SPEED),
        }
        async with running(
            service_config(folder, devices, {"A": pressing("A"), "B": pressing("B", device="other")})
        ) as service:
            for name in "AB":
                await reaches(service, name, State.AUTO)
            yield SimpleNamespace(plc=plc, proxy=proxy, service=service, loop=lambda: service.status().loops["A"])
            await reaches(service, "A", State.AUTO)
            await until(lambda: plc["A.Granted"])
            assert service.status().loops["B"].sheds[Cause.LINK] == 0
    # Scans and cycles are not in step, so two commands can fall between two scans.
    assert_smooth(scans, steps=2)


async def test_a_half_open_link_with_no_session_to_spare(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "SESSION_TIMEOUT_S", 3)
    async with plant(tmp_path, Quirks(max_sessions=2)) as rig:
        rig.proxy.cut = True
        await until(lambda: "no answer within" in rig.loop().reason and not rig.plc["A.Granted"])
        assert [alarm.id for alarm in rig.service.status().alarms if alarm.active] == ["plc.LinkLost"]
        await until(lambda: rig.proxy._dangling)
        rig.proxy.cut = False
        await until(lambda: "BadTooManySessions" in rig.loop().reason)


async def test_replies_slower_than_three_periods_are_a_shed_and_not_a_lost_link(tmp_path):
    async with plant(tmp_path, timeout_s=5) as rig:
        rig.proxy.reply_delay_s = 0.25
        await until(lambda: rig.loop().sheds[Cause.LATE])
        rig.proxy.reply_delay_s = 0
        assert rig.loop().sheds[Cause.LINK] == 0


async def test_a_write_that_lands_long_after_its_timeout_moves_nothing(tmp_path):
    async with plant(tmp_path) as rig:
        write, late = rig.plc.server.write, []

        def losing(item):
            if item.NodeId.Identifier.startswith("A.") and len(late) < 2:
                late.append(item)
                rig.proxy.cut = True
                return ""
            return write(item)

        rig.plc.server.write = losing
        await reaches(rig.service, "A", State.WAITING)
        rig.proxy.cut = False
        await reaches(rig.service, "A", State.AUTO)
        await rig.service.command("A", SetSetpoint("pv", 25))
        await until(lambda: late[0].Value.Value.Value - rig.plc["A.Out"] > 5 * RATE)
        assert [write(item) for item in late] == ["", ""]
        rig.plc.units["A"].scan()


async def test_a_renewal_that_fails_ends_the_session(tmp_path, monkeypatch):
    class Hasty(connection.DeviceClient):
        async def open_secure_channel(self, renew=False):
            self.secure_channel_timeout = 300
            await super().open_secure_channel(renew)

    monkeypatch.setattr(connection, "DeviceClient", Hasty)
    async with plant(tmp_path) as rig:
        rig.proxy.drops_renewals = True
        await until(lambda: "could not be renewed" in rig.loop().reason)
        rig.proxy.drops_renewals = False


@pytest.mark.parametrize(("replies", "words"), [("too-few", "results"), ("wrong-types", "has changed its type")])
async def test_a_server_that_answers_nonsense(tmp_path, monkeypatch, replies, words):
    monkeypatch.setattr("bumpless.field.link.INSPECT_PERIOD_S", 0.2)
    # It also names an address that does not exist, as a server behind NAT does. The configured one is used.
    plc = Plc("A", speed=SPEED, quirks=(right := Quirks(advertised_host="plc.invalid")))
    scans = watched(plc, "A")
    async with plc.serving() as endpoint:
        async with running(
            service_config(tmp_path, {"plc": device_table(endpoint, speed=SPEED)}, {"A": pressing("A")})
        ) as service:
            await reaches(service, "A", State.AUTO)
            plc.server.quirks = Quirks(replies=replies)
            await until(lambda: words in service.status().loops["A"].reason)
            await until(lambda: not plc["A.Granted"])
            plc.server.quirks = right
            await reaches(service, "A", State.AUTO)
    assert_smooth(scans, steps=2)


def spin(sample):
    while True:
        try:  # noqa: SIM105
            sum(range(100))
        except Exception:
            pass


@pytest.mark.parametrize("hang", [spin, lambda sample: time.sleep(3600)])
async def test_a_controller_that_hangs_trips_its_own_loop_only(tmp_path, hang):
    plc, loops = Plc("A", "B"), {"A": loop_config("A", controller=Spy), "B": loop_config("B")}
    async with plc.serving() as endpoint:
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)) as service:
            Spy.latest.demand = hang
            assert "did not return" in (await reaches(service, "A", State.TRIPPED)).reason
            assert not plc["A.Granted"]
            assert not any((await reaches(service, "B", State.AUTO)).sheds.values())


class Stuck(Spy):
    def take_job(self):
        return partial(signal.pause) if self.learned == 1 else None


@pytest.mark.skipif(sys.platform == "win32", reason="the job waits for a POSIX signal")
async def test_a_fit_that_hangs_is_killed_and_trips_its_loop(tmp_path, monkeypatch):
    monkeypatch.setattr("bumpless.runtime.workers.LONGEST_JOB_S", 0.3)
    async with Plc().serving() as endpoint:
        devices = {"plc": device_table(endpoint, lockstep=True)}
        async with running(service_config(tmp_path, devices, {"TIC101": loop_config(controller=Stuck)})) as service:
            assert "TimeoutError" in (await reaches(service, "TIC101", State.TRIPPED)).reason


async def test_a_corrupt_store_raises_an_alarm_and_a_second_instance_is_refused(tmp_path):
    (tmp_path / "state").mkdir()
    for name in ("checkpoints", "history"):
        (tmp_path / f"state/{name}.sqlite").write_text("what a failing disk has left of it")
    config = service_config(tmp_path, {"plc": device_table("opc.tcp://127.0.0.1:0")}, {"A": loop_config("A")})
    async with running(config) as service:
        await until(lambda: sum("was damaged" in alarm.message for alarm in service.status().alarms) == 2)
        assert service.status().loops["A"].state is State.SHADOW
        with pytest.raises(BumplessError, match="Another Bumpless is running"):
            await Service(config).run(asyncio.Event())
    assert [path.read_text() for path in tmp_path.glob("state/*.corrupt-*")] == [
        "what a failing disk has left of it"
    ] * 2
