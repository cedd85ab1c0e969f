"""`bumpless reduce`."""

from pathlib import Path
from typing import Annotated

import typer

from bumpless.common.errors import BumplessError
from bumpless_plants.cli.options import PlantName, PlantOptions, plant_settings


def reduce(
    plant: PlantName,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="truncation or residualisation (both balanced), pod, pod-raw or pdp.")
    ] = "truncation",
    order: Annotated[
        int | None, typer.Option(metavar="N", help="How many states to keep. Default: 15, or all that there are.")
    ] = None,
    steps: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="S (stabilise), R (reduce) and, for a linear model, Lin, in any order. "
            "Default: S,Lin,R for the balanced methods, and S,R for the others.",
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="NAME", help="Keep only this input. May be repeated.")
    ] = None,
    settings: PlantOptions = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the model as JSON.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw singular values, modes and responses as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Make a small model of a plant. It is tested on a run that it was not made from. Exits 1 if it is unstable."""
    from rich.console import Console

    from bumpless.common.plots import draw, require_format
    from bumpless.controllers.reduced_lq.model import write_model
    from bumpless_plants.catalogue import build_plant
    from bumpless_plants.reduction import report
    from bumpless_plants.reduction.methods import reduce_plant
    from bumpless_plants.reduction.subject import Subject

    if plot:
        require_format(plot)
    subject = Subject(plant, build_plant(plant, plant_settings(settings)), inputs or ())
    reduction = reduce_plant(subject, method, order, steps)

    print(report.title(reduction), report.verdict(reduction), "", sep="\n")
    Console(highlight=False).print(report.errors(reduction))
    if remarks := [*report.cautions(reduction), *(report.pattern_fits(reduction) if method == "pdp" else ())]:
        print("", *remarks, sep="\n")
    if plot:
        draw(report.figure(reduction), plot)
    if output:
        write_model(reduction.model(), output)
    if not reduction.stable:
        raise BumplessError("The reduced model is unstable, and no controller will load it.")
