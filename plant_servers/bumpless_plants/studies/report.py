"""Runs side by side: as a table, as CSV and as a plot."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from rich.table import Table
from rich.text import Text

from bumpless.common.csv_export import write_csv
from bumpless.common.plots import Curve, Figure, Panel, time_unit
from bumpless_plants.studies.scores import score, travel
from bumpless_plants.studies.trial import Record

Runs = Mapping[str, Record]

_MOST_PARAMETER_PANELS = 2


def comparison(runs: Runs) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("")
    for label in runs:
        table.add_column(Text(label), justify="right", overflow="fold")
    for title, cells in _rows(runs):
        if any(cell != "-" for cell in cells):
            table.add_row(Text(title), *cells)
    return table


def remarks(runs: Runs) -> Iterator[str]:
    """Say what the figures alone would hide."""
    for label, run in runs.items():
        if run.interlocked:
            yield f"{label}: the plant's own interlock tripped."
        if sheds := [f"{cause} ({count})" for cause, count in run.last.sheds.items() if count]:
            yield f"{label}: shed to the PLC for {', '.join(sheds)}."
        if run.last.state != "auto":
            yield f"{label}: ended in state {run.last.state}: {run.last.reason}."


def export(runs: Runs, path: Path) -> None:
    """Write one row for each controller and period."""
    tables = {label: _columns(run) for label, run in runs.items()}
    header = list(dict.fromkeys(name for table in tables.values() for name in table))
    rows = (
        (label, *row)
        for label, table in tables.items()
        for row in zip(*(table.get(name, [""] * len(table["state"])) for name in header), strict=True)
    )
    write_csv(path, ["controller", *header], rows)


def figure(runs: Runs, title: str) -> Figure:
    own_label, own = next(iter(runs.items()))
    unit, length_s = time_unit(own.scenario.duration_s)
    times = {label: run.time_s / length_s for label, run in runs.items()}
    panels = [
        Panel(
            _titled(name, trace.unit),
            [Curve(label, times[label], run.traces[name].true) for label, run in runs.items() if name in run.traces]
            + [Curve("setpoint", times[own_label], trace.target, "reference")],
        )
        for name, trace in own.traces.items()
    ]
    panels += [
        Panel(
            _titled(name, output.unit),
            [
                Curve(label, times[label], run.outputs[name].readback)
                for label, run in runs.items()
                if name in run.outputs
            ],
        )
        for name, output in own.outputs.items()
    ]
    moving = [name for name, values in own.parameters.items() if np.nanmax(values) > np.nanmin(values)]
    panels += [
        Panel(name, [Curve(own_label, times[own_label], own.parameters[name])])
        for name in moving[:_MOST_PARAMETER_PANELS]
    ]
    return Figure("run", title, f"time ({unit})", panels)


def _rows(runs: Runs) -> Iterator[tuple[str, list[str]]]:
    own = next(iter(runs.values()))
    for name, (unit, _, _) in own.traces.items():
        scores = [score(run, name)._asdict() if name in run.traces else {} for run in runs.values()]
        for key, title, shown_unit in (
            ("iae", "IAE", f"{unit} s".strip()),
            ("rms", "RMS error", unit),
            ("overshoot_percent", "overshoot", "%"),
            ("settling_s", "settling", "s"),
            ("peak", "peak upset", unit),
        ):
            yield _titled(f"{name} {title}", shown_unit), [_cell(each.get(key, math.nan)) for each in scores]
    for name, (unit, *_) in own.outputs.items():
        distances = [travel(run, name) if name in run.outputs else math.nan for run in runs.values()]
        yield _titled(f"{name} travel", unit), [_cell(distance) for distance in distances]


def _columns(run: Record) -> dict[str, list[object]]:
    columns = {"time_s": run.time_s.round(9)}
    for name, trace in run.traces.items():
        columns |= {_titled(name, trace.unit): trace.true, _titled(f"{name} setpoint", trace.unit): trace.target}
    columns |= {_titled(name, output.unit): output.readback for name, output in run.outputs.items()}
    return {name: values.tolist() for name, values in (columns | dict(run.parameters)).items()} | {
        "state": [*run.states]
    }


def _titled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _cell(value: float) -> str:
    if not math.isfinite(value):
        return "never" if value > 0 else "-"
    return f"{value:.4g}" if value < 1e4 else f"{value:.0f}"
