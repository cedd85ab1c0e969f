"""`bumpless simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from bumpless_plants.cli.options import PlantName, PlantOptions, plant_settings, progress_bars


def simulate(
    plant: PlantName,
    scenario: Annotated[
        str | None, typer.Argument(help="A scenario file, or the name of a shipped one. Leave it out to list those.")
    ] = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: the plant's shipped one.")] = None,
    loop: Annotated[str | None, typer.Option(metavar="NAME", help="Which loop, if the file has several.")] = None,
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="RIVAL", help="A shipped rival or another configuration file. May be repeated."),
    ] = None,
    settings: PlantOptions = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write every period of every run.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the runs as PNG, SVG or PDF.")] = None,
) -> None:
    """Compare controllers offline. Each runs against a simulated plant and a scenario, with no network."""
    from rich.console import Console

    from bumpless.common.plots import draw, require_format
    from bumpless_plants import catalogue
    from bumpless_plants.studies import report
    from bumpless_plants.studies.selection import find_scenario, select_loops
    from bumpless_plants.studies.trial import run_trial

    catalogue.plant_type(plant)
    if scenario is None:
        for name in catalogue.scenarios(plant):
            print(f"{name:18} {find_scenario(plant, name).description}")
        print(f"\nRivals: {', '.join(catalogue.rivals(plant)) or 'none'}")
        return
    if plot:
        require_format(plot)
    story = find_scenario(plant, scenario)
    loops = select_loops(plant, story, config, loop, story.rivals if against is None else against)
    with progress_bars() as add_bar:
        runs = {
            label: run_trial(each, plant, story, plant_settings(settings), add_bar(label))
            for label, each in loops.items()
        }

    title = f"{plant}, {scenario}" + (f": {story.description}" if story.description else "")
    print(title, end="\n\n")
    Console(highlight=False).print(report.comparison(runs))
    for remark in report.remarks(runs):
        print(remark)
    if csv:
        report.export(runs, csv)
    if plot:
        draw(report.figure(runs, title), plot)
