"""Thanomsat 1997, chapter 3: the feedwater heater. Lengths are in ft and times in s.

The thesis simulates two different plants, neither with a valve lag. One is in volume flow, with quintic valve maps
and no valve limit, for PI and feedback linearisation. The other is in mass flow, for the adaptive law.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bumpless.common.arrays import Array
from bumpless.common.plots import Curve, Figure, Panel
from bumpless.control.blocks.filters import clip
from bumpless.control.blocks.minmax import Estimate, ModelFollower
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.controllers.applications.drum_level.drum import Drum
from bumpless.controllers.applications.drum_level.minmax import drain_term
from bumpless_plants.studies.published.check import Check

# Flow in ft3/s against degrees, highest power first. E is measured and M the maker's; then psi, and two-phase flow.
MAPS = {
    "E300": (4.68362e-9, -5.8202359e-7, -1.816170982e-5, 3.66774086e-3, -4.47504782e-3, 0.0150004949),
    "E1000": (7.81871e-9, -9.9606931e-7, -2.536546426e-5, 5.83612264e-3, -6.58991522e-3, 0.0241260021),
    "M300": (5.3373e-9, -7.9813121e-7, 6.62324144e-6, 2.59478502e-3, 4.5531029e-4, 0.0118673593),
    "E1000tp": (1.19801e-9, 4.550657e-7, -1.2713682332e-4, 8.03317114e-3, -2.07216437e-2, 0.0252371225),
    "M300tp": (1.76289e-9, -5.74736e-9, -5.006103011e-5, 3.87922678e-3, -8.35796764e-3, 0.0132885244),
}
LINES = {"E300": (0.10030772, -0.67798184), "M300": (0.09062982, -0.66225440), "M300tp": (0.07669891, -0.42215030)}
VOLUME_DRUM = Drum(radius=43.375 / 24, length=25.0)
MASS_DRUM = Drum(radius=1.85, length=25.0, density=50.0, free_share=0.368)
START, SETPOINT, BAND, STEP_S = 0.9, 0.7, 0.014, 0.05
NEVER = -1.0
"""Stands for the settling time of a run that does not settle."""

Law = Callable[[float], float]


class Case(NamedTuple):
    plant_map: str
    design_map: str
    assumed_inflow: float
    inflow: float


class Outcome(NamedTuple):
    """The thesis read its times off a coarse solver's grid, and gives overshoot only as yes or no."""

    published_s: float | str
    settling_s: float
    overshoots: str
    overshoot_percent: float
    final: float | None = None
    peak: float | None = None


LOW, HIGH = 0.4444, 5.1106
CASES = {
    1: Case("E300", "E300", LOW, LOW),
    2: Case("E300", "E300", 0, HIGH),
    3: Case("E300", "M300", LOW, LOW),
    4: Case("E1000", "E300", LOW, LOW),
    5: Case("E1000", "M300", 0, HIGH),
    6: Case("E1000tp", "M300tp", 0, HIGH),
}
OUTCOMES = {
    (1, "PI"): Outcome(207.17, 196.8, "yes", 0.6),
    (1, "FBL-P"): Outcome(31.85, 26.6, "no", 0.0, final=0.7),
    (1, "FBL-PI"): Outcome(42.62, 42.3, "yes", 29.8),
    (2, "PI"): Outcome(930.31, 883.9, "yes", 243.2, peak=1.951),
    (2, "FBL-P"): Outcome("never", NEVER, "no", 0.0, final=1.2902),
    (2, "FBL-PI"): Outcome(62.26, 60.8, "yes", 11.9, peak=1.064),
    (3, "PI"): Outcome(193.89, 176.5, "no", 0.2),
    (3, "FBL-P"): Outcome(22.38, 19.1, "no", 4.2, final=0.6916),
    (3, "FBL-PI"): Outcome(41.36, 38.6, "yes", 29.4),
    (4, "PI"): Outcome(125.36, 122.7, "no", 0.0),
    (4, "FBL-P"): Outcome("never", NEVER, "no", 12.1, final=0.6759),
    (4, "FBL-PI"): Outcome(33.11, 32.4, "yes", 28.5),
    (5, "PI"): Outcome(392.98, 392.5, "yes", 0.0, peak=1.453),
    (5, "FBL-P"): Outcome("never", NEVER, "no", 0.0, final=1.0379),
    (5, "FBL-PI"): Outcome(30.69, 28.0, "yes", 2.3, peak=0.950),
    (6, "PI"): Outcome(395.76, 383.0, "yes", 0.0, peak=1.430),
    (6, "FBL-P"): Outcome("never", NEVER, "no", 0.0, final=1.0416),
    (6, "FBL-PI"): Outcome(28.30, 28.1, "yes", 2.6, peak=0.952),
}


