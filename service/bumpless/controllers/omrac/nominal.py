"""What a controller may ask of a nominal model of its plant, and the linear one."""

from collections.abc import Sequence
from typing import Annotated, Protocol, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import SettingError, Settings
from bumpless.control.blocks.statespace import discretise
from bumpless.control.contract import Ports, Wiring


def _as_rows(value: object) -> object:
    return [[value]] if isinstance(value, int | float) else value


Matrix = Annotated[list[list[float]], BeforeValidator(_as_rows)]
"""A list of rows. A lone number stands for a matrix of one element."""


def require_shape(key: str, rows: Sequence[Sequence[float]], height: int, width: int) -> None:
    if len(rows) != height or any(len(row) != width for row in rows):
        raise SettingError(key, f"must be {height} by {width}, as a list of rows")


class NominalModel(Protocol):
    """A plant as it is believed to be, in engineering units and seconds.

    The loop's measurements are the model's states, the controlled ones first, and then its `extras`, such as loads.
    Its inputs are *efforts*: each is an output of the loop times a leverage, as a heat duty is a flow times a
    temperature rise.
    """

    a: Array
    b: Array
    """With `a`, the linearisation at the design point."""
    design_effort: Array

    def rest(self, controlled: Array, extras: Array) -> tuple[Array, Array]:
        """Return the state and the effort that hold the controlled states at these values."""

    def advance(self, state: Array, effort: Array, extras: Array) -> Array:
        """Return the state one period later."""

    def reach(self, state: Array) -> tuple[Array, Array]:
        """Return the least and the most effort that the outputs' ranges allow in this state."""

    def leverage(self, extras: Array) -> Array:
        """Return the effort that one unit of each output now gives. It is above zero."""


class LinearSettings(Settings):
    """x' = a x + b u + d w, in deviations from a point of rest."""

    controlled: list[str] = Field(default=["pv"], min_length=1)
    observed: list[str] = Field(default=[])
    loads: list[str] = Field(default=[])
    outputs: list[str] = Field(default=["op"], min_length=1)
    a: Matrix = Field(description="a row and a column for each state, controlled then observed, in 1/s")
    b: Matrix = Field(description="a row for each state and a column for each output")
    d: Matrix | None = None
    rest: dict[str, float] = Field(default={})

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        names = [*self.controlled, *self.observed, *self.loads, *self.outputs]
        if repeated := [name for name in names if names.count(name) > 1]:
            key = next(
                key for key in ("outputs", "loads", "observed", "controlled") if repeated[0] in getattr(self, key)
            )
            raise SettingError(key, f"repeats the name {repeated[0]}")
        if unknown := [name for name in self.rest if name not in names]:
            raise SettingError("rest", f"names {unknown[0]}, which is none of {', '.join(names)}")
        states = len(self.controlled) + len(self.observed)
        require_shape("a", self.a, states, states)
        require_shape("b", self.b, states, len(self.outputs))
        require_shape("d", self.d or [[]] * states, states, len(self.loads))
        if len(self.controlled) > len(self.outputs):
            raise SettingError("controlled", "cannot name more states than there are outputs to hold them")
        return self

    def ports(self) -> Ports:
        return Ports(tuple(self.controlled), (*self.observed, *self.loads), tuple(self.outputs))


class LinearModel:
    """A nominal model whose efforts are the outputs themselves, and whose extras are measured loads."""

    def __init__(self, settings: LinearSettings, wiring: Wiring) -> None:
        self.a, self.b = np.array(settings.a), np.array(settings.b)
        self._d = np.array(settings.d or [[]] * len(self.a))
        self._state, self.design_effort, self._load = (
            np.array([settings.rest.get(name, 0.0) for name in names])
            for names in (settings.controlled + settings.observed, settings.outputs, settings.loads)
        )
        self._reach = np.array([each.low for each in wiring.outputs]), np.array([each.high for each in wiring.outputs])
        with np.errstate(all="ignore"):
            self._stepped = discretise(self.a, np.hstack([self.b, self._d]), wiring.period_s)
        free = np.hstack([self.a[:, len(settings.controlled) :], self.b])
        if np.linalg.matrix_rank(free) < len(self.a):
            raise SettingError("linear", "has no steady state for a new setpoint: the outputs cannot hold it")
        self._balance = np.linalg.pinv(free)

    def rest(self, controlled: Array, extras: Array) -> tuple[Array, Array]:
        held = len(controlled)
        drift = self.a[:, :held] @ (controlled - self._state[:held]) + self._d @ (extras - self._load)
        others, effort = np.split(-self._balance @ drift, [len(self.a) - held])
        return np.concatenate([controlled, self._state[held:] + others]), self.design_effort + effort

    def advance(self, state: Array, effort: Array, extras: Array) -> Array:
        a, b = self._stepped
        inputs = np.concatenate([effort - self.design_effort, extras - self._load])
        return np.asarray(self._state + a @ (state - self._state) + b @ inputs)

    def reach(self, state: Array) -> tuple[Array, Array]:
        return self._reach

    def leverage(self, extras: Array) -> Array:
        return np.ones(len(self.design_effort))
