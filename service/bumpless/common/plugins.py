"""Things that any installed package can add through an entry point group."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from


@cache
def installed(group: str) -> Mapping[str, EntryPoint]:
    """Return a group's entry points by name, without importing any."""
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda point: point.name)}


def load(group: str, name: object) -> Any:
    """Import one member of a group."""
    points = installed(group)
    if not isinstance(name, str) or name not in points:
        raise InputError(choose_from(name, list(points)))
    try:
        return points[name].load()
    except Exception as error:
        raise InputError(f"is installed, but {points[name].value} cannot be imported: {error}") from error
