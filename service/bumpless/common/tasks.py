"""Background tasks that have an owner."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@asynccontextmanager
async def in_background(work: Iterable[Coroutine[Any, Any, object]]) -> AsyncIterator[asyncio.TaskGroup]:
    """Run tasks for as long as the block lasts. If one fails, the block is cancelled and the failure raised.

    Tasks that the block adds to the group are waited for, not cancelled.
    """
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(each) for each in work]
            try:
                yield group
            finally:
                await _cancel(tasks)
    except ExceptionGroup as failures:
        if len(failures.exceptions) > 1:
            raise
        (failure,) = failures.exceptions
        raise failure from failure.__cause__


async def in_thread(work: Callable[..., T], *arguments: object) -> T:
    """Run blocking work. A thread cannot be cancelled, so a cancellation waits until it has ended."""
    running = asyncio.ensure_future(asyncio.to_thread(work, *arguments))
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        await asyncio.wait([running])
        raise


async def _cancel(tasks: list[asyncio.Task[object]]) -> None:
    # Once is not enough: asyncua swallows a cancellation that arrives while it is closing a connection.
    while running := [task for task in tasks if not task.done()]:
        for task in running:
            task.cancel()
        await asyncio.wait(running, timeout=1.0)
