"""Whether 50 loops at 100 ms are on time while everything else is asked of the service at once."""

import asyncio
import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
from asyncua import Client, ua

from benchmarks.speed.processes import Running, configuration, service, serving, total
from bumpless.common.tasks import in_background

LOOPS, PERIOD_S, HMI_CLIENTS = 50, 0.1, 2
TUNER = """
[devices.process]
endpoint = "{endpoint}"
security = "none"
namespace = "urn:bumpless:plant"
speed = 10

[loops.TIC101]
device = "process"
period_s = 1.0
start_mode = "auto"
measurements.pv = {{ node = "s=TIC101.PV", range = [0, 100], setpoint = 50.0 }}
outputs.op = {{ node = "s=TIC101.RemoteOut", readback = "s=TIC101.Out", range = [0, 100] }}
handshake = {{ heartbeat = "s=TIC101.Heartbeat", request = "s=TIC101.Request", granted = "s=TIC101.Granted" }}
controller = {{ kind = "self-tuning", test_step = 5.0, test_band = 10.0, response_time_s = 30.0 }}
"""
_VALUES = ("Mode", "State", "Reason", "LearningFrozen", "pv.PV", "pv.SP", "op.MV", "op.MVMan")


async def _hmi(running: Running, seen: SimpleNamespace) -> None:
    """Subscribe to every value, read one loop's whole history each second, and keep the self-tuner learning."""

    def changed(*_: object) -> None:
        seen.changes += 1

    async with Client(running.endpoint, timeout=30, watchdog_intervall=30) as client:
        index = await client.get_namespace_index("urn:bumpless")
        nodes = [client.get_node(ua.NodeId(f"L{loop}.{name}", index)) for loop in range(LOOPS) for name in _VALUES]
        subscription = await client.create_subscription(100, SimpleNamespace(datachange_notification=changed))
        await subscription.subscribe_data_change(nodes)
        for second in range(10**6):
            now = datetime.now(UTC)
            node = client.get_node(ua.NodeId(f"L{second % LOOPS}.pv.PV", index))
            seen.values += len(await node.read_raw_history(now - timedelta(hours=1), now))
            if second % 15 == 14:
                await client.get_node(ua.NodeId("TIC101.pv.SP", index)).write_value(50.0 + 5 * (second // 15 % 2))
            await asyncio.sleep(1)


async def _prometheus(running: Running) -> None:
    while await running.scrape():  # noqa: ASYNC110
        await asyncio.sleep(1)


def bare_timer(duration_s: float) -> float:
    """Return the 99th percentile of the lateness of a loop that does nothing but wait for its deadlines."""

    async def wait() -> list[float]:
        start_s, lateness = time.monotonic(), []
        for due_s in start_s + PERIOD_S * np.arange(1, round(duration_s / PERIOD_S)):
            await asyncio.sleep(due_s - time.monotonic())
            lateness.append(time.monotonic() - due_s)
        return lateness

    return float(np.percentile(asyncio.run(wait()), 99))


def _percentile(metrics: str, name: str, share: float) -> float:
    """Return the upper edge of the bucket in which a percentile of the 100 ms cycle falls."""
    buckets = re.findall(rf'bumpless_cycle_{name}_seconds_bucket{{device="plc",le="(.*?)".*}} (\S+)', metrics)
    return next(float(edge) for edge, count in buckets if float(count) >= share * float(buckets[-1][1]))


async def under_load(duration_s: float) -> None:
    plant = ("bumpless", "plant", "linear", "--port=0", "--speed=10", "--until-input-ends")
    seen = SimpleNamespace(changes=0, values=0)
    async with serving("benchmarks.speed.plc", LOOPS) as (endpoint, _), serving(*plant) as (*_, process):
        config = configuration(endpoint, LOOPS, PERIOD_S) + TUNER.format(endpoint=process)
        async with service(config) as running:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                async with in_background([_prometheus(running), *(_hmi(running, seen) for _ in range(HMI_CLIENTS))]):
                    bare_s = await asyncio.get_running_loop().run_in_executor(pool, bare_timer, duration_s)
            metrics = await running.scrape()
    if not total(metrics, "bumpless_loop_parameter", '"gain"'):
        raise RuntimeError("The self-tuner fitted no model, so the load was not what it should be.")
    cycles, missed = (total(metrics, f'bumpless_loop_{name}_total{{loop="L0"}}') for name in ("cycles", "overruns"))
    print(f"\n{LOOPS} loops at {PERIOD_S:g} s: {missed:.0f} of {cycles:.0f} cycles missed")
    print(f"Meanwhile {seen.changes:,} changes and {seen.values:,} values of history went to {HMI_CLIENTS} clients")
    late_ms, long_ms = (1000 * _percentile(metrics, name, 0.99) for name in ("lateness", "duration"))
    print(f"99th percentile: late by {late_ms:g} ms at most (bare timer {1000 * bare_s:.1f} ms), {long_ms:g} ms long")
