"""Slow calculations, one at a time, in a process of their own.

A thread would share the interpreter's lock with the cycles, and could not be stopped if it hung. The process is
started at the first job, runs at a low priority, and ends when its input closes, so it cannot outlive the service.
"""

import asyncio
import logging
import os
import pickle
import struct
import subprocess
import sys
from contextlib import suppress
from typing import Any

from bumpless.common.errors import BumplessError
from bumpless.control import Job

log = logging.getLogger(__name__)

LONGEST_JOB_S = 300.0
RETRY_PAUSES_S = (0.0, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 0.0)

_LENGTH = struct.Struct("<Q")


class Workers:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._tasks: set[asyncio.Task[Any]] = set()
        self.jobs: dict[str, asyncio.Future[Any]] = {}
        """What each loop's controller is waiting for."""

    def start(self, job: Job) -> asyncio.Future[Any]:
        self._tasks.add(task := asyncio.create_task(self._run(job)))
        task.add_done_callback(self._ended)
        return task

    def forget(self, loop: str) -> None:
        """Drop the result of a loop's job, whose controller is gone."""
        self.jobs.pop(loop, None)

    async def close(self) -> None:
        for task in (jobs := list(self._tasks)):
            task.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)
        await self._kill()

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # a failure is for the job's owner to report, if it still has one

    async def _run(self, job: Job) -> Any:
        """A job whose process ends is tried again: the system may have killed it for a lack of memory."""
        request = pickle.dumps(job)
        for pause_s in RETRY_PAUSES_S:
            try:
                succeeded, outcome = await self._ask(request)
            except TimeoutError:
                raise
            except (EOFError, OSError) as error:
                log.warning("The process for slow calculations has ended (%r). Its job is tried again.", error)
                await asyncio.sleep(pause_s)
            else:
                if not succeeded:
                    raise outcome
                return outcome
        raise BumplessError(f"the process for slow calculations ended {len(RETRY_PAUSES_S)} times over one job")

    async def _ask(self, request: bytes) -> tuple[bool, Any]:
        async with self._turn:
            if self._process is None or self._process.returncode is not None:
                self._process = await _spawn()
            requests, answers = self._process.stdin, self._process.stdout
            assert requests is not None
            assert answers is not None
            requests.write(request)
            try:
                async with asyncio.timeout(LONGEST_JOB_S):
                    (length,) = _LENGTH.unpack(await answers.readexactly(_LENGTH.size))
                    succeeded, outcome = pickle.loads(await answers.readexactly(length))
            except BaseException:
                await self._kill()
                raise
        return succeeded, outcome

    async def _kill(self) -> None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


async def _spawn() -> asyncio.subprocess.Process:
    # It finds the modules that we find. Apart from our group, it does not see a Ctrl-C that is meant for us.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    command = (sys.executable, "-P", __file__)
    return await asyncio.create_subprocess_exec(
        *command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, **own_process_group()
    )


def own_process_group() -> dict[str, Any]:
    """Return the options that keep a child process out of reach of Ctrl-C."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _work() -> None:
    if sys.platform != "win32":
        os.nice(10)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr  # whatever a job prints must not pass for an answer
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        job = pickle.load(sys.stdin.buffer)
        try:
            answer = pickle.dumps((True, job()))
        except Exception as error:
            answer = pickle.dumps((False, error))
        answers.write(_LENGTH.pack(len(answer)) + answer)
        answers.flush()


if __name__ == "__main__":
    _work()
