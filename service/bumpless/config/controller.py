"""The `controller` table, whose keys depend on its `kind`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bumpless.common import plugins
from bumpless.common.errors import InputError
from bumpless.common.settings import Key, Mistake, SettingsError, parse
from bumpless.control import Controller, ControllerSettings, Wiring

GROUP = "bumpless.controllers"


@dataclass(frozen=True)
class ControllerConfig:
    kind: str
    build: Callable[[Any, Wiring], Controller[Any]]
    settings: ControllerSettings


def parse_controller(table: object, source: object, at: Key = (), folder: Path = Path()) -> ControllerConfig:
    """Find the controller that a table names, and validate the table against its settings."""
    if not isinstance(table, dict):
        example = 'must be a table such as { kind = "pid", gain = 2.0, integral_time_s = 30.0 }'
        raise SettingsError(source, [Mistake(at, table, example)])
    settings = dict(table)
    kind = settings.pop("kind", None)
    try:
        controller = plugins.load(GROUP, kind)
    except InputError as error:
        raise SettingsError(source, [Mistake((*at, "kind"), kind, str(error))]) from None
    return ControllerConfig(kind, controller, parse(controller.settings_type, settings, source, at=at, folder=folder))
