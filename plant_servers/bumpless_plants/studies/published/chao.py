"""The tables of Chao's thesis (1972): the coefficients, the complete simulation and the partial one.

Where `expected` is not the published figure, it comes from an independent implementation of the same equations.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.plots import Curve, Figure, Panel
from bumpless.controllers.omrac.design import adaptivity
from bumpless_plants.studies.published.chao_model import (
    DURATION_S,
    Betas,
    Case,
    p_action,
    pi_action,
    pid_action,
    reference,
    simulate,
)
from bumpless_plants.studies.published.check import Check

K3 = (100, 200, 500, 1000)
G4 = Case(flow=1.1, activity=0.8)
"""The thesis's usual upset: 10 % more feed, and a catalyst that decays to 0.8."""

Numbers = Sequence[float]


class Outcome(NamedTuple):
    ise: Array
    """Of the unadapted law in each case, as the thesis gives it: 100 times the integral in (mol/L)^2 s."""
    final: Array
    """The concentration at which the unadapted law ends, in each case."""
    psi: Array
    """The adaptivity of each correction in each case, in percent."""


def _outcome(cases: Sequence[Case], corrections: Sequence[Betas]) -> Outcome:
    runs = simulate([(case, betas) for case in cases for betas in (None, *corrections)])
    error = runs.error.reshape(-1, len(cases), 1 + len(corrections))
    ise = 100 * np.asarray(np.trapezoid(error[:, :, 0] ** 2, axis=0))
    return Outcome(ise, runs.plant[-1, :: 1 + len(corrections)], adaptivity(error[:, :, :1], error[:, :, 1:]).ravel())


def experiments() -> Iterator[Check | Figure]:
    yield from _coefficients()
    yield from _complete_simulation()
    yield from _partial_simulation()
    yield from _errata()
    yield from _figures()


def _coefficients() -> Iterator[Check]:
    a11, _, *others = reference(8)
    yield Check.near(
        "K1 = K2 = 8: alpha11, 22, 23, 24", [a11, *others], [51.2233, 14.4027, -28.4028, 3.6851], within=2e-4
    )
    for weight, alphas in ((4, [28.1372, 7.7681]), (15, [85.4628, 24.5025])):
        computed = reference(weight)
        yield Check.near(f"K1 = K2 = {weight}: alpha11, 22", [computed.a11, computed.a22], alphas, within=2e-4)
    gains = [p_action(k3).proportional for k3 in K3]
    yield Check.near("P, K3 = 100, 200, 500, 1000: beta21", gains, [99.50, 156.20, 273.67, 410.00], share=0.002)
    for k3, eps, published, expected in (
        (100, 1, [101.470, 1.667], None),
        (100, 4, [107.125, 6.542], None),
        (200, 1, [157.238, 1.215], None),
        (200, 4, [160.322, 4.836], None),
        (200, 8, [164.509, 9.709], [164.346, 9.604]),
        (200, 15, [170.909, 18.153], [171.176, 17.800]),
    ):
        name = f"PI, K3 = {k3}, eps = {eps}: beta21, 26"
        yield Check.near(name, pi_action(k3, eps)[:2], published, expected=expected, within=0.002)
    for k3, epsilon, betas in (
        (1, 0, [5.4653, 0, 54.4914]),
        (1, 2, [96.7316, 10.6352, 885.9122]),
        (3, 1, [62.0290, 5.3176, 579.1847]),
        (10, 0.12, [60.1289, 0.6382, 594.7995]),
    ):
        yield Check.near(
            f"PID, K3 = {k3}, eps = {epsilon}: beta21, 26, 27", pid_action(k3, epsilon), betas, within=2e-4
        )


