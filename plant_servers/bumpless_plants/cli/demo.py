"""`bumpless demo`."""

import sys
from typing import Annotated

import typer

from bumpless.cli import logs

DEFAULT_PLANTS = ("feedwater-heater", "linear")


def demo(
    plants: Annotated[
        list[str] | None, typer.Argument(metavar="[PLANT...]", help=f"Default: {' '.join(DEFAULT_PLANTS)}.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0.1, help="End after this long. Default: at Ctrl-C.")
    ] = None,
) -> None:
    """Watch the service control simulated plants. It needs no set-up."""
    import asyncio

    from bumpless_plants.demo.plant_process import PlantProcess

    logs.set_up(controlling=True)
    plant_processes = [PlantProcess(plant) for plant in dict.fromkeys(plants or DEFAULT_PLANTS)]
    print(f"Starting {', '.join(plant_process.plant for plant_process in plant_processes)} ...", file=sys.stderr)

    from bumpless_plants.demo.runner import run_demo

    asyncio.run(run_demo(plant_processes, duration))
