"""Alarms, history, the audit trail and schedules, in a running service."""

import math
import time
from datetime import UTC, datetime, timedelta

import pytest

from bumpless.config import Mode
from bumpless.config.network import Role
from bumpless.loop import RefusedError, SetMode, SetSetpoint
from bumpless.security.users import Actor, DeniedError
from bumpless.store.history import Batch, HistoryStore
from bumpless.supervision.audit import AuditEntry
from tests.support.configs import device_table, loop_config, service_config
from tests.support.network import Plc, free_port, reaches, running, until
from tests.support.site import SPEED, nowhere

ALWAYS = (-math.inf, math.inf)


def plant(folder, endpoint, loops=None, **keys):
    devices = {"plc": device_table(endpoint, speed=SPEED)}
    return service_config(folder, devices, loops or {"TIC101": loop_config()}, **keys)


def active(service):
    return [alarm.id for alarm in service.status().alarms if alarm.active]


def stored(config):
    return HistoryStore(config.service.state_dir)


async def test_a_start_raises_no_alarm_and_a_lost_device_only_one(tmp_path):
    names, port = [f"L{number}" for number in range(8)], free_port()
    loops = {name: loop_config(name, period_s=1.0 + index % 2) for index, name in enumerate(names)}
    plc = Plc(*names, speed=SPEED, period_s=2.0)
    serving = plc.serving(port)
    async with running(plant(tmp_path, await serving.__aenter__(), loops)) as service:
        try:
            for name in names:
                await reaches(service, name, "auto")
            assert service.status().alarms == ()
        finally:
            await serving.__aexit__(None, None, None)
        lost_s = service.latest("L0")[0].time_s
        await until(lambda: service.latest("L0")[0].time_s > lost_s + 12)
        assert [alarm.id for alarm in service.status().alarms] == active(service) == ["plc.LinkLost"]


async def test_a_failing_disk_raises_an_alarm_stops_no_control_and_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("bumpless.runtime.service.FLUSH_PERIOD_S", 0.1)
    plc = Plc(speed=SPEED)
    async with plc.serving() as endpoint:
        config = plant(tmp_path, endpoint)
        (blocked := stored(config).database.path).mkdir(parents=True)
        async with running(config) as service:
            await until(lambda: "service.History" in active(service))
            await reaches(service, "TIC101", "auto")
            await service.command("TIC101", SetSetpoint("pv", 60.0))
            await until(lambda: plc["TIC101.Out"] > 60)
            blocked.rmdir()
            await until(lambda: "service.History" not in active(service))
    assert [value for _, value in stored(config).changes(Batch(), "TIC101", "pv.SP", *ALWAYS, 9)] == [50, 60]
    assert {"pv.SP", "alarm service.History"} <= {entry.what for entry in stored(config).journal(Batch(), *ALWAYS)}


async def test_a_command_is_on_the_disk_when_it_is_answered_and_so_is_a_refusal(tmp_path):
    async with running(config := plant(tmp_path, nowhere())) as service:
        otto, vera = Actor("otto", Role.OPERATOR, "desk"), Actor("vera", Role.VIEWER, "hall")

        def latest():
            return next(each for each in stored(config).journal(Batch(), *ALWAYS) if each.who)[1:]

        await service.command("TIC101", SetSetpoint("pv", 55.5, 60), otto)
        assert latest() == ("otto", "desk", "TIC101", "pv.SP", "50", "55.5 over 60 s", "")
        with pytest.raises(DeniedError):
            await service.command("TIC101", SetMode(Mode.OFF), vera)
        with pytest.raises(RefusedError):
            await service.acknowledge("none", otto, comment="half a pair: \ud800")
        await service.history.flush()
        odd, denied, _ = [each for each in stored(config).journal(Batch(), *ALWAYS) if each.who]
        assert denied[1:] == (
            "vera",
            "hall",
            "TIC101",
            "Mode",
            "auto",
            "off",
            "That needs the role operator, and vera has viewer.",
        )
        assert odd.after == "half a pair: ?"


async def test_a_change_of_mode_is_one_sample(tmp_path):
    async with running(config := plant(tmp_path, nowhere())) as service:
        await service.command("TIC101", SetMode(Mode.OFF))
    times = [time for time, row in stored(config).rows("TIC101", *ALWAYS) if row["Mode"] == "off"]
    assert len(times) == len(set(times)) > 0


async def test_a_start_deletes_what_is_past_its_retention(tmp_path):
    config = plant(tmp_path, nowhere(), history={"audit_retention_days": 2})
    stored(config).write(
        Batch(entries=[AuditEntry(time.time() - days * 86_400, f"{days}", "", "", "") for days in (3, 1)])
    )
    async with running(config):
        await until(lambda: [each.who for each in stored(config).journal(Batch(), *ALWAYS) if each.who] == ["1"])


async def test_a_schedule_is_a_command_whose_ramp_goes_on_after_a_restart(tmp_path):
    def working(service):
        loop, _ = service.latest("TIC101")
        return loop.time_s, loop.measurements[0].working_setpoint

    async with Plc(speed=SPEED).serving() as endpoint:
        now = datetime.now(UTC)
        schedules = [
            {"at": now - timedelta(seconds=30), "setpoint": 20.0},
            {"at": now + timedelta(seconds=2), "setpoint": 70.0, "ramp_s": 2000},
        ]
        config = plant(tmp_path, endpoint, {"TIC101": loop_config(start_mode="shadow", schedules=schedules)})
        async with running(config) as service:
            await until(lambda: working(service)[1] > 50.03)
        _, stopped_at = working(service)
        async with running(config) as service:
            await until(lambda: working(service)[1] > stopped_at)
            first_s, first = working(service)
            await until(lambda: working(service)[0] > first_s + 2)
            last_s, last = working(service)
    assert first < 51
    assert (last - first) / (last_s - first_s) == pytest.approx(20 / 2000)
    commands = [(each.who, each.after) for each in stored(config).journal(Batch(), *ALWAYS) if each.who]
    assert commands == [("schedule", "70 over 2000 s")]
