"""Chao's design equations and analogue-computer simulation (1972), as they were run.

The matrices belong to no reactor and the simulated reaction absorbs heat. Both are kept, to meet the thesis's figures.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.control.blocks.lq import riccati

DURATION_S = 600
"""It is integrated in steps of one second."""

_A = np.array([[-0.35, 0.37], [0.58, -1.0]])
_B = np.array([[0.0], [-0.11]])
_G = _B @ _B.T / 2
_LOAD = np.array([0.03, 0.0])
_CONTROLLED = np.array([1.0, 0.0])


class Alphas(NamedTuple):
    a11: float
    a12: float
    a22: float
    a23: float
    a24: float


class Betas(NamedTuple):
    """The thesis's beta21, beta26 and beta27."""

    proportional: float
    integral: float = 0.0
    derivative: float = 0.0


def _cost(*weights: float, a: Array = _A) -> Array:
    return 2 * riccati(a, _B, np.diag(weights), np.eye(1))


@cache
def reference(weight: float, a11: float = _A[0, 0]) -> Alphas:
    """Design the optimal reference for K1 = K2 = `weight`."""
    a = np.array([[a11, _A[0, 1]], _A[1]])
    s = _cost(weight, weight, a=a)
    closed = (a - _G @ s).T
    setpoint, load = np.linalg.solve(closed, 2 * weight * _CONTROLLED), np.linalg.solve(closed, -s @ _LOAD)
    return Alphas(s[0, 0], s[0, 1], s[1, 1], setpoint[1], load[1])


def p_action(k3: float) -> Betas:
    return Betas(_cost(k3, 0)[0, 1])


def pi_action(k3: float, eps: float) -> Betas:
    from scipy.optimize import fsolve  # slow to import

    def residuals(unknowns: Array) -> Array:
        s, w = unknowns[:4].reshape(2, 2), unknowns[4:]
        quadratic = s @ _A + _A.T @ s - s @ _G @ s + np.outer(w + 2 * k3 * _CONTROLLED, _CONTROLLED)
        return np.append(quadratic, (_A.T - s @ _G) @ w + eps)

    root = fsolve(residuals, np.append(_cost(k3, 0), [0, 0]))
    return Betas(root[2], root[5])


def pid_action(k3: float, eps: float) -> Betas:
    w = np.linalg.solve(_A.T, np.full(2, -eps))
    s = np.linalg.solve(_A.T, -w - 2 * k3 * _CONTROLLED)
    return Betas(s[1], w[1], np.linalg.solve(_A.T, -s)[1])


class Case(NamedTuple):
    flow: float = 1.0
    """A multiple of the usual feed flow."""
    activity: float = 1.0
    """The catalyst's, at the end of the run."""
    start_concentration: float = 0.135
    start_temperature: float = 33.0
    weight: float = 8.0
    setpoint: float = 0.09
    feed: float = 1.0
    known_feed: float = 1.0
    """The feed's concentration as the model and the law have it."""
    exothermic: bool = False
    integral_factor: float = 0.1
    """The computer's integrator ran in machine time, ten times too slowly."""
    alpha12: bool = False
    """Use the coefficient that the law calls for, where the thesis used alpha11."""


class Runs(NamedTuple):
    """Concentrations, with a row for each second and a column for each run."""

    model: Array
    plant: Array

    @property
    def error(self) -> Array:
        return self.model - self.plant


def simulate(runs: Sequence[tuple[Case, Betas | None]]) -> Runs:
    """Integrate all the runs side by side. One without betas is under the unadapted law."""
    cases = [case for case, _ in runs]
    flow, activity, c0, t0, _, setpoint, feed, known_feed, exothermic, integral_factor, alpha12 = np.array(cases).T
    a11, a12, a22, a23, a24 = np.array([reference(case.weight) for case in cases]).T
    proportional, integral, derivative = np.array([betas or Betas(0.0) for _, betas in runs]).T
    unadapted = np.array([betas is None for _, betas in runs])
    on_concentration, feedforward = np.where(alpha12, a12, a11), a23 * (setpoint - 0.09) + a24 * (known_feed - 1)
    heating, bias = np.where(exothermic, 18.5, -18.5), np.where(exothermic, 0.1935, -0.753)

    def law(c: Array, t: Array) -> Array:
        return np.asarray(-0.055 * (on_concentration * (c - 0.09) + a22 * (t - 30) / 100 + feedforward))

    def uncooled(c: Array, t: Array, flow: Array | float, activity: Array | float, feed: Array) -> tuple[Array, Array]:
        reacting = activity * 0.0314 * np.exp(24000 / 1.987 * (1 / 303 - 1 / (273 + t))) * c
        return 0.0031 * flow * (feed - c) - reacting, 0.0031 * flow * (20 - t) + heating * reacting - 0.11 * bias

    def slopes(time_s: float, state: Array) -> Array:
        cr, tr, c, t, total = state
        dcr, dtr = uncooled(cr, tr, 1.0, 1.0, known_feed)
        dc, dt = uncooled(c, t, flow, activity ** (time_s / DURATION_S), feed)
        m = law(cr, tr)
        correction = proportional * (cr - c) + integral_factor * integral * total + 10 * derivative * (dcr - dc)
        u = np.where(unadapted, law(c, t), m + 0.055 * correction)
        return np.array([dcr, dtr - 0.11 * m, dc, dt - 0.11 * u, cr - c])

    states = [np.array([c0, t0, c0, t0, np.zeros(len(runs))])]
    for time_s in range(DURATION_S):
        k1 = slopes(time_s, state := states[-1])
        k2 = slopes(time_s + 0.5, state + k1 / 2)
        k3 = slopes(time_s + 0.5, state + k2 / 2)
        states.append(state + (k1 + 2 * k2 + 2 * k3 + slopes(time_s + 1, state + k3)) / 6)
    history = np.array(states)
    return Runs(history[:, 0], history[:, 2])
