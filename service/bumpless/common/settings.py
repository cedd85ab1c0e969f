"""Typed tables of settings, and the report of everything that is wrong in one."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from, closest

Key = tuple[str | int, ...]


class Settings(BaseModel):
    """A table that refuses unknown keys, values of the wrong type and numbers that are not finite."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Settings)


class SettingError(ValueError):
    """Raised by a check that spans several keys, to name the one to change."""

    def __init__(self, key: str, remedy: str) -> None:
        super().__init__(remedy)
        self.key = key

    def within(self, at: Key, table: object) -> "Mistake":
        """Place the error in the table at `at`. Its key may reach further down, with dots."""
        for part in (parts := self.key.split(".")):
            table = table.get(part) if isinstance(table, dict) else None
        return Mistake((*at, *parts), table, str(self))


class Mistake(NamedTuple):
    """A key, the value found there (None if it is missing) and what is allowed."""

    key: Key
    value: object
    remedy: str

    def __str__(self) -> str:
        key = "".join(_key_part(part) for part in self.key).removeprefix(".")
        if self.value is None or isinstance(self.value, dict):
            return f"{key}: {self.remedy}"
        text = json.dumps(self.value, default=str, ensure_ascii=False)
        if re.search(r"(?i)pas+w|pwd|pass$|secret|token|credential", key) or re.search(r"://.*@", text):
            text = "(hidden)"
        return f"{key} = {text if len(text) <= 70 else text[:67] + '...'}: {self.remedy}"


class SettingsError(InputError):
    """All the mistakes found in one source."""

    def __init__(self, source: object, mistakes: Iterable[Mistake]) -> None:
        self.mistakes = list(mistakes)
        count = f"{len(self.mistakes)} mistake{'s' * (len(self.mistakes) != 1)}"
        super().__init__("\n  ".join([f"{source} has {count}:", *map(str, self.mistakes)]))


def parse(model: type[S], table: object, source: object, *, at: Key = (), folder: Path = Path()) -> S:
    """Validate `table`, which stands at key `at` of `source`. Relative paths start at `folder`."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        raise SettingsError(source, _explain(model, error.errors(), at)) from None


@contextmanager
def collecting(mistakes: list[Mistake]) -> Iterator[None]:
    """Add the mistakes raised in the block to a list, so that checking can go on."""
    try:
        yield
    except SettingsError as error:
        mistakes.extend(error.mistakes)


def as_span(value: object) -> tuple[float, float]:
    """Validate `[low, high]`."""
    match value:
        case [int() | float() as low, int() | float() as high] if bool not in (type(low), type(high)):
            if low < high and abs(low) + abs(high) < 1e300 and math.isfinite(high - low):
                return float(low), float(high)
    raise ValueError("must be [low, high]: two finite numbers, the first below the second")


def _as_path(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str) or not value or re.search(r"[\x00-\x1f]", value):
        raise ValueError("must be a path in quotes (single quotes, if it has backslashes)")
    folder: Path = (info.context or {}).get("folder", Path())
    try:
        return folder / Path(value).expanduser()
    except RuntimeError:
        raise ValueError(
            'names a home folder that does not exist; write "~/" for your own, or "./~" for a tilde'
        ) from None


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("must be above or below zero")
    return value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
NonZero = Annotated[float, AfterValidator(_not_zero)]
Span = Annotated[tuple[float, float], BeforeValidator(as_span)]
RelativePath = Annotated[Path, PlainValidator(_as_path)]

_REMEDIES = {
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "string_type": "must be text in quotes",
    "bool_type": "must be true or false, without quotes",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list in square brackets",
}


def _explain(model: type[Settings], errors: Sequence[ErrorDetails], at: Key) -> Iterator[Mistake]:
    # A misspelt key is one mistake, not an unknown key and a missing one.
    misspelt = {
        (*error["loc"][:-1], closest(error["loc"][-1], list(_fields(model, error["loc"][:-1]))))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    for error in errors:
        key, value = tuple(part for part in error["loc"] if part != "[key]"), error["input"]
        cause = error.get("ctx", {}).get("error")
        if error["type"] == "extra_forbidden":
            yield Mistake(at + key, value, f"unknown key; {choose_from(key[-1], list(_fields(model, key[:-1])))}")
        elif error["type"] == "missing":
            if key not in misspelt:
                meaning = getattr(_fields(model, key[:-1]).get(str(key[-1])), "description", None)
                yield Mistake(at + key, None, f"is missing: {meaning}" if meaning else "is missing")
        elif isinstance(cause, SettingError):
            yield cause.within(at + key, value)
        else:
            plain = re.sub(r"^\w+ should", "must", error["msg"]).replace("'", '"').replace(" after validation", "")
            yield Mistake(at + key, value, str(cause) if cause else _REMEDIES.get(error["type"], plain))


def _fields(model: type[Settings], key: Key) -> dict[str, Any]:
    """Return the fields of the table found at `key`."""
    kind: Any = model
    for part in key:
        is_table = isinstance(kind, type) and issubclass(kind, BaseModel)
        kind = kind.model_fields[part].annotation if is_table else get_args(kind)[-1]
        while get_origin(kind) not in (None, dict, list):
            kind = get_args(kind)[0]
    return dict(kind.model_fields)


def _key_part(part: str | int) -> str:
    if isinstance(part, int):
        return f"[{part}]"
    return "." + (part if re.fullmatch(r"[\w-]+", part) else json.dumps(part, ensure_ascii=False))
