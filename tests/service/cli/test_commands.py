"""The commands as a user runs them, each in a process of its own."""

import subprocess
import sys

import pytest

from bumpless_plants.catalogue import CONFIGS
from bumpless_plants.models.feedwater_heater import INCH_M
from tests.support.network import Plc, command, finished, free_port, until

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to send")


def heater_file(folder, endpoint, speed=1):
    text = (CONFIGS / "feedwater-heater.toml").read_text().replace("opc.tcp://127.0.0.1:4841", endpoint)
    (folder / "heater.toml").write_text(
        text.replace("# speed = 10", f"speed = {speed}") + '[http]\nlisten = "127.0.0.1:0"\n'
    )
    return folder / "heater.toml"


@posix_only
async def test_sigterm_hands_back_saves_and_exits_0(tmp_path):
    plc = Plc("LIC101", plant="feedwater-heater", speed=2)
    async with plc.serving() as endpoint, command("run", heater_file(tmp_path, endpoint, 2)) as service:
        await until(lambda: plc["LIC101.Granted"])
        service.terminate()
        assert await service.wait() == 0
        assert not plc["LIC101.Request"]
        log = (await service.stderr.read()).decode()
    assert "LIC101: handed back to the PLC" in log
    assert (tmp_path / "state/feedwater-heater/checkpoints.sqlite").exists()


async def test_when_the_service_is_killed_the_plc_sheds_and_the_level_stays_safe(tmp_path):
    plc = Plc("LIC101", plant="feedwater-heater", speed=3)
    async with plc.serving() as endpoint, command("run", heater_file(tmp_path, endpoint, 3)) as service:
        await until(lambda: plc["LIC101.Granted"])
        service.kill()
        plc.tags["LIC101.Sim.Inflow"].write(12.0)
        await until(lambda: not plc["LIC101.Granted"])
    levels = []
    for _ in range(3000):
        plc.units["LIC101"].scan()
        levels.append(plc["LIC101.Sim.TrueLevel"] / INCH_M)
    assert plc["LIC101.Request"]
    assert 7 < min(levels) < max(levels) < 9
    assert levels[-1] == pytest.approx(8, abs=0.05)


async def test_check_connect_names_each_bad_tag_and_writes_nothing(tmp_path):
    plc = Plc("LIC101", plant="feedwater-heater")
    async with plc.serving() as endpoint:
        path = heater_file(tmp_path, endpoint)
        status, out, _ = await finished("check", path, "--connect")
        assert status == 0
        assert "s=LIC101.Level is Float, readable, now 0.20" in out

        text = path.read_text().replace("LIC101.Level", "LIC101.Levle").replace("RemoteValve", "ValvePosition")
        path.write_text(text.replace("LIC101.Granted", "LIC101.Valve"))
        status, out, _ = await finished("check", path, "--connect")
    assert status == 1
    assert [line.split(": ", 1)[1] for line in out.splitlines() if line.startswith("FAILED")] == [
        "s=LIC101.Levle does not exist on the device",
        "s=LIC101.ValvePosition is not writable",
        "s=LIC101.Valve is Float, but must be Boolean or an integer",
    ]
    assert plc.written == []


async def test_exit_statuses_tell_bad_input_from_failure(tmp_path):
    path = heater_file(tmp_path, f"opc.tcp://127.0.0.1:{free_port()}")
    status, out, _ = await finished("check", path, "--connect")
    assert (status, "connection refused" in out) == (1, True)
    path.write_text(path.read_text().replace("period_s", "perod_s"))
    status, out, err = await finished("run", path)
    assert (status, out, "Did you mean period_s?" in err) == (2, "", True)


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bumpless", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert all(name in run.stdout for name in ("run", "check", "plant", "demo"))
    assert "typer" in imported
    assert not imported & {"asyncua", "numpy", "scipy", "aiohttp", "pydantic", "matplotlib"}
