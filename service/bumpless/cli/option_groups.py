"""Options that several commands share, declared once as the fields of a dataclass."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer each field of a parameter that is a dataclass as an option, and hand the command the dataclass."""
    shown, groups = [], {}
    for parameter in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[parameter.name] = parameter.annotation
            fields = inspect.signature(parameter.annotation).parameters.values()
            shown += [field.replace(kind=parameter.kind) for field in fields]
        else:
            shown.append(parameter)

    @wraps(command)
    def gathered(*arguments: Any, **options: Any) -> None:
        for name, group in groups.items():
            given = [field.name for field in dataclasses.fields(group) if field.name in options]
            options[name] = group(**{key: options.pop(key) for key in given})
        command(*arguments, **options)

    gathered.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return gathered
