"""Nguyen's column and its two-state MRAC experiments (MSc thesis, San Jose State University, 2009). Time is in hours.

The thesis linearises the column with both product flows frozen, which reverses the answer of the top purity. Its
models are therefore of use only here. The adaptive law is the product's, with every safeguard off.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.plots import Curve, Figure, Panel
from bumpless.controllers.mrac.law import MracDesign, MracLaw, matching_gains
from bumpless_plants.models import gasoline_column as column
from bumpless_plants.reduction.balancing import System, balance, residualise
from bumpless_plants.studies.published.check import Check

_DIAGONAL = [23.0, 83.2, 70.5, 59.0, 51.4, 47.5, 45.7, 44.9, 44.9, 41.6, 35.6, 28.3, 22.7, 19.9, 18.7, 12.0]
_BELOW = [61.4, 52.1, 39.5, 27.9, 20.4, 16.5, 14.7, 13.9, 31.9, 28.5, 22.5, 15.2, 9.7, 6.9, 2.4]
_ABOVE = [7.3, *[31.0] * 6, *[13.0] * 8]
_BY_REFLUX = [12, 63, 91, 98, 76, 44, 22, 21, 48, 111, 216, 306, 285, 178, 86, -702]
_BY_BOILUP = [-24, -157, -237, -254, -196, -116, -58, -27, -24, -50, -97, -138, -128, -80, -39, 704]
PRINTED_COLUMN = System(
    np.diag(_BELOW, -1) - np.diag(_DIAGONAL) + np.diag(_ABOVE, 1),
    1e-4 * np.column_stack([_BY_REFLUX, _BY_BOILUP]),
    np.eye(16)[[0, -1]],
    np.zeros((2, 2)),
)

AM = np.array([[-6.7941, -0.9095], [1.4686, -0.2497]])
BM = np.array([[-0.1461, 0.2073], [-0.0021, -0.0281]])
CM = np.array([[-0.0624, -0.0281], [0.2458, 0.0009]])
FIRST_GAINS = matching_gains(
    np.array([[-6.79, -0.90], [1.46, -0.24]]), np.array([[-0.14, 0.20], [-0.002, -0.028]]), AM, BM
)
STEP_H = 0.1
COMMAND = np.array([0.5, 0.1])

# At each step the test plant is the reference model, with each entry of A and B moved up or down by this much.
_SPREADS = np.array([[[0.335, 0.045], [0.075, 0.010]], [[0.007, 0.010], [0.0001, 0.0015]]])
# The directions were fitted to the printed states. One byte is one step, a11 first and b22 last; a 1 is up.
_SOFTWARE_SIGNS = bytes.fromhex(
    "029b991c5aa5b09f9b3159ece904c934d7c6948940b612e4355ad962b3dceff7b56013c452ebf2ee9bd08607195dd6b9d93a"
    "f679a0f3385c58f3fc5944d914161f9d204d3af95ad93cb2f2fd3a80cc3a5341c1e6de08095f6c8462829bf71702973dded4"
)
_BOARD_SIGNS = bytes.fromhex(
    "0b18f2ff03c0361804effc01af9b487f94f20a28f47611a74437676f00aa62a02f670b7c59742001b45da7049ae492b7fe72"
    "7d505f2dfb1f9e8ea3d5d825a4f0ee780c75109dc9bab035a5c04c2100f7ffd761f22bc3df5921c2a0115e6bdbe238eef277"
)
_SOFTWARE_B = np.array([[-0.1391, 0.1973], [-0.0022, -0.0296]])


class Run(NamedTuple):
    """One row for each sample. The gains are in the thesis's order: those of Kx, then those of Kr."""

    states: Array
    model: Array
    gains: Array

    def rms_errors(self) -> Array:
        return np.asarray(np.sqrt(np.mean((self.states - self.model) ** 2, axis=0)))


def experiments() -> Iterator[Check | Figure]:
    yield from _column()
    yield from _reduction()
    yield from _appendices()
    yield from _stability()


