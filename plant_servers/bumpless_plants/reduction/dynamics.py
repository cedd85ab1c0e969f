"""A plant's equations, and the three things that can be done to them in any order: stabilise, reduce and linearise.

Each form has a state x, which stands for the plant's state `offset + back x`, and inputs u that count from rest. The
inputs v belong to the device's own loops, and stay at rest until `stabilised` closes those.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.control.blocks.statespace import discretise
from bumpless_plants.models.numerics import Function, jacobian

_MOST_STEPS = 20_000
"""A solver that needs more steps than this while the inputs stand still is following a model that has blown up."""
_DIVERGED = 1e3


class Basis(NamedTuple):
    """A state z is taken to be `offset + back x`, with x = `into (z - offset)`."""

    offset: Array
    back: Array
    into: Array


class Course(NamedTuple):
    """The inputs of a run. Each row is held for one step, at the end of which the state is sampled."""

    step_s: float
    inputs: Array

    @property
    def time_s(self) -> Array:
        return self.step_s * np.arange(1.0, len(self.inputs) + 1)


@dataclass(frozen=True)
class Linear:
    """x' = a x + b u + by_loops v, where the loops would set v = loop_gain x."""

    a: Array
    b: Array
    by_loops: Array
    loop_gain: Array
    offset: Array
    back: Array

    def stabilised(self) -> "Linear":
        return replace(self, a=self.a + self.by_loops @ self.loop_gain, by_loops=0 * self.by_loops)

    def reduced(self, basis: Basis) -> "Linear":
        """Project the deviations from rest, for which the basis's own offset has no meaning."""
        _, back, into = basis
        a, b, by_loops = into @ self.a @ back, into @ self.b, into @ self.by_loops
        return Linear(a, b, by_loops, self.loop_gain @ back, self.offset, self.back @ back)

    def linearised(self) -> "Linear":
        return self

    def run(self, course: Course) -> Array:
        """Return the plant's state at each sample."""
        return self.offset + respond(self.a, self.b, course) @ self.back.T


@dataclass(frozen=True)
class Nonlinear:
    """x' = slopes(x, u, v), where the loops would set v = loops(x)."""

    slopes: Callable[[Array, Array, Array], Array]
    loops: Function
    start: Array
    input_sizes: Array
    lift: Function = lambda state: state
    """Gives the plant's state for a state, or for each row of several."""

    def stabilised(self) -> "Nonlinear":
        return replace(self, slopes=lambda x, u, _: self.slopes(x, u, self.loops(x)))

    def reduced(self, basis: Basis) -> "Nonlinear":
        """Project the equations, by Galerkin's method."""
        offset, back, into = basis
        return Nonlinear(
            lambda x, u, v: into @ self.slopes(offset + back @ x, u, v),
            lambda x: self.loops(offset + back @ x),
            into @ (self.start - offset),
            self.input_sizes,
            lambda x: self.lift(offset + x @ back.T),
        )

    def linearised(self) -> Linear:
        x, u, v = self.start, 0 * self.input_sizes, self.loops(self.start)
        return Linear(
            jacobian(lambda x: self.slopes(x, u, v), x),
            jacobian(lambda share: self.slopes(x, share * self.input_sizes, v), u) / self.input_sizes,
            jacobian(lambda v: self.slopes(x, u, v), v),
            jacobian(self.loops, x),
            self.lift(x),
            jacobian(self.lift, x),
        )

    def run(self, course: Course, tolerance: float = 1e-7) -> Array:
        """Return the plant's state at each sample. From where the model diverges, it is NaN."""
        states = np.full((len(course.inputs), len(self.start)), np.nan)
        changes = np.flatnonzero(np.diff(course.inputs, axis=0).any(axis=1)) + 1
        state = self.start
        for rows, inputs in zip(np.split(states, changes), course.inputs[[0, *changes]], strict=True):
            try:
                with np.errstate(all="ignore"):
                    self._fill(rows, state, inputs, course.step_s, tolerance)
            except (ArithmeticError, ValueError):
                break  # the state has left the region in which the plant's equations mean anything
            if np.isnan(state := rows[-1]).any():
                break
        return self.lift(states)

    def _fill(self, rows: Array, state: Array, inputs: Array, step_s: float, tolerance: float) -> None:
        from scipy.integrate import LSODA  # slow to import

        time_s, done = step_s * np.arange(1, len(rows) + 1), 0
        resting, size = self.loops(self.start), abs(self.lift(self.start)).max() or 1.0
        solver = LSODA(
            lambda _, x: self.slopes(x, inputs, resting), 0, state, time_s[-1], rtol=tolerance, atol=tolerance / 100
        )
        for _ in range(_MOST_STEPS):
            if solver.status != "running" or solver.step() or not abs(self.lift(solver.y)).max() < _DIVERGED * size:
                return
            if (reached := int(np.searchsorted(time_s, solver.t, "right"))) > done:
                rows[done:reached], done = solver.dense_output()(time_s[done:reached]).T, reached


def respond(a: Array, b: Array, course: Course) -> Array:
    """Return the state of x' = a x + b u at each sample, exactly. One that overflows ends as infinity or NaN."""
    states, state = np.empty((len(course.inputs), len(a))), np.zeros(len(a))
    with np.errstate(all="ignore"):
        stepped, driven = discretise(a, b, course.step_s)
        for index, push in enumerate(course.inputs @ driven.T):
            states[index] = state = stepped @ state + push
    return states
