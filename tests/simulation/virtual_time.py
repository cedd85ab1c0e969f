"""An event loop and clocks on which no time passes unless every task is waiting."""

import asyncio
import time
from unittest.mock import patch

THREAD_S = 0.003
"""Work for a thread is done on the loop's own thread, this much later, so that other tasks can come between."""
EPOCH = 1_800_000_000.0


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self):
        super().__init__()
        self.now = 0.0
        self.wall_offset = EPOCH
        self._selector = self
        self._clock_resolution = 1e-7

    def time(self):
        return self.now

    def wall(self):
        return self.now + self.wall_offset

    def select(self, timeout):
        if timeout is None:
            raise AssertionError("every task is waiting for another")
        self.now += timeout
        return []

    def run_in_executor(self, executor, work, *arguments):
        answer = self.create_future()

        def run():
            try:
                result = work(*arguments)
            except Exception as error:
                if not answer.done():
                    answer.set_exception(error)
            else:
                if not answer.done():
                    answer.set_result(result)

        self.call_later(THREAD_S, run)
        return answer

    def _process_events(self, events):
        pass

    def _write_to_self(self):
        pass


def run_in_virtual_time(main):
    """Run `main()` to its end, and return its result."""
    loop = VirtualLoop()
    with patch.object(time, "monotonic", loop.time), patch.object(time, "time", loop.wall):
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            return runner.run(main())
