"""The stored tunings of each loop's fixed PI and PID."""

import json
from functools import cache
from pathlib import Path
from typing import Literal

from benchmarks.realistic.fixed_pid import Tuning, run_fixed
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.record import Scores

Rival = Literal["pi", "pid"]

_FILE = Path(__file__).with_name("rivals.json")


def _stored() -> dict[str, dict[str, float]]:
    return json.loads(_FILE.read_text(encoding="utf-8"))


def rival_tuning(loop: Loop, rival: Rival) -> Tuning:
    return Tuning(**_stored()[f"{loop.plant_name} {rival}"])


@cache
def rival_scores(loop: Loop, rival: Rival, seed: int = 0) -> Scores:
    return run_fixed(loop, rival_tuning(loop, rival), seed).scores()


def store_rival(loop: Loop, rival: Rival, tuning: Tuning) -> None:
    tunings = _stored() | {f"{loop.plant_name} {rival}": tuning._asdict()}
    lines = [f"  {json.dumps(name)}: {json.dumps(keys)}" for name, keys in sorted(tunings.items())]
    _FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
