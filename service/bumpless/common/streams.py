"""Standard output and error that never make a writer wait, for a process that controls a plant.

A terminal can be paused, and a pipe can fill. The streams themselves are replaced, not only the log's handler, because
warnings and a plug-in's `print` use them too.
"""

import atexit
import io
import logging
import sys
import threading
import time
from collections import deque
from typing import Any

log = logging.getLogger(__name__)

MOST_WAITING_BYTES = 1_000_000
_LONGEST_EXIT_S = 1.0
_RETRY_S = 0.05

_writers: dict[str, "QueuedWriter"] = {}


class QueuedWriter(io.RawIOBase):
    """A thread passes on what is written. What does not fit in its queue is dropped and counted."""

    def __init__(self, target: io.RawIOBase) -> None:
        """`target` has no buffer, and so no lock that a blocked write would hold when the interpreter ends."""
        self.name = getattr(target, "name", "")
        self._target = target
        self._queue: deque[bytes] = deque()
        self._changed = threading.Condition()
        self._reported_lines = 0
        self.waiting_bytes = 0
        self.dropped_lines = 0
        threading.Thread(target=self._pass_on, name="output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, data: Any) -> int:
        text = bytes(data)
        with self._changed:
            if self.waiting_bytes + len(text) > MOST_WAITING_BYTES:
                self.dropped_lines += text.count(b"\n")
            else:
                self._queue.append(text)
                self.waiting_bytes += len(text)
                self._changed.notify_all()
        return len(text)

    def drain(self, within_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._queue, within_s)

    def _pass_on(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue)
                texts = list(self._queue)
            text = b"".join(texts)
            unwritten = self._send(text)
            with self._changed:
                for _ in texts:
                    self._queue.popleft()
                self.waiting_bytes -= len(text)
                self.dropped_lines += unwritten.count(b"\n")
                self._changed.notify_all()
                unreported = self.dropped_lines - self._reported_lines
                caught_up = not unwritten and self.waiting_bytes < MOST_WAITING_BYTES / 2
            if unreported and caught_up:
                self._reported_lines += unreported
                log.warning("%d line(s) of output were dropped, because nothing was reading them.", unreported)

    def _send(self, text: bytes) -> bytes:
        """Wait for as long as it takes. Return what could not be written because the reader or the disk has failed."""
        rest = memoryview(text)
        while rest:
            try:
                written = self._target.write(rest)
            except (OSError, ValueError):
                break
            if written is None:  # another program has set the stream not to block
                time.sleep(_RETRY_S)
            else:
                rest = rest[written:]
        return bytes(rest)


def never_wait() -> None:
    """Replace both streams for the rest of the process. At its end, each gets a second to write what is waiting."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        buffer = getattr(stream, "buffer", None)
        target = getattr(buffer, "raw", buffer)
        if name in _writers or not isinstance(target, io.RawIOBase):
            continue
        stream.flush()
        _writers[name] = writer = QueuedWriter(target)
        setattr(sys, name, io.TextIOWrapper(writer, stream.encoding, stream.errors, line_buffering=True))
        atexit.register(writer.drain, _LONGEST_EXIT_S)


def dropped_lines() -> int:
    return sum(writer.dropped_lines for writer in _writers.values())


def output_is_behind() -> bool:
    return "stdout" in _writers and _writers["stdout"].waiting_bytes > 0
