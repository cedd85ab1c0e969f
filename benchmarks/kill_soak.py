"""Kill the service at random moments, amid a stream of commands, and check what each restart finds.

python benchmarks/kill_soak.py [KILLS] [SEED]
"""

import asyncio
import random
import subprocess
import sys
from contextlib import suppress
from itertools import count, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bumpless.cli.remote import Remote
from bumpless.common.errors import BumplessError
from bumpless.common.tasks import in_background
from bumpless.config.network import Address
from bumpless_plants.catalogue import build_plant
from bumpless_plants.plc.host import keep_time, make_unit
from bumpless_plants.plc.server import PlcServer

SPEED = 10
CONFIG = """
version = 1
service = {{ checkpoint_period_s = 0.1 }}
http = {{ listen = "127.0.0.1:0" }}
devices.plc = {{ endpoint = "{endpoint}", security = "none", namespace = "urn:bumpless:plant", speed = {speed} }}

[loops.A]
device = "plc"
period_s = 1.0
start_mode = "auto"
measurements.pv = {{ node = "s=A.PV", range = [0, 100], setpoint = 50.0 }}
outputs.op = {{ node = "s=A.RemoteOut", readback = "s=A.Out", range = [0, 100], limits = [20, 80] }}
handshake = {{ heartbeat = "s=A.Heartbeat", request = "s=A.Request", granted = "s=A.Granted" }}
controller = {{ kind = "pid", gain = 1.0, integral_time_s = 20.0 }}
"""


class Operator:
    """Sends commands until the service dies, and remembers which were answered."""

    def __init__(self, path: Path, chance: random.Random) -> None:
        self._path = path
        self._chance = chance
        self.answered = 0
        # A command that was sent but not answered may or may not be in force.
        self._allowed: dict[str, set[object]] = {"mode": {"auto"}, "setpoint": {50.0}}

    def check(self) -> Remote:
        remote = Remote(str(self._path))
        now = remote.call("status")
        (loop,) = now["loops"]
        found = {"mode": loop["mode"], "setpoint": loop["measurements"][0]["setpoint"]}
        if any(value not in self._allowed[key] for key, value in found.items()):
            raise AssertionError(f"Found {found}, but the answered commands allow only {self._allowed}")
        if troubles := [alarm["message"] for alarm in now["alarms"] if alarm["source"] == "service"]:
            raise AssertionError(f"The store did not open cleanly: {troubles}")
        self._allowed = {key: {value} for key, value in found.items()}
        return remote

    def operate(self) -> None:
        with suppress(BumplessError):
            remote = self.check()
            for number in count():
                key = "setpoint" if number % 5 else "mode"
                value = self._chance.uniform(40, 60) if number % 5 else self._chance.choice(["auto", "auto", "manual"])
                self._allowed[key].add(value)
                remote.call("command", {"loop": "A", "command": key, "value" if number % 5 else "mode": value})
                self._allowed[key] = {value}
                self.answered += 1


async def soak(kills: int, seed: int, folder: Path) -> str:
    chance, unit = random.Random(seed), make_unit("A", build_plant("linear"), 1.0, SPEED)
    scans: list[tuple[Any, float]] = []
    scan = unit.scan

    def recorded_scan() -> None:
        scan()
        scans.append((unit.memory["Granted"].value, unit.memory["Out"].number))

    unit.scan = recorded_scan  # type: ignore[method-assign]
    server, path = PlcServer(unit.memory.tags.values()), folder / "soak.toml"
    operator, start_s = Operator(path, chance), None
    async with server.serving(Address("127.0.0.1", 0)) as endpoint, in_background([keep_time([unit], server, SPEED)]):
        path.write_text(CONFIG.format(endpoint=endpoint, speed=SPEED))
        for life in range(kills + 1):
            began_s = asyncio.get_running_loop().time()
            service = await asyncio.create_subprocess_exec(
                sys.executable, "-m", "bumpless", "run", path, stderr=subprocess.PIPE
            )
            try:
                # One kill in four comes towards the end of the start-up, when the stores are being opened.
                if start_s and life < kills and chance.random() < 0.25:
                    await asyncio.sleep(start_s * chance.uniform(0.8, 1.05))
                    continue
                await _until_running(service)
                start_s = asyncio.get_running_loop().time() - began_s
                await asyncio.to_thread(operator.check)
                if life < kills:
                    asyncio.get_running_loop().call_later(chance.uniform(0.05, 1.5), service.kill)
                    await asyncio.to_thread(operator.operate)
            finally:
                with suppress(ProcessLookupError):
                    service.kill()
                await service.communicate()

    bumps = [abs(now - before) for (had, before), (has, now) in pairwise(scans) if has and not had]
    if max(bumps, default=0) > 0.01 or not all(20 <= output <= 80 for granted, output in scans if granted):
        raise AssertionError(f"A takeover moved the output by {max(bumps):g} %, or a command left its limits")
    return f"{kills} kills, {operator.answered} answered commands and none lost, {len(bumps)} takeovers and no bump"


async def _until_running(service: asyncio.subprocess.Process) -> None:
    assert service.stderr is not None
    log = b""
    async with asyncio.timeout(60):
        while b"Running" not in log:
            line = await service.stderr.readline()
            if not line:
                raise AssertionError(f"The service did not start: {log.decode()}")
            log += line


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]]
    with TemporaryDirectory() as scratch:
        print(asyncio.run(soak(*[*numbers, *[50, 0][len(numbers) :]], Path(scratch))))