class AdaptiveCase(NamedTuple):
    drop: float
    inflow: float
    model_time_s: float
    published: str
    error_range: tuple[float, float]
    final_inflow: float
    final_drop: float
    ripple: float = 0.0
    gain: float = 1e6


ADAPTIVE_CASES = {
    1: AdaptiveCase(150, 20, 20, "tracks", (0, 0.0175), 21.48, 149.75),
    2: AdaptiveCase(150, 20, 10, "tracks", (0, 0.0160), 21.49, 149.74),
    3: AdaptiveCase(150, 20, 5, "valve saturates", (-0.0295, 0.0209), 34.91, 130.98),
    4: AdaptiveCase(40, 20, 20, "level below model", (-0.0181, 0), 17.69, 40.43),
    5: AdaptiveCase(80, 10, 20, "level above model", (0, 0.0155), 10.83, 79.86),
    6: AdaptiveCase(80, 20, 20, "exact", (0, 0), 20, 80),
    7: AdaptiveCase(150, 20, 10, "error persists", (-0.0008, 0.0248), 20, 150, ripple=0.1, gain=0),
    8: AdaptiveCase(150, 20, 10, "error vanishes", (-0.0329, 0.0248), 35.21, 133.49, ripple=0.1),
}


def experiments() -> Iterator[Check | Figure]:
    flows = [flow(name, 40) for name in MAPS]
    yield Check.near("valve maps at 40 deg (ft3/s)", flows, [3.5317, 5.7256, 3.1089, 5.2003, 2.8476], within=1e-4)
    areas = [VOLUME_DRUM.holdup(level) for level in (0.7, 0.9)]
    yield Check.near("surface at 0.7 and 0.9 ft (ft2)", areas, None, expected=[71.418, 78.152], within=1e-3)
    openings = [opening("E300", inflow) for inflow in (LOW, HIGH)]
    yield Check.near("steady openings (deg)", openings, None, expected=[11.96, 59.61], within=0.01)
    yield from _linearising_cases()
    yield from _adaptive_cases()


def flow(valve_map: str, degrees: float) -> float:
    total = 0.0
    for coefficient in MAPS[valve_map]:
        total = total * degrees + coefficient
    return total


def opening(valve_map: str, wanted: float) -> float:
    """Invert a map. It is not monotonic near zero, where the valve is taken to be shut."""
    if wanted <= flow(valve_map, 0):
        return 0.0
    return float(brentq(lambda degrees: flow(valve_map, degrees) - wanted, 0, 150, xtol=1e-6))


def _linear_pi(case: Case, gain: float = 100 / 35, integral_time_s: float = 102, widest: float = math.inf) -> Law:
    law, (slope, offset) = _unstarted(gain, gain / integral_time_s), LINES[case.design_map]
    return lambda level: min((law(level) - offset) / slope, widest)


def _linearising(case: Case, beta: float) -> Law:
    law = _unstarted(0.1, beta)
    return lambda level: opening(case.design_map, case.assumed_inflow + VOLUME_DRUM.holdup(level) * law(level))


def _unstarted(kp: float, ki: float) -> Law:
    """A PI law on level - setpoint whose integral starts at zero, as in the thesis."""
    law = PidLaw(-kp, -ki)
    return lambda level: law.step(level, SETPOINT, STEP_S, -math.inf, math.inf)


def _drain(case: Case, law: Law, duration_s: float) -> Array:
    levels, level = [], START
    for _ in range(round(duration_s / STEP_S)):
        levels.append(level)
        level += STEP_S * (case.inflow - flow(case.plant_map, law(level))) / VOLUME_DRUM.holdup(level)
    return np.array(levels)


def _settling_s(levels: Array) -> float:
    periods = int(np.flatnonzero(abs(levels - SETPOINT) > BAND)[-1]) + 1
    return NEVER if periods == len(levels) else periods * STEP_S


