import asyncio

import pytest

from bumpless.runtime import systemd
from bumpless.supervision.status import CycleStatus, Status


@pytest.mark.parametrize(("stalled", "message"), [(False, "WATCHDOG=1"), (True, "WATCHDOG=trigger")])
async def test_a_stalled_cycle_asks_for_the_restart_at_once(monkeypatch, stalled, message):
    heard = asyncio.Queue()
    monkeypatch.setenv("WATCHDOG_USEC", "30000000")
    monkeypatch.setattr(systemd, "notify", heard.put_nowait)
    status = Status((), (CycleStatus("plc", 1.0, (), stalled=stalled),), {})
    feeding = asyncio.create_task(systemd.feed_watchdog(lambda: status))
    assert await asyncio.wait_for(heard.get(), 30) == message
    feeding.cancel()
    await asyncio.wait([feeding])
