"""How often `assess` is right about simulated loops: `python -m benchmarks.assessment [FIRST_SEED] [LOOPS_EACH]`.

Its thresholds were chosen on the seeds below 100.
"""

import sys
import time
from collections import Counter

from benchmarks.troubled_loops import PROCESSES, SCANS_PER_ROW, TROUBLES, simulate
from bumpless.assessment.assess import Record, assess


def main(first_seed: int = 1000, each: int = 30) -> None:
    print("| Trouble | Stiction | No stiction | Cannot tell | Oscillating | Saturated or no response |")
    print("|---|---|---|---|---|---|")
    spent_s = 0.0
    for trouble in TROUBLES:
        loops = [simulate(process, trouble, first_seed + count) for process in PROCESSES for count in range(each)]
        began = time.process_time()
        found = [assess(Record(SCANS_PER_ROW, loop.pv, loop.op, loop.sp)) for loop in loops]
        spent_s += time.process_time() - began
        stiction = Counter(health.stiction for health in found)
        oscillating = sum(bool(health.oscillating) for health in found)
        other = sum(bool(health.saturated or health.no_response) for health in found)
        print(f"| {trouble} | {stiction[True]} | {stiction[False]} | {stiction[None]} | {oscillating} | {other} |")
    print(f"\n{1000 * spent_s / (len(TROUBLES) * len(PROCESSES) * each):.0f} ms of CPU for each loop")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
