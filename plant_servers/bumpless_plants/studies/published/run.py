"""Running the sources' experiments, each source in a process of its own."""

import multiprocessing
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from importlib import import_module
from pathlib import Path

from bumpless.common.plots import Figure, draw
from bumpless_plants.studies.published import SOURCES
from bumpless_plants.studies.published.check import Check


def run_source(source: str, plots: Path | None = None) -> list[Check]:
    checks = []
    for result in import_module(f"{__package__}.{SOURCES[source]}").experiments():
        if not isinstance(result, Figure):
            checks.append(result)
        elif plots:
            draw(result, plots / f"{source}-{result.name}.png")
    return checks


def run_sources(sources: Sequence[str], plots: Path | None) -> dict[str, list[Check]]:
    print(f"Running the experiments of {', '.join(sources)} ...", file=sys.stderr)
    # The matrices are tiny: threads inside each worker would only fight the other workers for the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    workers = min(len(sources), os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        running = {pool.submit(run_source, source, plots): source for source in sources}
        for count, done in enumerate(as_completed(running), 1):
            print(f"  {count} of {len(sources)} done: {running[done]}", file=sys.stderr)
        return {source: future.result() for future, source in running.items()}
