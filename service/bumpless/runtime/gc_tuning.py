"""Keeping the interpreter itself from making a cycle late."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL_S = 0.001
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextmanager
def kind_to_cycles() -> Iterator[None]:
    interval_s, thresholds = sys.getswitchinterval(), gc.get_threshold()
    # A busy thread holds the interpreter for this long each time that a cycle wakes, which is several times a period.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    # A cycle makes and drops a dozen tuples for each loop, and none of them needs the collector.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


@contextmanager
def building() -> Iterator[None]:
    """Keep the collector off what the block builds, for good. Each look at it would stop the cycles for tenths of a
    second. Whatever is large must therefore be taken apart by its owner."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