def _complete_simulation() -> Iterator[Check]:
    def row(
        name: str,
        outcome: Outcome,
        ise: tuple[Numbers | float, Numbers | float],
        published: Numbers,
        independent: Numbers,
        points: float,
    ) -> Iterator[Check]:
        yield Check.near(f"{name}: unadapted ISE", outcome.ise.squeeze(), ise[0], expected=ise[1], share=0.01)
        yield Check.near(f"{name}: psi, %", outcome.psi, published, within=points)
        yield Check.near(f"{name}: psi, %, closely", outcome.psi, published, expected=independent, within=0.3)

    def start(concentration: float, temperature: float) -> Case:
        return G4._replace(start_concentration=concentration, start_temperature=temperature)

    p = [p_action(k3) for k3 in K3]
    for name, case, ise, published, independent, points in (
        ("1.1 F -10 %", Case(flow=0.9), (16.5, 12.1), (57.0, 77.8, 89.7, 94.8), (45.4, 66.8, 84.6, 91.8), 13),
        ("1.2 F -20 %", Case(flow=0.8), (65, 46.5), (55.4, 76.2, 89.5, 95.1), (43.3, 65.0, 83.7, 91.3), 13),
        ("1.3 F -30 %", Case(flow=0.7), (121, 98.7), (43.0, 68.6, 86.0, 91.7), (40.2, 62.4, 82.4, 90.7), 7),
        ("1.4 F -40 %", Case(flow=0.6), (178, 161), (30.9, 62.9, 83.1, 88.8), (36.0, 58.6, 80.5, 89.6), 7),
        ("2.1 F +10 %", Case(flow=1.1), (10.4, 12.5), (46.2, 69.2, 84.6, 92.3), (47.8, 68.8, 85.5, 92.2), 3),
        ("2.2 F +20 %", Case(flow=1.2), (38.5, 50.3), (44.9, 67.5, 85.7, 92.2), (48.4, 69.3, 85.7, 92.3), 5),
        ("3.1 a to 0.8", Case(activity=0.8), (0.55, 1.98), (25.5, 67.3, 92.7, 97.3), (33.0, 58.6, 80.4, 89.5), 13),
        ("3.2 a to 0.7", Case(activity=0.7), (3.1, 5.17), (29.0, 58.1, 83.9, 93.5), (33.5, 59.0, 80.7, 89.7), 5),
        ("3.3 a to 0.6", Case(activity=0.6), (8.6, 10.9), (31.4, 60.5, 83.7, 91.9), (34.0, 59.6, 81.0, 89.9), 5),
        ("4.1 F +10 %, a to 0.8", G4, (18.0, 25.4), (45.6, 68.9, 86.7, 92.8), (45.1, 67.2, 84.8, 91.9), 3),
        ("7.1 from (0.15, 28)", start(0.15, 28), (20.8, 25.1), (44.2, 67.3, 86.5, 92.8), (45.0, 67.4, 85.1, 92.1), 3),
        ("7.2 from (0.07, 27)", start(0.07, 27), (22.2, 25.1), (43.2, 67.6, 85.6, 91.9), (45.0, 67.5, 85.1, 92.1), 3),
        ("7.3 from (0.06, 34)", start(0.06, 34), (14.6, 25.5), (43.8, 68.5, 87.0, 93.2), (45.1, 67.0, 84.7, 91.8), 3),
    ):
        yield from row(name, _outcome([case], p), ise, published, independent, points)

    for name, action, k3, epsilons, published_ise, published, independent in (
        ("5.1 PI", pi_action, 100, (1, 2, 3, 4), 18.2, (65.9, 77.5, 82.4, 87.9), (62.9, 74.0, 81.0, 85.5)),
        ("5.2 PI", pi_action, 200, (2, 4, 8, 15), 17.8, (82.0, 88.2, 93.8, 96.6), (79.3, 86.2, 92.6, 95.9)),
        ("6.1 PID", pid_action, 1, (0.5, 1, 1.5, 2), 17.0, (40.0, 76.5, 88.2, 92.9), (40.5, 74.0, 85.8, 91.0)),
        ("6.2 PID", pid_action, 3, (0.5, 1, 1.5, 2), 17.0, (50.0, 80.6, 90.0, 94.1), (48.4, 76.3, 86.8, 91.6)),
    ):
        outcome = _outcome([G4], [action(k3, eps) for eps in epsilons])
        yield from row(f"{name}, K3 = {k3}", outcome, (published_ise, 25.4), published, independent, 5)

    k200 = [p_action(200)]
    outcome = _outcome([G4._replace(weight=weight) for weight in (4, 8, 15)], k200)
    ises = (28, 19.6, 11.6), (35.1, 25.4, 16.3)
    yield from row("8.1 K1 = K2 = 4, 8, 15", outcome, ises, (80.0, 71.4, 51.7), (76.3, 67.2, 48.7), 5)
    outcome = _outcome([G4._replace(setpoint=setpoint) for setpoint in (0.10, 0.08)], k200)
    yield from row("9.1 Cd = 0.10, 0.08", outcome, ((13.6, 18.3), (25.8, 25.0)), (64.7, 66.1), (67.5, 66.9), 5)
    outcome = _outcome([G4._replace(feed=feed, known_feed=feed) for feed in (0.9, 1.1)], k200)
    yield from row("10.1 C0 = 0.9, 1.1, known", outcome, ((16.4, 23.6), (21.2, 29.9)), (67.1, 67.8), (65.5, 68.6), 3)
    outcome = _outcome([G4._replace(feed=feed) for feed in (0.9, 1.1)], k200)
    yield from row("10.2 C0 = 0.9, 1.1, unknown", outcome, ((1.72, 54), (3.66, 68.9)), (58.1, 68.5), (62.4, 69.0), 5)


