"""The settings that give a controller's learning its meaning, which are saved with it."""

from collections.abc import Mapping
from typing import Any

from bumpless.control.contract import ControllerSettings

_KEY = "learned_with"


class Basis:
    def __init__(self, settings: ControllerSettings, *keys: str) -> None:
        self._values = settings.model_dump(mode="json", include=set(keys))

    def save(self) -> dict[str, Any]:
        return {_KEY: self._values}

    def has_changed(self, learned: Mapping[str, Any], key: str) -> bool:
        """Learning from a release that did not save a key is taken to suit the present value."""
        saved = learned.get(_KEY, {})
        return key in saved and saved[key] != self._values[key]

    def require_same(self, learned: Mapping[str, Any], *keys: str) -> None:
        """Raise `ValueError` if one of these keys has changed or, if none is named, any key."""
        if changed := [key for key in keys or self._values if self.has_changed(learned, key)]:
            raise ValueError(f"it was learned with another {' and '.join(changed)}")
