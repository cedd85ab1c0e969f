"""The file of a reduced model: x' = a x + b u, y = c x + d u, per second, with u and y counted from rest."""

import hashlib
import json
import math
import re
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.common.files import read_text
from bumpless.common.settings import RelativePath, SettingError, Settings, SettingsError, parse
from bumpless.control.blocks.filters import clip

VERSION = 1
MAX_BYTES = 10_000_000
MAX_SIZE = 200
"""Of states, of inputs and of outputs."""

_MARGIN = 0.002
_MOST_MISTAKES = 5

Matrix = list[list[float]]


class Variable(Settings):
    """An input or an output. A model holds its deviation from rest or, if it has bounds, that of its logit."""

    name: str = Field(min_length=1)
    unit: str = ""
    rest: float
    bounds: list[float] | None = Field(default=None, min_length=2, max_length=2)

    @model_validator(mode="after")
    def _rests_inside(self) -> Self:
        if self.bounds and not self.bounds[0] < self.rest < self.bounds[1]:
            raise SettingError("bounds", "must be [low, high], with rest between them")
        return self

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def slope(self) -> float:
        """The deviation for each unit of the value, at rest."""
        return 1 / (self.rest - self.bounds[0]) + 1 / (self.bounds[1] - self.rest) if self.bounds else 1.0

    def deviation(self, value: float) -> float:
        """Noise can take a reading to a bound, where the logit is infinite, so it is kept a little way inside."""
        if not self.bounds:
            return value - self.rest
        low, high = self.bounds
        margin = min(_MARGIN * (high - low), (self.rest - low) / 10, (high - self.rest) / 10)
        value = clip(value, low + margin, high - margin)
        return math.log((value - low) / (high - value) * (high - self.rest) / (self.rest - low))

    def value(self, deviation: ArrayLike) -> Array:
        if not self.bounds:
            return np.add(self.rest, deviation, dtype=np.float64)
        low, high = self.bounds
        logit = np.add(math.log((self.rest - low) / (high - self.rest)), deviation)
        return np.asarray(low + (high - low) * (1 + np.tanh(logit / 2)) / 2)


class Projection(Settings):
    """With the plant's equations z' = f(z, u), this gives the nonlinear model x' = into f(offset + back x, u)."""

    offset: list[float]
    back: Matrix
    into: Matrix


class ReducedModel(Settings):
    version: int = Field(description=f"the format's version, {VERSION}")
    origin: str = ""
    stable: bool = Field(description="the verdict on the model")
    inputs: list[Variable] = Field(min_length=1, max_length=MAX_SIZE)
    outputs: list[Variable] = Field(min_length=1, max_length=MAX_SIZE)
    a: Matrix = Field(min_length=1, max_length=MAX_SIZE)
    b: Matrix
    c: Matrix
    d: Matrix
    projection: Projection | None = None

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        n, inputs, outputs = len(self.a), len(self.inputs), len(self.outputs)
        shapes = [
            ("a", self.a, n, n),
            ("b", self.b, n, inputs),
            ("c", self.c, outputs, n),
            ("d", self.d, outputs, inputs),
        ]
        if self.projection:
            full = len(self.projection.offset)
            shapes += [("projection.back", self.projection.back, full, n)]
            shapes += [("projection.into", self.projection.into, n, full)]
        for key, matrix, rows, columns in shapes:
            if [len(row) for row in matrix] != [columns] * rows:
                raise SettingError(key, f"must have {rows} rows of {columns} numbers")
        for key, variables in (("inputs", self.inputs), ("outputs", self.outputs)):
            if len({each.name for each in variables}) < len(variables):
                raise SettingError(key, "must not use a name twice")
        if any(each.bounds for each in self.inputs):
            raise SettingError("inputs", "cannot have bounds")
        return self

    def digest(self) -> str:
        """Return a fingerprint of the model, which the file's place, layout and origin have no part in."""
        content = json.dumps(self.model_dump(exclude={"origin"}, exclude_defaults=True), sort_keys=True)
        return "sha256:" + hashlib.sha256(content.encode()).hexdigest()


def read_model(path: Path) -> ReducedModel:
    text = read_text(path, MAX_BYTES)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply to be read.") from error
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    if not isinstance(document, dict) or "version" not in document:
        raise InputError(f"{path} is not a model: it has no version. Make one with: bumpless reduce")
    if isinstance(version := document["version"], int) and version != VERSION:
        raise InputError(f"{path} has version {version}, but this release reads only {VERSION}.")
    try:
        return parse(ReducedModel, document, path)
    except SettingsError as error:
        if len(error.mistakes) <= _MOST_MISTAKES:
            raise
        raise InputError("\n".join([*str(error).split("\n")[: 1 + _MOST_MISTAKES], "  ..."])) from None


def write_model(model: ReducedModel, path: Path) -> None:
    text = json.dumps(model.model_dump(exclude_none=True), indent=1)
    rows_in_line = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(rows_in_line + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if repeated := [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]:
        raise ValueError(f"the key {repeated[0]!r} stands twice")
    return dict(pairs)


def _as_model(value: object, info: ValidationInfo) -> ReducedModel:
    try:
        return read_model(TypeAdapter(RelativePath).validate_python(value, context=info.context))
    except InputError as error:
        raise ValueError(str(error).replace("\n", "\n  ")) from None


ModelFile = Annotated[ReducedModel, PlainValidator(_as_model), PlainSerializer(ReducedModel.digest)]
"""A setting that names a model's file. It is dumped as the digest, so a checkpoint belongs to the model's content."""
