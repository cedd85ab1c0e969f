"""`bumpless reproduce`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from
from bumpless_plants.studies.published import SOURCES

if TYPE_CHECKING:
    from bumpless_plants.studies.published.check import Check


def reproduce(
    source: Annotated[str | None, typer.Argument(help=f"One of: {', '.join(SOURCES)}. Default: all.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a list of objects instead of a table.")] = False,
    plots: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Draw the experiments into this folder.")] = None,
) -> None:
    """Run the published experiments. Their figures are shown beside ours. Exits 1 if one misses."""
    if source is not None and source not in SOURCES:
        raise InputError(f"The source {source!r} {choose_from(source, list(SOURCES))}")

    from bumpless_plants.studies.published.run import run_sources

    results = run_sources([source] if source else list(SOURCES), plots)
    rows = [(name, check) for name, checks in results.items() for check in checks]
    missed = sum(not check.ok for _, check in rows)
    if as_json:
        entries = [{"source": name, **check._asdict(), "ok": check.ok} for name, check in rows]
        print(json.dumps([{key: _finite(value) for key, value in entry.items()} for entry in entries], indent=1))
    else:
        for name, checks in results.items():
            _show(name, checks)
        print(
            f"{len(rows) - missed} of {len(rows)} figures agree. Expected differs from published where that is wrong."
        )
    if missed:
        raise typer.Exit(1)


def _finite(value: object) -> object:
    """JSON has no NaN or infinity."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _show(source: str, checks: "list[Check]") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(source, "published", "expected", "computed", "tolerance", "", box=None, pad_edge=False)
    for column in table.columns:
        column.overflow = "fold"
    for check in checks:
        cells = [Text(_cell(value)) for value in check[:4]]
        table.add_row(*cells, _cell(check.tolerance, 2), "ok" if check.ok else Text("MISS", "bold red"))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(table, "")


def _cell(value: object, digits: int = 6) -> str:
    if isinstance(value, list):
        return ", ".join(_cell(item, digits) for item in value)
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value or "-")
