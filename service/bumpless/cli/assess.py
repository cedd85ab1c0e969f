"""`bumpless assess`."""

import json
import math
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from bumpless.cli import trend_options as trend
from bumpless.cli.option_groups import with_option_groups
from bumpless.common.errors import InputError


@with_option_groups
def assess(
    path: trend.TrendPath,
    pv: Annotated[str, typer.Option("--pv", metavar="COL", help="The measurement, by name or number.")],
    op: Annotated[str, typer.Option("--op", metavar="COL", help="The controller's output.")],
    sp: Annotated[str | None, typer.Option("--sp", metavar="COL", help="The setpoint. Give it if it moves.")] = None,
    dead_time_s: Annotated[
        float | None, typer.Option("--dead-time", metavar="SECONDS", help="The process's, for the Harris index.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    plot: Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a PNG, SVG or PDF.")] = None,
    *,
    flags: trend.TrendFlags,
) -> None:
    """Judge a loop from a trend file. It looks for oscillation, stiction, saturation, no response and variance."""
    from bumpless.assessment import assess as assessment
    from bumpless.assessment import report
    from bumpless.common import plots

    if plot:
        plots.require_format(plot)
    if dead_time_s is not None and not 0 <= dead_time_s < math.inf:
        raise InputError("--dead-time must be a number of seconds, zero or more.")
    file = flags.read(path, {"pv": pv, "op": op} | ({"sp": sp} if sp else {}))
    values, notes = file.values, list(file.notes)
    record = assessment.Record(file.period_s, values["pv"], values["op"], values.get("sp"), dead_time_s=dead_time_s)
    used, health = assessment.usable_stretch(record), assessment.assess(record)
    if 0 < used.stop - used.start < 0.95 * len(record.pv):
        first_s, last_s = used.start * file.period_s, (used.stop - 1) * file.period_s
        notes.append(f"Judged the longest stretch without a long gap, from {first_s:g} s to {last_s:g} s.")
    trend.print_notes(notes)
    if not used.stop:
        raise InputError(f"{path}: {health.verdict}")
    if plot:
        plots.draw(report.figure(file, used, f"{path.name}: {health.verdict}"), plot)
    if as_json:
        print(json.dumps(health._asdict() | {"notes": notes}, indent=2))
    else:
        print(textwrap.fill(health.verdict, 100))
