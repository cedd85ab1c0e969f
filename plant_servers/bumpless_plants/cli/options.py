"""Options and output that several commands share."""

import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from bumpless.common import plugins
from bumpless.common.errors import InputError

PlantName = Annotated[
    str, typer.Argument(metavar="PLANT", help=f"One of: {', '.join(plugins.installed('bumpless.plants'))}.")
]
PlantOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting of the plant, such as seed=3. May be repeated."),
]


def plant_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Read each value as TOML, or else as plain text, which spares the user a second layer of quotes."""
    settings = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"Write {assignment!r} as KEY=VALUE, such as seed=3.")
        try:
            settings[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = text
    return settings


@contextmanager
def progress_bars() -> Iterator[Callable[[str], Callable[[float], None]]]:
    """Yield a function that starts a labelled task, and returns what to tell the share done. It uses standard error."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_interactive) as progress:

        def add_bar(label: str) -> Callable[[float], None]:
            if progress.disable:
                console.out(f"Running {label} ...", highlight=False)
            task = progress.add_task(escape(label), total=1)
            return lambda share: progress.update(task, completed=share)

        yield add_bar
