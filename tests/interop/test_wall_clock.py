"""The wall clock stepped under a running service, by libfaketime. The monotonic clock is left alone, as in life."""

import os
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bumpless.security import local_token
from tests.support.network import Plc, command, scrape, until

CONFIG = """
version = 1
service = {{ checkpoint_period_s = 0.5 }}
http = {{ listen = "127.0.0.1:0" }}
devices.plc = {{ endpoint = "{endpoint}", security = "none", namespace = "urn:bumpless:plant", timeout_s = 10.0 }}

[loops.A]
device = "plc"
period_s = 1.0
start_mode = "auto"
measurements.pv = {{ node = "s=A.PV", range = [0, 100], setpoint = 60.0 }}
outputs.op = {{ node = "s=A.RemoteOut", readback = "s=A.Out", range = [0, 100] }}
handshake = {{ heartbeat = "s=A.Heartbeat", request = "s=A.Request", granted = "s=A.Granted" }}
controller = {{ kind = "pid", gain = 1.0, integral_time_s = 20.0 }}
schedules = [{{ cron = "* * * * *", timezone = "UTC", setpoint = 60.0 }}, {{ at = {tomorrow}, setpoint = 20.0 }}]
"""
STEPS_S = (-3600, 365 * 86400)
(LIBRARY,) = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")


async def test_control_and_checkpoints_go_on_when_the_clock_steps_back_an_hour_and_forward_a_year(tmp_path):
    plc, path, offset, grants = Plc("A", speed=1), tmp_path / "a.toml", tmp_path / "offset", set()
    environment = os.environ | {
        "LD_PRELOAD": str(LIBRARY),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }

    def set_clock(offset_s):
        (tmp_path / "next").write_text(f"{offset_s:+d}\n")
        (tmp_path / "next").replace(offset)

    async def goes_on_at(offset_s):
        """Wait for three checkpoints that bear the stepped time, and for three more heartbeats."""
        saves, heartbeat = set(), plc["A.Heartbeat"]

        def enough():
            grants.add(plc["A.Granted"])
            with closing(sqlite3.connect(tmp_path / "state/checkpoints.sqlite")) as database:
                for (saved_at,) in database.execute("SELECT saved_at FROM checkpoints"):
                    if abs(datetime.fromisoformat(saved_at).timestamp() - time.time() - offset_s) < 60:
                        saves.add(saved_at)
            return len(saves) >= 3 and plc["A.Heartbeat"] >= heartbeat + 3

        await until(enough)

    set_clock(offset_s := 0)
    async with plc.serving() as endpoint:
        path.write_text(CONFIG.format(endpoint=endpoint, tomorrow=(datetime.now(UTC) + timedelta(days=1)).isoformat()))
        async with command("run", path, env=environment):
            await until(lambda: plc["A.Granted"], 60)
            for step_s in STEPS_S:
                set_clock(offset_s := offset_s + step_s)
                await goes_on_at(offset_s)
            url = local_token.read(tmp_path / "state").url
            metrics = await scrape(url)
    assert grants == {True}
    assert {value for (name, *_), value in metrics.items() if name == "bumpless_loop_sheds_total"} == {0}
    assert metrics["bumpless_alarm_active", "service.ScheduleMissed", "medium", "service"] == 1
    assert metrics["bumpless_loop_setpoint", "A", "pv"] == 60
    assert metrics["bumpless_device_reconnects_total", "plc"] == 0
    assert metrics["bumpless_loop_state", "A", "auto"] == 1