def _linearising_cases() -> Iterator[Check | Figure]:
    laws: dict[str, Callable[[Case], Law]] = {
        "PI": _linear_pi,
        "FBL-P": partial(_linearising, beta=0),
        "FBL-PI": partial(_linearising, beta=0.01),
    }
    runs = {(n, law): _drain(CASES[n], laws[law](CASES[n]), 2000 if law == "PI" else 200) for n, law in OUTCOMES}
    for (number, law), levels in runs.items():
        title, outcome = f"case {number}, {law}:", OUTCOMES[number, law]
        within = 0.7 if law != "PI" else 5 if number == 2 else 2
        settling = f"{title} settling (s{', -1 is never' * (outcome.settling_s == NEVER)})"
        yield Check.near(settling, _settling_s(levels), outcome.published_s, expected=outcome.settling_s, within=within)
        dip = 100 * max(0, SETPOINT - levels.min()) / (START - SETPOINT)
        yield Check.near(
            f"{title} overshoot (%)", dip, outcome.overshoots, expected=outcome.overshoot_percent, within=1.5
        )
        yield Check.near(
            f"{title} final level (ft)", levels[-1], None, expected=outcome.final or SETPOINT, within=0.005
        )
        if outcome.peak:
            yield Check.near(f"{title} peak level (ft)", levels.max(), None, expected=outcome.peak, within=0.005)

    yield Check.near(
        "cases 1 to 6: settling of PI over that of FBL-PI",
        [_settling_s(runs[number, "PI"]) / _settling_s(runs[number, "FBL-PI"]) for number in CASES],
        [4.9, 14.9, 4.7, 3.8, 12.8, 14.0],
        expected=[4.7, 14.5, 4.6, 3.8, 14.0, 13.6],
        share=0.05,
    )
    yield Check.near(
        "cases 1 to 6: settling of a PI with FBL-PI's gains (s)",
        [_settling_s(_drain(case, _linear_pi(case, 7.14, 10, widest=90), 600)) for case in CASES.values()],
        None,
        expected=[50.0, 255.2, 46.5, 41.1, 24.6, 42.8],
        within=2,
    )
    shown = round(200 / STEP_S)
    time_s = np.arange(shown) * STEP_S
    panels = [
        Panel(
            f"case {number}: level (ft)",
            [Curve(law, time_s, runs[number, law][:shown]) for law in laws]
            + [Curve("setpoint", time_s[[0, -1]], [SETPOINT] * 2, "reference")],
        )
        for number in CASES
    ]
    yield Figure("linearisation", "Feedwater heater: the thesis's PI and feedback linearisation", "time (s)", panels)


def _adapt(case: AdaptiveCase, step_s: float) -> tuple[Array, float, float]:
    """Run the published law for 100 s: unlike the product's, it goes on adapting while the valve is saturated."""
    follower = ModelFollower([1 / case.model_time_s], feedback=100, dead_zone=0.02, period_s=step_s)
    inflow, drop = Estimate(case.inflow, 0, 40, case.gain), Estimate(case.drop, 0, 200, case.gain)
    level, errors = START, []
    follower.start([level])
    for step in range(round(100 / step_s)):
        setpoint, holdup = 0.8 * (1 + case.ripple * math.sin(0.5 * step * step_s)), MASS_DRUM.holdup(level)
        tracking = follower.compare([level], setpoint)
        cover, drive = tracking.cover(drain_term(holdup), drop)
        capacity = clip((tracking.wanted - inflow.value / holdup) / cover, 0, 3.623)
        inflow.adapt(tracking.excess / holdup * step_s)
        drop.adapt(drive * capacity * step_s)
        follower.advance(setpoint, tracking.model_error, step_s)
        level += step_s * (20 - capacity * math.sqrt(80)) / holdup
        errors.append(tracking.model_error)
    return np.array(errors), inflow.value, drop.value


def _adaptive_cases(step_s: float = 0.005) -> Iterator[Check | Figure]:
    curves = []
    for number, case in ADAPTIVE_CASES.items():
        errors, inflow, drop = _adapt(case, step_s)
        title, late = f"adaptive case {number}:", abs(errors[-round(20 / step_s) :]).max()
        extremes = [errors.min(), errors.max()]
        yield Check.near(
            f"{title} range of h - hm (ft)", extremes, case.published, expected=case.error_range, within=1e-3
        )
        yield Check.near(f"{title} |h - hm| after 80 s (ft)", late, case.published, expected=0, within=1e-3)
        yield Check.near(f"{title} final inflow estimate (lb/s)", inflow, None, expected=case.final_inflow, within=0.3)
        yield Check.near(f"{title} final pressure estimate (psi)", drop, None, expected=case.final_drop, within=1)
        curves.append(Curve(f"case {number}", np.arange(len(errors)) * step_s, errors))
    panels = [Panel("level - model (ft)", curves[:6]), Panel("with a rippling setpoint (ft)", curves[6:])]
    yield Figure("adaptive", "Feedwater heater: the thesis's min-max adaptive cases", "time (s)", panels)
