"""The two tables of docs/examples/magnetic-bearing.md, as Markdown. Together they take about a minute.

python benchmarks/magnetic_bearing.py [supervision] [periods]
"""

import logging
import math
import sys
from pathlib import Path

from bumpless.config import parse_config
from bumpless_plants.catalogue import build_plant, rivals, shipped_config
from bumpless_plants.studies.bench import Bench
from bumpless_plants.studies.scores import score
from bumpless_plants.studies.selection import find_scenario, select_loops, under
from bumpless_plants.studies.trial import run_trial

SUPERVISED, BARE = "magnetic-bearing", "magnetic-bearing-lockstep"
PERIODS_US = (100, 150, 200, 250, 300, 400, 500, 600, 700, 800, 1000, 1200, 1500, 2000)


def rms_error_um(case: str, fast_loop: str, *, supervised: bool) -> float:
    scenario = find_scenario(SUPERVISED, case)
    *_, config = select_loops(SUPERVISED, scenario, against=[] if supervised else ["unadapted"]).values()
    record = run_trial(config, SUPERVISED, scenario, {"fast_loop": fast_loop})
    return math.inf if record.interlocked else score(record, "TrackingError").rms


def late_error_um(
    rival: str | None, keys: dict[str, float], gap_um: float, period_us: int, *, noisy: bool, late: bool
) -> float:
    """Return the rms error from the model over the last 0.1 s of a flight. After a touchdown it is infinite."""
    (loop,) = shipped_config(BARE)["loops"].values()
    controller = (rivals(BARE)[rival] if rival else loop["controller"]) | keys | {"measured_velocity": not noisy}
    scenario = find_scenario(BARE, "recentre")
    table = loop | {"period_s": period_us * 1e-6}
    document = shipped_config(BARE) | {"loops": {"ZIC501": under(table, controller)}}
    (config,) = parse_config(document, "The benchmark", Path()).loops.values()
    bench = Bench(config, build_plant(BARE, scenario.plant | {"gap_um": gap_um, "noise": float(noisy), "late": late}))
    errors = []
    for snapshot in bench.play(scenario):
        if bench.true["TouchdownCount"]:
            return math.inf
        errors.append(bench.true["Position"] - snapshot.parameters["model_position"])
    last = errors[-round(0.1 / config.period_s) :]
    return math.hypot(*last) / math.sqrt(len(last))


def longest_periods(rival: str | None, keys: dict[str, float], gap_um: float, *, noisy: bool, late: bool) -> str:
    """Come down from the longest period, where a flight is soon over, to the first that tracks."""
    levitates = None
    for period_us in reversed(PERIODS_US):
        error_um = late_error_um(rival, keys, gap_um, period_us, noisy=noisy, late=late)
        levitates = levitates or (period_us if math.isfinite(error_um) else None)
        if error_um < 2:
            return f"{period_us} / {levitates}"
    return f"none / {levitates or 'none'}"


def supervision() -> None:
    _heading("Case", "unadapted", "supervised", "one PID", "PID for this gap", "stiff, unadapted", "stiff, supervised")
    for gap in ("narrow", "wide"):
        loops = [("model", False), ("model", True), ("pid", False), (f"pid-{gap}", False)]
        loops += [("stiff-model", False), ("stiff-model", True)]
        for case in (f"{gap}-{name}" for name in ("hold", "sine", "steps", "load")):
            _row(case, *(f"{rms_error_um(case, loop, supervised=supervised):.3f}" for loop, supervised in loops))


def periods() -> None:
    _heading("Controller", "Gap (um)", "exact", "exact, late", "noisy", "noisy, late")
    for rival, keys, gaps_um in (
        (None, {}, (400.0, 300.0)),
        (None, {"dead_zone": 1e-2}, (400.0, 300.0)),
        ("linearised", {}, (400.0, 300.0)),
        ("linearised", {"input_gain": 22.16}, (400.0,)),
        ("linear-parameters", {}, (400.0, 300.0)),
    ):
        label = ", ".join([rival or "min-max", *(f"`{key} = {value}`" for key, value in keys.items())])
        for gap_um in gaps_um:
            ways = [(noisy, late) for noisy in (False, True) for late in (False, True)]
            _row(label, f"{gap_um:g}", *(longest_periods(rival, keys, gap_um, noisy=n, late=d) for n, d in ways))


def _heading(*titles: str) -> None:
    print()
    _row(*titles)
    print("|---" * len(titles) + "|")


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    logging.getLogger("bumpless_plants").setLevel(logging.ERROR)  # most periods are meant to end in a touchdown
    for table in (supervision, periods):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            table()
