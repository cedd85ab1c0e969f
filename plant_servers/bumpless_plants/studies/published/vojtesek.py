"""Vojtesek and Dostal: adaptive LQ control of a reactor by its feed. Times are in minutes.

The paper shows its setpoints only in figures, so these are ours, and most expected values come from an independent
implementation. There is no noise or thermowell, and the feed may move by 80 % at once.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from bumpless.common.arrays import Array
from bumpless.common.plots import Curve, Figure, Panel
from bumpless.control import Sample, Signal, Wiring
from bumpless.control.blocks.statespace import discretise
from bumpless.controllers.adaptive_lq import AdaptiveLq, AdaptiveLqSettings, synthesise
from bumpless_plants.models.cstr_lq import COLD_STATE, VOLUME_L, WORKING, Conditions, rate_constant, react, slopes
from bumpless_plants.studies.published.check import Check

PERIOD_MIN, LIMIT = 0.3, 80.0
WEIGHTS = (0.1, 1.0, 3.0)
SETPOINTS = (2, -1, 1, 3, 0.5)
UPSETS_MIN = (400, 600, 800)

MOVES = (-80, -60, -40, 0, 40, 80)
STEADY = {
    "coolant": (
        [360.355, 357.235, 355.788, 354.226, 353.360, 352.807],
        [-0.285, -0.0953, -0.0556, -0.0277, -0.0169, -0.0113],
    ),
    "feed": (
        [358.867, 357.638, 356.077, 354.226, 353.236, 352.624],
        [0.0207, -0.0887, -0.0653, -0.0324, -0.0189, -0.0124],
    ),
}

Story = Callable[[float], tuple[float, Conditions, float]]
"""For each minute: the setpoint, the conditions, and an offset on the measurement."""


class Run(NamedTuple):
    minutes: Array
    setpoint: Array
    rise: Array
    move: Array
    parameters: Array

    def during(self, start: float, end: float) -> "Run":
        kept = (start <= self.minutes) & (self.minutes < end)
        return Run(*(each[kept] for each in self))

    @property
    def error(self) -> Array:
        return abs(self.setpoint - self.rise)

    @property
    def iae(self) -> float:
        return PERIOD_MIN * float(self.error.sum())


def experiments() -> Iterator[Check | Figure]:
    yield from _steady_states()
    yield from _designs()
    yield from _tracking()
    yield from _upsets()


def _moved(flow: str, percent: float, conditions: Conditions = WORKING) -> Conditions:
    key = f"{flow}_flow"
    return conditions._replace(**{key: getattr(WORKING, key) * (1 + percent / 100)})


def _steady(conditions: Conditions, low: float = 350, high: float = 363) -> tuple[float, float]:
    def concentration(temperature: float) -> float:
        return conditions.feed_concentration / (1 + rate_constant(temperature) * VOLUME_L / conditions.feed_flow)

    temperature = float(brentq(lambda each: slopes(each, concentration(each), conditions)[0], low, high))
    return temperature, concentration(temperature)


def _gain(flow: str, percent: float) -> float:
    return (_steady(_moved(flow, percent + 0.01))[0] - _steady(_moved(flow, percent - 0.01))[0]) / 0.02


def _steady_states() -> Iterator[Check | Figure]:
    for name, bracket, published in (
        ("S1", (350, 370), [354.23, 0.9620]),
        ("N1", (370, 420), [392.45, 0.6180]),
        ("S2", (420, 500), [456.25, 0.0439]),
    ):
        yield Check.near(f"steady state {name} (K, mol/L)", _steady(WORKING, *bracket), published, within=[0.01, 1e-4])
    for flow, (temperatures, gains) in STEADY.items():
        title, found = f"{flow} at -80 to +80 %:", [_steady(_moved(flow, move))[0] for move in MOVES]
        yield Check.near(f"{title} steady temperature (K)", found, None, expected=temperatures, within=1e-3)
        yield Check.near(
            f"{title} gain (K/%)", [_gain(flow, each) for each in MOVES], None, expected=gains, share=0.005
        )
    reversal = brentq(lambda move: _gain("feed", move), -80, -60)
    yield Check.near("the feed's gain changes sign at (%)", reversal, None, expected=-78.65, within=0.01)
    moves = np.linspace(-LIMIT, LIMIT, 161)
    curves = [Curve(flow, moves, [_steady(_moved(flow, move))[0] for move in moves]) for flow in STEADY]
    yield Figure("steady", "Reactor: the cold steady state", "change of flow (%)", [Panel("temperature (K)", curves)])


def _linearised(flow: str) -> tuple[Array, Array]:
    def rates(change: Array) -> Array:
        return np.array(slopes(COLD_STATE[0] + change[0], COLD_STATE[1] + change[1], _moved(flow, change[2])))

    jacobian = np.column_stack([(rates(nudge) - rates(-nudge)) / 2e-4 for nudge in 1e-4 * np.eye(3)])
    return jacobian[:, :2], jacobian[:, 2:]


def _coefficients(a: Array, b: Array) -> list[float]:
    """Return [a1, a0, b1, b0], the paper's order, of the transfer function to the first of two states."""
    return [float(each) for each in (-a.trace(), np.linalg.det(a), b[0, 0], a[0, 1] * b[1, 0] - a[1, 1] * b[0, 0])]