def _partial_simulation() -> Iterator[Check]:
    """A real tank and coil, with the reaction's heat computed and fed to a heater. The integral ran in real time."""
    p, rig = [p_action(k3) for k3 in K3], Case(exothermic=True, integral_factor=1)
    rig_g4 = rig._replace(flow=G4.flow, activity=G4.activity)
    for name, case, ise, final, published, independent in (
        ("3.1 a to 0.8", rig._replace(activity=0.8), 3.80, 0.101, (37, 45, 81, 90), (45, 69, 87, 93)),
        ("3.3 a to 0.6", rig._replace(activity=0.6), 16.5, 0.119, (43, 53, 72, 88), (47, 71, 87, 94)),
        ("4.1 F +10 %, a to 0.8", rig_g4, 5.80, 0.103, (50, 61, 75, 88), (41, 67, 85, 92)),
    ):
        outcome = _outcome([case], p)
        yield Check.near(f"rig {name}: unadapted ISE", outcome.ise[0], ise, share=0.25)
        yield Check.near(f"rig {name}: final C, mol/L", outcome.final[0], final, within=0.003)
        yield Check.near(f"rig {name}: psi, %", outcome.psi, published, expected=independent, within=1)

    # In these two the rig's bias was reset until it agreed with the endothermic simulation.
    for name, case, published in (
        ("2.1 F +10 %", Case(flow=1.1), (40, 68, 82, 89)),
        ("4.2 F +10 %, a to 0.8", G4, (40, 60, 83, 93)),
    ):
        rises = bool(np.all(np.diff(_outcome([case], p).psi) > 0))
        yield Check.near(f"rig {name}: psi rises with K3", rises, ", ".join(map(str, published)), expected=1)

    pi = [pi_action(100, eps) for eps in (0.2, 0.4, 0.6, 0.8, 1)]
    for name, case in (("exothermic", rig_g4), ("endothermic", rig_g4._replace(exothermic=False))):
        yield Check.near(f"rig 5.2 PI, {name}: psi, %", _outcome([case], pi).psi, (70, 82, 88, 91, 94), within=6)


def _errata() -> Iterator[Check]:
    """Show what each mistake of the thesis does to its figures."""
    printed = reference(8, a11=-0.345).a11
    yield Check.near("alpha11 with the printed a11 = -0.345", printed, 51.2233, expected=52.60, within=0.005)
    ise = _outcome([Case(flow=0.9, exothermic=True)], []).ise[0]
    yield Check.near("1.1 with an exothermic reaction: unadapted ISE", ise, 16.5, expected=0.61, share=0.01)
    psi = _outcome([G4._replace(weight=weight, alpha12=True) for weight in (4, 8, 15)], [p_action(200)]).psi
    yield Check.near("8.1 with alpha12 in the law: psi, %", psi, (80.0, 71.4, 51.7), expected=(82, 80, 77), within=1)
    psi = _outcome([G4._replace(integral_factor=1)], [pi_action(100, eps) for eps in (1, 2, 3, 4)]).psi
    name = "5.1 with the integral in real time: psi, %"
    yield Check.near(name, psi, (65.9, 77.5, 82.4, 87.9), expected=[95] * 4, within=1.5)
    ends = simulate([(Case(setpoint=setpoint), None) for setpoint in (0.10, 0.08)]).model[-1]
    yield Check.near("9.1 where the model ends, mol/L", ends, (0.10, 0.08), expected=(0.0924, 0.0866), within=1e-4)


def _figures() -> Iterator[Figure]:
    actions = {
        "P": {f"K3 = {k3}": p_action(k3) for k3 in K3},
        "PI": {f"eps = {eps}": pi_action(100, eps) for eps in (1, 2, 3, 4)},
        "PID": {f"eps = {eps}": pid_action(1, eps) for eps in (0.5, 1, 1.5, 2)},
    }
    time_s = np.arange(DURATION_S + 1)

    def panel(label: str, case: Case, corrections: dict[str, Betas]) -> Panel:
        laws = {"unadapted": None, **corrections}
        runs = simulate([(case, betas) for betas in laws.values()])
        curves = [Curve(name, time_s, plant) for name, plant in zip(laws, runs.plant.T, strict=True)]
        return Panel(f"C, mol/L ({label})", [*curves, Curve("model", time_s, runs.model[:, 0], "reference")])

    for name, corrections in actions.items():
        panels = [panel("as published", G4, corrections)]
        panels.append(panel("exothermic", G4._replace(exothermic=True), corrections))
        title = f"Chao 1972: {name} correction, with 10 % more feed and a catalyst that decays to 0.8"
        yield Figure(f"{name.lower()}-correction", title, "time, s", panels)
