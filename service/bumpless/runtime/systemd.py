"""Telling systemd that the service is ready, and that it is still alive (the sd_notify protocol)."""

import asyncio
import os
import socket
import sys
from collections.abc import Callable
from contextlib import suppress

from bumpless.supervision.status import Status


def notify(message: str) -> None:
    """Send a line to the service manager, if there is one."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if sys.platform != "win32" and address:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog(status: Callable[[], Status]) -> None:
    """Report life for as long as every cycle turns. A lost device is no reason for a restart."""
    period_s = int(os.environ.get("WATCHDOG_USEC", "0")) / 1e6 / 4
    while period_s:
        # A stall has already been given its time, so the service manager need not wait for its own as well.
        stalled = any(cycle.stalled for cycle in status().cycles)
        notify("WATCHDOG=trigger" if stalled else "WATCHDOG=1")
        await asyncio.sleep(period_s)