def _column() -> Iterator[Check | Figure]:
    yield Check.near("feed flash xF, yF", column.DESIGN_FEED.flash(), [0.2609, 0.6672], within=1e-4)
    profile, stages, printed = (
        np.array(column.steady_state()),
        np.array([1, 8, 12, 16]),
        [0.0111, 0.2591, 0.4889, 0.9851],
    )
    yield Check.near("table 3.2: x1, x8, x12, x16, with the corrected V", profile[stages - 1], printed, within=4e-3)
    every_stage = np.arange(1, column.STAGES + 1)
    curves = [
        Curve("V = 69.8825, corrected", every_stage, profile),
        Curve("V = 66.1139, as printed", every_stage, column.steady_state(boilup=66.1139)),
        Curve("table 3.2", stages, printed, "points"),
    ]
    yield Figure("profile", "The column at steady state", "stage", [Panel("light component, mol/mol", curves)])


def _reduction() -> Iterator[Check]:
    from scipy.linalg import solve_continuous_lyapunov  # slow to import

    a, b, c, _ = residualise(balance(PRINTED_COLUMN)[0], 2)
    signs = np.diag(np.sign(c[0] * CM[0]))  # balancing leaves the sign of each state open
    a, b, c = signs @ a @ signs, signs @ b, c @ signs
    for name, computed, printed in (("Am", a, AM), ("Bm", b, BM), ("Cm", c, CM)):
        yield Check.near(f"{name}, reduced from the printed A and B", computed, printed, within=1e-4)
    yield Check.near("poles of Am, 1/h", np.sort(np.linalg.eigvals(AM)), [-6.5832, -0.4606], within=1e-4)
    yield Check.near("Q11, Q12, Q22", -(AM + AM.T)[np.triu_indices(2)], [13.5882, -0.5591, 0.4994], within=1e-9)
    x = solve_continuous_lyapunov(PRINTED_COLUMN.a, -np.eye(16))
    yield Check.near("leading minors 1 and 16 of X", [x[0, 0], np.linalg.det(x)], [0.032831, 8.4612e-26], share=1e-3)


def _appendices() -> Iterator[Check | Figure]:
    run = _discrete(_SOFTWARE_SIGNS, 1000, _SOFTWARE_B)
    for step, printed in {1: [-0.005232, -0.000386], 10: [-0.006369, -0.011576], 100: [-0.003197, -0.033668]}.items():
        yield Check.near(f"xm({step})", run.model[step], printed, within=1e-6)
    yield Check.near("ym(100)", CM @ run.model[100], [0.001146, -0.000816], within=1e-6)
    for step, printed in {
        1: [-0.005938, -0.000402],
        10: [-0.006511, -0.011823],
        50: [-0.003254, -0.030814],
        100: [-0.003393, -0.033212],
    }.items():
        yield Check.near(f"appendix G: x({step})", run.states[step], printed, within=2e-6)
    yield Check.near("appendix G: th1..4(100)", run.gains[100, :4], [0.371, -0.511, 0.281, -0.311], within=1e-3)
    yield Check.near("appendix G: th5..8(100)", run.gains[100, 4:], [1.022, -0.047, 0.003, 1.007], within=1e-3)
    # The quoted errors are four to five times smaller than those of the thesis's own table.
    yield Check.near(
        "appendix G: RMS e1, e2", run.rms_errors(), [9.41e-5, 9.61e-5], expected=[4.758e-4, 3.478e-4], share=0.01
    )
    yield _figure("software", "Appendix G: gamma = 1000, on a plant redrawn at each step", run)

    # The board's integer gains barely move, which a very low rate imitates.
    board = _discrete(_BOARD_SIGNS, 1, BM)
    yield Check.near("appendix H: x(100)", board.states[100], [-0.003841, -0.034750], within=3e-6)
    yield _figure("board", "Appendix H: the board tracks without adapting", board)


