"""The ways to reduce a plant, and the judgement of what comes out."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.common.rounding import significant
from bumpless.common.suggestions import choose_from
from bumpless.controllers.reduced_lq.model import Projection, ReducedModel
from bumpless_plants.reduction.balancing import System, balancing_change, residualise
from bumpless_plants.reduction.dynamics import Basis, Linear, Nonlinear, respond
from bumpless_plants.reduction.patterns import fit_pattern
from bumpless_plants.reduction.subject import Subject

METHODS = ("truncation", "residualisation", "pod", "pod-raw", "pdp")
STEPS = tuple(",".join(each) for some in (("S", "R"), ("S", "Lin", "R")) for each in permutations(some))
"""Stabilise (close the device's loops), reduce and linearise, from left to right."""

_BALANCED = METHODS[:2]
_USUAL_ORDER = 15


@dataclass(frozen=True)
class Reduction:
    subject: Subject
    method: str
    steps: str
    basis: Basis
    singular_values: Array
    """What each state that could have been kept is worth. A pattern has none."""
    dynamics: Linear | Nonlinear
    system: System
    """The linear form. That of a nonlinear model is the projection of the plant's own."""

    @property
    def growth_per_s(self) -> float:
        """The real part of the linear form's rightmost pole."""
        return float(np.linalg.eigvals(self.system.a).real.max())

    @property
    def diverged(self) -> bool:
        return not all(np.isfinite(each).all() for each in self.responses.values())

    @property
    def stable(self) -> bool:
        return self.growth_per_s < 0 and not self.diverged

    @cached_property
    def expected(self) -> Array:
        """The full plant's outputs on the test run."""
        return self._read(self.subject.truth)

    @cached_property
    def responses(self) -> dict[str, Array]:
        """The outputs on the test run: of the nonlinear model, if it is one, and of the linear form."""
        (a, b, c, d), course = self.system, self.subject.test
        with np.errstate(all="ignore"):
            rows = c @ respond(a, b, course).T + d @ course.inputs.T
            linear = np.transpose([each.value(row) for each, row in zip(self.subject.outputs, rows, strict=True)])
        if isinstance(self.dynamics, Linear):
            return {"linear": linear}
        return {"nonlinear": self._read(self.dynamics.run(course)), "linear": linear}

    def model(self) -> ReducedModel:
        a, b, c, d = map(_rounded, self.system)
        offset, back, into = map(_rounded, self.basis)
        return ReducedModel(
            version=1,
            origin=f"{self.subject.name}, by {self.method} in the steps {self.steps}",
            stable=self.stable,
            inputs=self.subject.inputs,
            outputs=self.subject.outputs,
            a=a.tolist(),
            b=b.tolist(),
            c=c.tolist(),
            d=d.tolist(),
            projection=None
            if isinstance(self.dynamics, Linear)
            else Projection(offset=offset.tolist(), back=back.tolist(), into=into.tolist()),
        )

    def _read(self, states: Array) -> Array:
        unknown = np.full(len(self.subject.outputs), np.nan)
        return np.array([unknown if np.isnan(state).any() else self.subject.read(state) for state in states])


def reduce_plant(subject: Subject, method: str, order: int | None = None, steps: str | None = None) -> Reduction:
    """By default the order is 15, or all that there is, and only the balanced methods linearise."""
    if method not in METHODS:
        raise InputError(f"The method {method!r} {choose_from(method, list(METHODS))}")
    steps = _spelled(steps or ("S,Lin,R" if method in _BALANCED else "S,R"))
    if method == "residualisation" and steps not in ("S,Lin,R", "Lin,S,R"):
        raise InputError("Only a stable linear model can be residualised: the steps must be S,Lin,R or Lin,S,R.")
    whole, values = _whole_basis(subject, method)
    most = len(whole.into)
    order = min(_USUAL_ORDER, most) if order is None else order
    if not 1 <= order <= most:
        allowed = f"from 1 to {most}" if most > 1 else "1"
        raise InputError(f"For {subject.name} and {method} the order must be {allowed}, not {order}.")
    basis = Basis(whole.offset, whole.back[:, :order], whole.into[:order])

    dynamics: Linear | Nonlinear = subject.open
    for step in steps.split(","):
        if step == "R":
            dynamics = dynamics.reduced(basis)
        else:
            dynamics = dynamics.stabilised() if step == "S" else dynamics.linearised()
    if method == "residualisation":
        system = residualise(subject.system(subject.linear.reduced(whole)), order)
        dynamics = replace(subject.linear.reduced(basis), a=system.a, b=system.b)
    else:
        system = subject.system(dynamics if isinstance(dynamics, Linear) else subject.linear.reduced(basis))
    return Reduction(subject, method, steps, basis, values, dynamics, system)


def pod(snapshots: Array, offset: Array) -> tuple[Basis, Array]:
    """Return the proper orthogonal modes of some states, one in each row, and their singular values."""
    _, values, modes = np.linalg.svd(snapshots - offset, full_matrices=False)
    return Basis(offset, modes.T, modes), values


def _whole_basis(subject: Subject, method: str) -> tuple[Basis, Array]:
    rest = subject.rest
    if method in _BALANCED:
        # Counted in usual steps and in spans, no signal outweighs another merely by its unit.
        a, b, c, d = subject.system(subject.linear)
        into, back, hankel = balancing_change(
            System(a, b * subject.open.input_sizes, c / subject.output_sizes[:, None], d)
        )
        if not len(hankel):
            raise InputError(f"These inputs of {subject.name} move none of its outputs.")
        return Basis(rest, back, into), hankel
    if method != "pdp":
        return pod(subject.snapshots, rest if method == "pod" else 0 * rest)
    if (stages := subject.equations.stages) < 4:
        raise InputError(f"A pattern needs a profile of four stages or more, which {subject.name} does not have.")
    pattern = np.concatenate([fit_pattern("wave", rest[:stages]).profile, rest[stages:]])
    pattern /= np.linalg.norm(pattern)
    return Basis(0 * rest, pattern[:, None], pattern[None]), np.empty(0)


def _spelled(steps: str) -> str:
    spelled = ",".join(re.findall(r"[^,\s]+", steps.title()))
    if spelled not in STEPS:
        raise InputError(f"The steps {steps!r} must be one of: {' '.join(STEPS)} (stabilise, linearise, reduce).")
    return spelled


def _rounded(values: Array) -> Array:
    """Keep ten digits, which is more than the differences that gave them can vouch for."""
    return np.reshape([significant(value, 10) for value in values.flat], values.shape)
