"""Keeping a controller from another package, which may be slow or hang, away from every other loop.

Its loops have a cycle of their own, which decides in a thread. Each call into the controller is made in yet another
thread, so that the caller can give up on it.
"""

import asyncio
import ctypes
import math
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from bumpless.config import LoopConfig
from bumpless.loop.guard import GuardedController, HungError, call_directly

T = TypeVar("T")

_LOOK_PERIOD_S = 0.05
"""Looks are counted, not seconds, so that a process that was paused is not taken for a controller that hangs."""
_MOST_CYCLES = 1000

_deciders = ThreadPoolExecutor(_MOST_CYCLES, thread_name_prefix="plug-in cycle")


def plug_in_of(config: LoopConfig) -> str:
    """Return the loop's kind if another package provides it, or "" if it is built in."""
    package = getattr(config.controller.build, "__module__", "").partition(".")[0]
    return "" if package == "bumpless" else config.controller.kind


def guarded_controller(config: LoopConfig) -> GuardedController:
    """Build a loop's controller. This blocks."""
    return GuardedController(config, _call_in_thread if plug_in_of(config) else call_directly)


async def off_the_event_loop(action: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(_deciders, action)


class _Stop(BaseException):
    """Thrown into a controller that has been given up. It is no `Exception`, so that few controllers catch it."""


class _ControllerThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="plug-in controller", daemon=True)
        self.calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self.start()

    def run(self) -> None:
        try:
            while call := self.calls.get():
                action, answer = call
                try:
                    answer.set_result(action())
                except (Exception, SystemExit) as error:
                    answer.set_exception(error)
        except _Stop:
            pass

    def abandon(self) -> str:
        """End the thread as soon as it runs Python code again, and return where it stands."""
        assert self.ident is not None
        frame = sys._current_frames().get(self.ident)
        place = "".join(traceback.format_stack(frame, limit=5)) if frame else ""
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident), ctypes.py_object(_Stop))
        self.calls.put(None)
        return place


_idle: SimpleQueue[_ControllerThread] = SimpleQueue()


def _call_in_thread(action: Callable[[], T], within_s: float) -> T:
    try:
        thread = _idle.get_nowait()
    except Empty:
        thread = _ControllerThread()
    answer: Future[T] = Future()
    thread.calls.put((action, answer))
    for _ in range(math.ceil(within_s / _LOOK_PERIOD_S)):
        if wait([answer], _LOOK_PERIOD_S).done:
            _idle.put(thread)
            return answer.result()
    raise HungError(f"it did not return within {within_s:g} s", thread.abandon())
