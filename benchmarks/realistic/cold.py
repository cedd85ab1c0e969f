"""The self-tuner started in auto with no model, against the fixed rivals."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from benchmarks.realistic.loop import Loop
from benchmarks.realistic.rivals import rival_scores
from benchmarks.realistic.runs import Run, build, run
from benchmarks.realistic.sensitivity import sensitivity_peak
from benchmarks.realistic.tables import print_header, print_row
from benchmarks.realistic.timeline import SCORED_FROM

RATIOS = ("IAE / PI", "IAE / PID", "Travel / PI", "Travel / PID")


class Comparison(NamedTuple):
    ratios: tuple[float, ...]
    """In the order of `RATIOS`."""
    ready_at: int
    reversals: int
    pi_reversals: int


def compare(loop: Loop, seed: int, result: Run) -> Comparison | None:
    """Compare a run with the rivals on the same seed, unless its scores would be those of a test."""
    if result.ready_at is None or result.ready_at > SCORED_FROM:
        return None
    own, pi, pid = result.scores, rival_scores(loop, "pi", seed), rival_scores(loop, "pid", seed)
    ratios = own.iae / pi.iae, own.iae / pid.iae, own.travel / pi.travel, own.travel / pid.travel
    return Comparison(ratios, result.ready_at, own.reversals, pi.reversals)


def _tell(loop: Loop, seed: int, result: Run) -> None:
    figures = ", ".join(f"{name} {value:.4g}" for name, value in result.scores._asdict().items())
    print(f"{loop.name}, seed {seed}: ready at {result.ready_at}, {figures}", file=sys.stderr)
    events = [(sample, f"trip: {text}") for sample, text in result.trips.items()]
    events += [(sample, f"warning: {text}") for sample, text in result.warnings.items()]
    for sample, tuning in result.tunings.items():
        keys = ", ".join(f"{key} {value:.3g}" for key, value in tuning._asdict().items())
        events.append((sample, f"{keys}; true peak {sensitivity_peak(loop, tuning, at=[sample]):.2f}"))
    for sample, text in sorted(events):
        print(f"{sample:6} {text}", file=sys.stderr)


def _median_cells(comparisons: list[Comparison]) -> list[str]:
    if not comparisons:
        return ["-"] * (len(RATIOS) + 2)
    ratios, ready_at, reversals, pi_reversals = (np.median(column, axis=0) for column in zip(*comparisons, strict=True))
    return [f"{ready_at:.0f}", *(f"{ratio:.2f}" for ratio in ratios), f"{reversals:.0f} ({pi_reversals:.0f})"]


def report(loops: Iterable[Loop], seeds: int, keys: Mapping[str, Any], *, verbose: bool) -> None:
    print_header("Loop", "First test passed", "Trips", "Ready at", *RATIOS, "Reversals (PI)")
    runs = passes = ready = 0
    ratios = []
    for loop in loops:
        passed, trips, comparisons = 0, 0, []
        for seed in range(seeds):
            result = run(loop, build(loop, loop.self_tuning_table() | keys), seed)
            passed, trips = passed + result.first_test_passed, trips + len(result.trips)
            if comparison := compare(loop, seed, result):
                comparisons.append(comparison)
            if verbose:
                _tell(loop, seed, result)
        print_row(loop.name, f"{passed}/{seeds}", str(trips), *_median_cells(comparisons))
        runs, passes, ready = runs + seeds, passes + passed, ready + len(comparisons)
        if not loop.averaging_band:
            ratios += [comparison.ratios for comparison in comparisons]

    print(f"\nThe first test passed in {passes} of {runs} runs ({passes / runs:.0%}).")
    print(f"Only the {ready} that were ready by sample {SCORED_FROM} are compared. A loop's row has their medians.\n")
    if ratios:
        print_header("Without the surge drum", "Median", "90 %", "Worst")
        for title, values in zip(RATIOS, np.transpose(ratios), strict=True):
            print_row(title, *(f"{value:.2f}" for value in np.quantile(values, [0.5, 0.9, 1.0])))
