"""A controller's settings with some of the file's numbers replaced, as an engineer does while the loop runs."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from bumpless.common.errors import InputError
from bumpless.common.settings import Key, parse
from bumpless.common.suggestions import choose_from
from bumpless.config.controller import ControllerConfig, TunedKey
from bumpless.config.numeric_keys import NumericKey, numeric_keys, with_number, written_at

_LARGEST_EXACT_INTEGER = 2**53


class NotTunableError(InputError):
    """Only the file can make this change, or there is no such key."""


def keys_of(controller: ControllerConfig) -> dict[str, NumericKey]:
    """List a controller's numeric keys, with the values in force."""
    return numeric_keys(controller.settings, controller.table)


def dotted(key: str) -> str:
    """Accept a key as the messages about the file write it.

    >>> dotted("pairs[0].gain")
    'pairs.0.gain'
    """
    return re.sub(r"\[(\d+)\]", r".\1", key)


def tune(controller: ControllerConfig, changes: Mapping[str, float | None]) -> ControllerConfig:
    """Change some keys, and keep earlier changes of others. None stands for what the file says.

    Raises `NotTunableError`, or `SettingsError` if the file could not have these values.
    """
    original = controller.untuned or controller
    keys = keys_of(original)
    values = {name: each.value for name, each in controller.tuned.items()} | dict(changes)
    table, tuned = original.table, {}
    for name, value in values.items():
        if name not in keys:
            raise NotTunableError(f"{original.kind} has no numeric key {name!r}; it {choose_from(name, list(keys))}")
        key = keys[name]
        if value is not None and value != key.value:
            table = with_number(original.settings, table, key.path, _as_typed(value))
            tuned[name] = TunedKey(value, key.value, key.is_written, _list_entry(original.table, key.path))
    settings = original.settings
    if tuned:
        settings = parse(type(settings), table, "The tuning", folder=original.folder)
    changed = replace(original, settings=settings, table=table, tuned=tuned, untuned=original)
    _require_only_new_numbers(original, changed)
    return changed


def is_edited(controller: ControllerConfig, name: str, tuned: TunedKey) -> bool:
    """Say whether a key of an untuned controller is no longer as the file had it when it was tuned."""
    key = keys_of(controller).get(name)
    if key is None or (key.value, key.is_written) != (tuned.file_value, tuned.is_written):
        return True
    if tuned.list_entry is None or tuned.list_entry == _list_entry(controller.table, key.path):
        return False
    # Another key of its entry was edited, or else the entry has moved and this name now belongs to another.
    return tuned.list_entry in written_at(controller.table, _entry_path(key.path)[:-1])


def _as_typed(value: float) -> float:
    """A key for any number takes a whole one too, but not the other way round."""
    if float(value).is_integer() and abs(value) <= _LARGEST_EXACT_INTEGER:
        return int(value)
    return value


def _entry_path(path: Key) -> Key:
    """Return the path up to its last index, which is empty if it has none."""
    while path and not isinstance(path[-1], int):
        path = path[:-1]
    return path


def _list_entry(table: Mapping[str, Any], path: Key) -> dict[str, Any] | None:
    entry_path = _entry_path(path)
    entry = written_at(table, entry_path) if entry_path else None
    return entry if isinstance(entry, dict) else None


def _require_only_new_numbers(original: ControllerConfig, changed: ControllerConfig) -> None:
    if changed.settings.ports() != original.settings.ports():
        raise NotTunableError("That would change the controller's signals. Edit the file, and reload it.")
    for name, content in original.settings:
        file = original.table.get(name)
        if isinstance(file, str) and isinstance(content, BaseModel) and getattr(changed.settings, name) != content:
            raise NotTunableError(f"{file} has changed since it was read. Reload first.")
