"""Ctrl-C and SIGTERM as a request to stop in good order, and SIGHUP as one to reload."""

import asyncio
import logging
import os
import signal
import sys
import threading
from contextlib import suppress

from bumpless.common.errors import BumplessError
from bumpless.config.network import Role
from bumpless.runtime.service import Service
from bumpless.security.users import Actor

log = logging.getLogger(__name__)


def stop_on_signals(*, or_end_of_input: bool = False) -> asyncio.Event:
    """Return an event that is set when the process is asked to end.

    A parent that holds our standard input closes it however it ends, so `or_end_of_input` leaves no orphans.
    """
    stop, events = asyncio.Event(), asyncio.get_running_loop()
    if sys.platform == "win32":
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK):
            signal.signal(number, lambda *_: events.call_soon_threadsafe(stop.set))
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            events.add_signal_handler(number, stop.set)

    def watch_input() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        with suppress(RuntimeError):  # the event loop has closed already
            events.call_soon_threadsafe(stop.set)

    if or_end_of_input:
        threading.Thread(target=watch_input, daemon=True).start()
    return stop


async def reload_on_hangup(service: Service) -> None:
    if sys.platform == "win32":
        return
    asked = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
    await service.started.wait()
    while await asked.wait():
        asked.clear()
        try:
            await service.reload(Actor("a signal", Role.ENGINEER, "SIGHUP"))
        except BumplessError as error:
            log.error("Nothing was reloaded. %s", error)
        except Exception:  # whatever went wrong, it must not end control
            log.exception("The reload failed")
