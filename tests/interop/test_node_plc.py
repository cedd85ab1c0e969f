"""node-opcua as a PLC: encrypted, with a login, one session, and two nodes in a request."""

from contextlib import asynccontextmanager

import pytest

from bumpless.common.tasks import in_background
from bumpless.security.certificates import pki_of
from tests.support.configs import loop_config, service_config
from tests.support.network import free_port, running, until
from tests.support.node import node

PASSWORD = "the PLC's password"
TUNING = {"period_s": 0.2, "controller": {"kind": "pid", "gain": 0.5, "integral_time_s": 0.7}}


@asynccontextmanager
async def controlling(folder, loops):
    """Run the PLC and a service, and yield the PLC's scans. Once the block ends, wait for the hand-back."""
    port, scans = free_port(), []
    (folder / "password").write_text(PASSWORD)
    device = {"endpoint": f"opc.tcp://127.0.0.1:{port}", "namespace": "urn:example:plc", "timeout_s": 10.0}
    config = service_config(folder, {"plc": device | {"username": "bumpless", "password_file": "password"}}, loops)
    (pki := pki_of(config)).own_uri()

    async def listen():
        while True:
            scans.append(await plc.report())

    async with node("plc.js", folder, port, pki.certificate, PLC_PASSWORD=PASSWORD) as plc:
        await plc.report()
        async with in_background([listen()]):
            async with running(config):
                (rejected,) = await until(pki.entries)
                pki.move(rejected.thumbprint, trust=True)
                await until(lambda: scans and all(scans[-1][name]["granted"] for name in loops))
                yield scans
            await until(lambda: not any(scans[-1][name]["request"] or scans[-1][name]["granted"] for name in loops))


def settled(scans, name, setpoint):
    return all(abs(scan[name]["pv"] - setpoint) < 0.1 for scan in scans[-20:])


async def test_it_takes_over_without_a_bump_reaches_the_setpoint_and_hands_back(tmp_path):
    loop = loop_config("A", pv={"setpoint": 60.0}, op={"raw": [0, 27648]}, **TUNING)
    async with controlling(tmp_path, {"A": loop}) as scans:
        await until(lambda: settled(scans, "A", 60), 60)
    granted = [scan["A"]["out"] for scan in scans if scan["A"]["granted"]]
    assert granted[0] == 25
    # The first move is the integral's alone, 0.5 * 35 * 0.2 / 0.7 in a period. A proportional kick would add 17.5.
    assert 25 < next(out for out in granted if out != 25) <= 25 + 3 * 5.01
    assert scans[-1]["A"]["out"] == pytest.approx(60, abs=0.5)


async def test_it_writes_one_element_of_an_array_and_leaves_the_others_alone(tmp_path):
    pv, command, readback = ({"id": "s=B.Data", "element": element} for element in (1, 2, 3))
    loop = loop_config("B", pv={"node": pv, "setpoint": 40.0}, op={"node": command, "readback": readback}, **TUNING)
    async with controlling(tmp_path, {"B": loop}) as scans:
        await until(lambda: settled(scans, "B", 40), 60)
    assert next(scan["B"]["out"] for scan in scans if scan["B"]["granted"]) == 25
    assert {(len(scan["data"]), scan["data"][0], scan["data"][4]) for scan in scans} == {(5, -1, -1)}
