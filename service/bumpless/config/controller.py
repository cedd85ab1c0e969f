"""The `controller` table, whose keys depend on its `kind`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from bumpless.common import plugins
from bumpless.common.errors import InputError
from bumpless.common.settings import Key, Mistake, SettingsError, parse
from bumpless.control import Controller, ControllerSettings, Wiring

GROUP = "bumpless.controllers"


class TunedKey(NamedTuple):
    """A key that was changed while the loop ran, and what the file said of it then. Checkpoints store it."""

    value: float
    file_value: float | None
    is_written: bool
    """If not, `file_value` is the key's default."""
    list_entry: dict[str, Any] | None
    """The table that holds the key, if that is an entry of a list."""


@dataclass(frozen=True)
class ControllerConfig:
    kind: str
    build: Callable[[Any, Wiring], Controller[Any]]
    settings: ControllerSettings
    table: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """What `settings` were validated from."""
    folder: Path = field(default=Path(), compare=False)
    tuned: Mapping[str, TunedKey] = field(default_factory=dict)
    """The keys in which `settings` differ from the file, by their dotted names."""
    untuned: "ControllerConfig | None" = field(default=None, compare=False)
    """The controller as the file has it, if this one has been tuned."""

    def __post_init__(self) -> None:
        if not self.table:  # settings that were made in Python
            object.__setattr__(self, "table", self.settings.model_dump(by_alias=True, exclude_unset=True))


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
    validated = parse(controller.settings_type, settings, source, at=at, folder=folder)
    return ControllerConfig(kind, controller, validated, settings, folder)