def _designs() -> Iterator[Check]:
    for flow, numerator in (("feed", [-0.04226, -0.04092]), ("coolant", [-0.03375, -0.03509])):
        found, expected = _coefficients(*_linearised(flow)), [2.2333, 1.2649, *numerator]
        yield Check.near(f"linearised at S1, {flow}: a1, a0, b1, b0", found, None, expected=expected, share=5e-4)
    a, b = discretise(*_linearised("feed"), PERIOD_MIN)
    found, expected = _coefficients((a - np.eye(2)) / PERIOD_MIN, b / PERIOD_MIN), [1.902, 0.9132, -0.03514, -0.02954]
    yield Check.near("exact delta model: a1, a0, b1, b0", found, "figures only", expected=expected, share=1e-3)

    a1, a0, b1, b0 = _coefficients(*_linearised("feed"))
    design = synthesise(np.array([a0, a1, 1]), np.array([b0, b1]), 0.1)
    for name, published, expected in (
        ("g", "formula 26", [0.316228, 0.737463, 0.471310, 0.040920]),
        ("p", None, [0.316228, 0.737463, 0.429053]),
        ("q", None, [-1, -2.2333, -1.2649]),
    ):
        title = f"phi = 0.1: {name}, highest power first"
        yield Check.near(title, getattr(design, name)[::-1], published, expected=expected, share=5e-4)


def _control(story: Story, duration_min: float, move_weight: float, **settings: Any) -> Run:
    period_s = 60 * PERIOD_MIN
    law = AdaptiveLq(
        AdaptiveLqSettings(move_weight=move_weight, time_unit_s=60, working_pv=0, working_op=0, **settings),
        Wiring(period_s, (Signal("pv", "K", -50, 250),), (Signal("op", "%", -LIMIT, LIMIT),)),
    )
    sample = Sample(period_s, (0.0,), (0.0,), (0.0,), (-LIMIT,), (LIMIT,))
    law.track(sample)
    state, move, rows, parameters = COLD_STATE, 0.0, [], []
    for step in range(round(duration_min / PERIOD_MIN)):
        minute = round(step * PERIOD_MIN, 6)
        setpoint, conditions, offset = story(minute)
        rise = state[0] - COLD_STATE[0] + offset
        (move,) = law.step(sample._replace(pv=(rise,), sp=(setpoint,), applied=(move,)))
        state = react(*state, _moved("feed", move, conditions), PERIOD_MIN)
        rows.append((minute, setpoint, rise, move))
        parameters.append(list(law.diagnostics().values()))
    minutes, setpoints, rises, moves = np.array(rows).T
    return Run(minutes, setpoints, rises, moves, np.array(parameters))


def _steps(minute: float) -> tuple[float, Conditions, float]:
    return SETPOINTS[int(minute // 100)], WORKING, 0.0


def _disturbed(minute: float) -> tuple[float, Conditions, float]:
    weaker, warmer, offset = (minute >= start for start in UPSETS_MIN)
    return 2.0, Conditions(feed_concentration=1 - 0.08 * weaker, feed_temperature=350.0 + warmer), -0.5 * offset


def _tracking() -> Iterator[Check | Figure]:
    a1, a0, b1, b0 = _coefficients(*_linearised("feed"))
    frozen = [_control(_steps, 500, phi, denominator=[a0, a1], numerator=[b0, b1], covariance=0).iae for phi in WEIGHTS]
    title = "tracking, frozen model, phi = 0.1, 1, 3: IAE (K min)"
    yield Check.near(title, frozen, None, expected=[88.9, 251.2, 383.6], share=0.03)

    # Rounding changes the learning phase and what is learned in it, so only bounds and the order can be required.
    runs = {f"phi = {phi:g}": _control(_steps, 500, phi) for phi in WEIGHTS}
    errors = [run.during(200, 500).iae for run in runs.values()]
    for (label, run), iae in zip(runs.items(), errors, strict=True):
        yield Check.between(f"tracking, {label}: IAE from 200 min (K min)", iae, None, (0, 400))
        hottest = COLD_STATE[0] + run.during(0, 100).rise.max()
        yield Check.between(f"learning, {label}: highest temperature (K)", hottest, "poor for 50 min", (350, 365))
    yield Check.near("tracking: IAE grows with phi (1 is yes)", errors == sorted(errors), "it does", expected=1)
    yield Figure("tracking", "Reactor: adaptive LQ control of setpoint steps", "time (min)", _panels(runs))


def _upsets() -> Iterator[Check | Figure]:
    run = _control(_disturbed, 1000, 0.25)
    spells = [run.during(start, start + 200) for start in UPSETS_MIN]
    for name, spell in zip(("weaker feed", "warmer feed", "offset"), spells, strict=True):
        yield Check.between(f"{name}: peak error (K)", spell.error.max(), "rejected", (0, 0.8))
        yield Check.between(f"{name}: error after 200 min (K)", spell.error[-1], "rejected", (0, 0.01))
    moves, expected = [spell.move[-1] for spell in spells], [-56.17, -44.83, -53.73]
    yield Check.near("after each upset: change of feed (%)", moves, "figure only", expected=expected, within=0.1)
    learned = run.during(50, 1000)
    estimates = [
        Curve(name, learned.minutes, each)
        for name, each in zip(("a0", "a1", "b0", "b1"), learned.parameters.T, strict=True)
    ]
    panels = [*_panels({"phi = 0.25": run}), Panel("denominator", estimates[:2]), Panel("numerator", estimates[2:])]
    yield Figure("upsets", "Reactor: adaptive LQ control of three upsets", "time (min)", panels)


def _panels(runs: dict[str, Run]) -> list[Panel]:
    first, *_ = runs.values()
    rises = [Curve(label, run.minutes, run.rise) for label, run in runs.items()]
    return [
        Panel("temperature above S1 (K)", [*rises, Curve("setpoint", first.minutes, first.setpoint, "reference")]),
        Panel("change of feed (%)", [Curve(label, run.minutes, run.move) for label, run in runs.items()]),
    ]
