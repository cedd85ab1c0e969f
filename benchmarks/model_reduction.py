"""The tables of docs/examples/binary-column.md, as Markdown. Together they take about a minute.

python benchmarks/model_reduction.py [speed] [control]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from bumpless.controllers.reduced_lq.model import write_model
from bumpless_plants.catalogue import build_plant
from bumpless_plants.models.binary_column import MINUTE_S, STAGES
from bumpless_plants.reduction.methods import reduce_plant
from bumpless_plants.reduction.subject import Subject
from bumpless_plants.studies.scores import score, travel
from bumpless_plants.studies.selection import find_scenario, merged, select_loops
from bumpless_plants.studies.trial import Record, run_trial

PLANT = "binary-column"


def speed(subject: Subject) -> None:
    models = {
        "full, nonlinear, 82 states": subject.open.stabilised(),
        "`pod`, nonlinear, 15": reduce_plant(subject, "pod", 15).dynamics,
        "`pod`, nonlinear, 10": reduce_plant(subject, "pod", 10).dynamics,
        "full, linear, 82": subject.linear,
        "`truncation`, linear, 15": reduce_plant(subject, "truncation", 15).dynamics,
    }
    print("| Model | Speed-up | Largest error of XD |\n|---|---|---|")
    best_s = dict.fromkeys(models, float("inf"))
    for _ in range(5):
        for label, model in models.items():
            began_s = time.process_time()
            model.run(subject.test)
            best_s[label] = min(best_s[label], time.process_time() - began_s)
    for label, model in models.items():
        error = abs(model.run(subject.test) - subject.truth)[:, STAGES - 1].max()
        print(f"| {label} | {next(iter(best_s.values())) / best_s[label]:.2g} | {error:.2g} |")


def control(subject: Subject) -> None:
    print("| Scenario | `reduced-lq` | `untrimmed` | `pi` |\n|---|---|---|---|")
    for name in ("feed-upsets", "meter-errors", "wrong-volatility", "lasting-offset"):
        story = find_scenario(PLANT, name)
        loops = select_loops(PLANT, story, against=["untrimmed", "pi"]).values()
        print(f"| {name} | {' | '.join(cell(run_trial(loop, PLANT, story)) for loop in loops)} |")

    print("\n| Model | feed-upsets |\n|---|---|")
    story = find_scenario(PLANT, "feed-upsets")
    with TemporaryDirectory() as folder:
        for method, order in (("truncation", 6), ("truncation", 10), ("residualisation", 10), ("pod", 10), ("pod", 15)):
            write_model(reduce_plant(subject, method, order, "S,Lin,R").model(), path := Path(folder, "model.json"))
            changes = merged(story.loop, {"controller": {"model": str(path)}})
            (loop,) = select_loops(PLANT, story.model_copy(update={"loop": changes})).values()
            print(f"| `{method}`, {order} | {cell(run_trial(loop, PLANT, story))} |")


def cell(record: Record) -> str:
    errors = ", ".join(f"{score(record, name).iae / MINUTE_S:.2f}" for name in ("XD", "XB"))
    return f"{errors} / {sum(travel(record, name) for name in record.outputs):.0f}"


if __name__ == "__main__":
    column = Subject(PLANT, build_plant(PLANT))
    for table in sys.argv[1:] or ["speed", "control"]:
        {"speed": speed, "control": control}[table](column)
        print()
