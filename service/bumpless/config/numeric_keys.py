"""The numbers in a table of settings, each by a dotted name such as `gain` or `pairs.0.gain`."""

from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel

from bumpless.common.settings import Key


class NumericKey(NamedTuple):
    path: Key
    value: float | None
    """None if it is optional, and not set."""
    is_written: bool
    """If not, the value is a default."""


def numeric_keys(settings: BaseModel, table: Mapping[str, Any]) -> dict[str, NumericKey]:
    """List the numeric keys of `settings`, which were validated from `table`."""
    return {".".join(map(str, key.path)): key for key in _find((), settings, table)}


def with_number(settings: object, written: Any, path: Key, number: float) -> Any:
    """Return a copy of what was written, with `number` at `path`. `settings` supplies the defaults on the way."""
    if not path:
        return number
    part, rest = path[0], path[1:]
    copy = _spelt_out(settings, written)
    copy[part] = with_number(_children(settings)[part], _child(copy, part), rest, number)
    return copy


def written_at(written: Any, path: Key) -> Any:
    """Return what was written at `path`, or None."""
    for part in path:
        written = _child(written, part)
    return written


def _find(path: Key, value: object, written: object) -> Iterator[NumericKey]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A validator may have converted the number, and a new one has to be given as the file would give it.
        as_written = written if isinstance(written, int | float) else value
        yield NumericKey(path, as_written, is_written=written is not None)
    if isinstance(written, str):
        return  # it names a file, whose numbers are not keys
    if isinstance(value, list | tuple) and written is not None:
        written = _spelt_out(value, written)
    unset = _unset_numbers(value) if isinstance(value, BaseModel) else []
    for part, child in _children(value).items():
        if part in unset:
            yield NumericKey((*path, part), None, is_written=False)
        else:
            yield from _find((*path, part), child, _child(written, part))


def _children(value: object) -> dict[str | int, object]:
    if isinstance(value, BaseModel):
        return {field.alias or name: getattr(value, name) for name, field in type(value).model_fields.items()}
    if isinstance(value, dict):
        return value
    if isinstance(value, list | tuple):
        return dict(enumerate(value))
    return {}


def _child(written: object, part: str | int) -> object:
    if isinstance(written, list) and isinstance(part, int):
        return written[part] if part < len(written) else None
    return written.get(part) if isinstance(written, dict) else None


def _spelt_out(value: object, written: object) -> Any:
    """Copy a table or a list as it was written, or write it out if it was left out or given in a short form."""
    if isinstance(written, dict):
        return dict(written)
    whole = _as_written(value)
    if isinstance(written, list) and _shape(written) == _shape(whole):
        return list(written)
    return whole


def _shape(items: list[Any]) -> list[bool]:
    return [isinstance(item, list) for item in items]


def _as_written(value: object) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True, exclude_unset=True)
    if isinstance(value, dict):
        return {name: _as_written(child) for name, child in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(child) for child in value]
    return value


def _unset_numbers(settings: BaseModel) -> list[str]:
    return [
        field.alias or name
        for name, field in type(settings).model_fields.items()
        if getattr(settings, name) is None and _takes_a_number(field.annotation)
    ]


def _takes_a_number(annotation: object) -> bool:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _takes_a_number(arguments[0])
    if origin in (Union, UnionType):
        return any(map(_takes_a_number, arguments))
    if origin is Literal:
        return any(type(choice) is int for choice in arguments)
    return annotation in (int, float)