def _stability() -> Iterator[Check | Figure]:
    """Stand in for table 4.1, whose inputs are not given, with a fixed plant whose entries are all moved up."""
    a, b = _plant(0xFF)
    run = _continuous(a, b, gamma := 10)
    yield Check.near(
        "continuous, gamma = 10: RMS e1, e2", run.rms_errors(), None, expected=[3.141e-5, 5.303e-4], share=0.01
    )
    misfit = run.gains - _in_order(matching_gains(a, b, AM, BM))
    lyapunov = (gamma * ((run.states - run.model) ** 2).sum(axis=1) + (misfit**2).sum(axis=1)) / 2
    yield Check.near("continuous: samples in which W rises", (np.diff(lyapunov) > 0).sum(), "never rises", expected=0)
    curve = Curve("W", np.linspace(0, 10, len(lyapunov)), lyapunov)
    yield Figure("lyapunov", "The continuous law's Lyapunov function, gamma = 10", "time (h)", [Panel("W", [curve])])

    settled = _discrete(b"\xff" * 1000, 1000, BM)
    error = float(np.linalg.norm(settled.states[-1] - settled.model[-1]))
    yield Check.near("discrete, gamma = 1000: |e(1000)|", error, None, expected=0, within=1e-7)
    with np.errstate(over="ignore", invalid="ignore"):
        diverged = (abs(_discrete(b"\xff" * 1000, 10_000, BM).states) > 1e3).any()
    yield Check.near("discrete, gamma = 10000: diverges", diverged, None, expected=1)


def _plant(signs: int) -> tuple[Array, Array]:
    moves = _SPREADS * (2.0 * np.unpackbits(np.array([signs], dtype=np.uint8)) - 1).reshape(_SPREADS.shape)
    return AM + moves[0], BM + moves[1]


def _published_law(gamma: float, assumed_b: Array) -> MracLaw:
    return MracLaw(MracDesign(assumed_b, AM, BM, np.eye(2), FIRST_GAINS, gamma))


def _in_order(gains: Array) -> Array:
    return np.concatenate([half.ravel() for half in np.hsplit(gains, 2)])


def _discrete(signs: bytes, gamma: float, assumed_b: Array) -> Run:
    """The thesis calls its plant a zero-order-hold equivalent, but its tables come from Euler's method."""
    law, state = _published_law(gamma, assumed_b), np.zeros(2)
    rows = [(state, law.model, _in_order(law.gains))]
    for a, b in map(_plant, signs):
        output = law.demand(state, COMMAND)
        law.advance(state, COMMAND, STEP_H)
        state = state + STEP_H * (a @ state + b @ output)
        rows.append((state, law.model, _in_order(law.gains)))
    return Run(*map(np.array, zip(*rows, strict=True)))


def _continuous(a: Array, b: Array, gamma: float) -> Run:
    from scipy.integrate import solve_ivp  # slow to import

    law = _published_law(gamma, b)

    def slopes(_: float, joined: Array) -> Array:
        state, model, law.gains = joined[:2], joined[2:4], joined[4:].reshape(2, 4)
        learning = law.design.gain_rates(law.gains, state - model, np.concatenate([-state, COMMAND]))
        return np.concatenate([a @ state + b @ law.demand(state, COMMAND), AM @ model + BM @ COMMAND, learning.ravel()])

    start = np.concatenate([np.zeros(4), FIRST_GAINS.ravel()])
    rows = solve_ivp(slopes, (0, 10), start, t_eval=np.linspace(0, 10, 1001), rtol=1e-12, atol=1e-14).y.T
    return Run(rows[:, :2], rows[:, 2:4], np.array([_in_order(row[4:].reshape(2, 4)) for row in rows]))


def _figure(name: str, title: str, run: Run) -> Figure:
    hours = STEP_H * np.arange(len(run.states))
    panels = [
        Panel(f"x{index}", [Curve("plant", hours, state), Curve("reference model", hours, model, "reference")])
        for index, (state, model) in enumerate(zip(run.states.T, run.model.T, strict=True), 1)
    ]
    moves = (run.gains - run.gains[0]).T
    for label, numbers in (("change of Kx", range(1, 5)), ("change of Kr", range(5, 9))):
        panels.append(Panel(label, [Curve(f"th{number}", hours, moves[number - 1]) for number in numbers]))
    return Figure(name, title, "time (h)", panels)
