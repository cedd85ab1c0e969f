"""The magnetic bearing of Thanomsat (1997), chapters 2 and 4 and appendix B.

The thesis states its results in words, so most expected figures come from an independent implementation.
"""

import math
from collections.abc import Iterator
from itertools import count, product

import numpy as np

from bumpless.common.plots import Curve, Figure, Panel
from bumpless.control.blocks.minmax import Estimate, Term, min_max
from bumpless.controllers.applications.bearing.magnets import GRAVITY, MICROMETRE
from bumpless_plants.models.magnetic_bearing.rotor import MAGNETS, Rotor
from bumpless_plants.studies.published.check import Check
from bumpless_plants.studies.published.thanomsat_bearing_rig import Flight, ThreeTerms, fly, law

Results = Iterator[Check | Figure]

STRONG, WEAK, NARROW = (0.75, 1.7), (1.25, 0.8), (0.75, 1.0)
"""True gap and force factors."""

_TERMS = {
    "convex": Term(lambda gap: gap**-2, lambda gap: -2 * gap**-3, convex=True),
    "concave": Term(lambda gap: -(gap**-2), lambda gap: 2 * gap**-3, convex=False),
}


def experiments() -> Results:
    for part in (_rule, _plant, _min_max, _three_terms, _linearised, _linear_parameters, _ranking):
        yield from part()


def _rule() -> Results:
    chord, tangent = (0.442177, 1.995465), (0.0, 2.0)
    for shape, sign, (margin, slope) in (
        ("convex", +1, chord),
        ("convex", -1, tangent),
        ("concave", +1, tangent),
        ("concave", -1, chord),
    ):
        computed = min_max(_TERMS[shape], Estimate(1.0, 0.7, 1.5, 0.0), sign)
        expected = margin, -slope if shape == "convex" else slope
        quantity = f"min-max rule, {shape} 1/theta^2, error {'above' if sign > 0 else 'below'} 0: (a, w)"
        yield Check.near(quantity, computed, None, expected=expected, within=1e-6)
    yield Check.between("min-max rule: worst miss of a against 60 linear programmes", _worst_miss(), None, (0, 2e-6))


def _worst_miss() -> float:
    from scipy.optimize import linprog  # slow to import

    misses = []
    for term, sign, guess in product(_TERMS.values(), (-1, 1), np.linspace(0.72, 1.48, 15).tolist()):
        grid = np.linspace(0.7, 1.5, 81)
        gaps = sign * (np.array([term.value(theta) for theta in grid]) - term.value(guess))
        best = linprog(
            [1, 0], np.c_[-np.ones_like(grid), sign * (guess - grid)], -gaps, bounds=[(0, None), (None, None)]
        )
        misses.append(abs(min_max(term, Estimate(guess, 0.7, 1.5, 0.0), sign)[0] - float(best.fun or 0)))
    return max(misses)


def _plant() -> Results:
    gaps_m = (400 * MICROMETRE, 300 * MICROMETRE)
    hovering = [Rotor(gap_m=gap_m).holding_current() for gap_m in gaps_m]
    for quantity, computed, expected in (
        (
            "gain at the centre (m/s^2 per A)",
            [10 * (_acceleration(Rotor(gap_m=gap), 0.1) + GRAVITY) for gap in gaps_m],
            (22.162, 39.398),
        ),
        ("hover current (A)", hovering, (0.44266, 0.24900)),
        ("unstable pole at hover (rad/s)", [_pole(gap, 0.0) for gap in gaps_m], (222.3, 286.3)),
        ("unstable pole without gravity (rad/s)", [_pole(gap, -GRAVITY) for gap in gaps_m], (166.4, 256.3)),
        (
            "frozen currents, from 1 um on the growing mode to the stop (ms)",
            [_escape_ms(gap) for gap in gaps_m],
            (22.6, 17.4),
        ),
    ):
        yield Check.near(f"gaps of 400 and 300 um: {quantity}", computed, None, expected=expected, share=0.005)
    acceleration = _acceleration(Rotor(100 * MICROMETRE), 0.2)
    yield Check.near("acceleration at 100 um and 0.2 A (m/s^2)", acceleration, None, expected=-0.79569, share=0.005)
    yield Check.near(
        "coils off, from the centre to the stop (ms)", _fall_ms(Rotor(), 0, 0), None, expected=6.39, share=0.005
    )


def _acceleration(rotor: Rotor, control_a: float) -> float:
    rotor.advance(1e-7, *MAGNETS.currents(control_a))
    return rotor.velocity / 1e-7


def _pole(gap_m: float, load: float) -> float:
    """Released from rest just off its balance, the rotor leaves as cosh(pole t)."""
    rotor, nudge_m, time_s = Rotor(gap_m=gap_m, load=load), 1e-10, 0.01
    currents = MAGNETS.currents(rotor.holding_current())
    rotor.position_m = nudge_m
    rotor.advance(time_s, *currents)
    return math.acosh(rotor.position_m / nudge_m) / time_s


def _escape_ms(gap_m: float) -> float:
    """From rest it would take one doubling time longer, because half of the offset then belongs to the dying mode."""
    rotor = Rotor(MICROMETRE, gap_m, velocity=MICROMETRE * _pole(gap_m, 0.0))
    return _fall_ms(rotor, *MAGNETS.currents(Rotor(gap_m=gap_m).holding_current()))


def _fall_ms(rotor: Rotor, upper_a: float, lower_a: float) -> float:
    return 0.01 * next(step for step in count(1) if rotor.advance(1e-5, upper_a, lower_a))


def _min_max() -> Results:
    controller = law()
    run = fly(controller, 200, 0.05, STRONG)
    name, said = "min-max from 200 um (figure 4.1)", "very close tracking"
    yield Check.near(f"{name}: peak error (um)", run.peak_um, said, expected=5.5, within=1)
    yield Check.between(f"{name}: settles (ms)", run.settles_ms, said, (0, 12))
    yield Check.between(f"{name}: final error (um)", run.final_um, said, (0, 0.3))
    learned = [controller.save()[f"{coil}_{what}_factor"] for what in ("gap", "force") for coil in ("upper", "lower")]
    quantity = "its gap and force factors, upper and lower (figure 4.2)"
    yield Check.near(quantity, learned, "do not converge", expected=(0.829, 1.023, 1.101, 0.995), within=0.03)

    apart = fly(law(), 200, 0.05, STRONG, model_um=100)
    name = "min-max from 200 um, model from 100 um (figure 4.3)"
    yield Check.between(f"{name}: settles (ms)", apart.settles_ms, "similar tracking", (0, 20))
    yield Check.between(f"{name}: final error (um)", apart.final_um, "similar tracking", (0, 0.3))
    yield _figure(
        "min-max", "The min-max law, from the upper stop", {"model from 200 um": run, "model from 100 um": apart}
    )

    starts = product(range(-200, 201, 50), range(-200, 201, 100))
    runs = [fly(law(), start, 0.05, STRONG, model_um=model) for start, model in starts]
    yield _touchdowns("min-max from 45 starts", runs, "all starts work", 0)
    slowest_ms = max(each.settles_ms for each in runs)
    yield Check.between("min-max from 45 starts: slowest settling (ms)", slowest_ms, "all starts work", (0, 30))
    for width in (1e-2, 1e-3, 1e-9):
        offset = fly(law(dead_zone=width), 200, 0.5, STRONG).final_um
        yield Check.between(f"min-max, dead zone {width:g} m/s: final error (um)", offset, "an offset", (0, 0.05))


def _three_terms() -> Results:
    name = "three terms, reversible coils"
    runs = [fly(ThreeTerms(), 200, 0.05, bearing, reversible=True) for bearing in (STRONG, (1.0, 1.0))]
    yield _touchdowns(f"{name}, from 200 um, thesis's and nominal bearing", runs, "tracks", 2)
    peak_um = fly(ThreeTerms(), 100, 0.05, STRONG, reversible=True).peak_um
    yield Check.between(f"{name}, from 100 um: peak error (um)", peak_um, "tracks", (0, 4.5))


def _linearised() -> Results:
    def published(start_um: float, **changes: float) -> Flight:
        return fly(law("linearised", 1e-5, **changes), start_um, 0.5, reversible=True)

    run, name = published(120), "linearised from 120 um"
    yield Check.near(f"{name} (figure 4.5): peak error (um)", run.peak_um, "tracks", expected=48, within=2)
    yield Check.between(f"{name}: rms error of the last 0.1 s (um)", run.late_rms_um, "tracks", (0, 1))
    touchdown_ms = published(130).touchdown_ms
    yield Check.between("linearised from 130 um (figure 4.7): touchdown (ms)", touchdown_ms, "diverges", (0, 1))
    for gains, crashes in (((10.9, 75), 0), ((10.7, 85), 2)):
        runs = [published(120, input_gain=gain) for gain in gains]
        yield _touchdowns(f"{name}, input gains {gains[0]} and {gains[1]}", runs, "10.9 to 80 work", crashes)
    slow = published(120, adaptation_gain=1e11)
    yield Check.near(f"{name}, gain 1e11: error at 0.5 s (um)", slow.final_um, "offset remains", expected=45, within=3)
    yield _figure("linearised", "The law for linearised dynamics", {"gain 1e13": run, "gain 1e11": slow})

    name = "linearised, one-way coils, from 130, 200 and -200 um"
    runs = [fly(law("linearised"), start, 0.5) for start in (130, 200, -200)]
    yield _touchdowns(name, runs, None, 0)
    yield Check.between(
        f"{name}: worst rms of the last 0.1 s (um)", max(each.late_rms_um for each in runs), None, (0, 1)
    )


def _linear_parameters() -> Results:
    run, name = fly(law("linear-parameters"), 10, 0.5, NARROW), "linear parameters, repaired, from 10 um"
    yield Check.between(f"{name}: peak error over 0.5 s (um)", run.peak_um, None, (0, 4))


def _ranking() -> Results:
    for bearing, expected in ((STRONG, (5.5, 5.6, 9.3, 9.4)), (WEAK, (9.4, 17.7, 17.4, 17.3))):
        laws = {
            "min-max": law(),
            "min-max, frozen": law(gap_gain=0.0, force_gain=0.0),
            "linear parameters": law("linear-parameters"),
            "linear parameters, frozen": law("linear-parameters", adaptation_gain=0.0),
        }
        runs = {label: fly(each, 200, 0.05, bearing) for label, each in laws.items()}
        name = f"gap factor {bearing[0]}, force factor {bearing[1]}"
        quantity = f"{name}: peak error (um) of min-max, frozen, linear parameters, frozen"
        yield Check.near(quantity, [each.peak_um for each in runs.values()], None, expected=expected, share=0.1)
        yield _touchdowns(name, list(runs.values()), None, 0)
    yield _figure("parametrizations", f"Both parametrizations, adapting and frozen: {name}", runs)


def _touchdowns(name: str, runs: list[Flight], said: str | None, expected: int) -> Check:
    return Check.near(f"{name}: touchdowns", sum(run.touched_down for run in runs), said, expected=expected)


def _figure(name: str, title: str, runs: dict[str, Flight]) -> Figure:
    first = next(iter(runs.values()))
    panels = [
        Panel(
            "position (um)",
            [Curve(label, run.time_ms, run.position_um) for label, run in runs.items()]
            + [Curve("model", first.time_ms, first.model_um, "reference")],
        ),
        Panel("error (um)", [Curve(label, run.time_ms, run.position_um - run.model_um) for label, run in runs.items()]),
        Panel("larger coil current (A)", [Curve(label, run.time_ms, run.current_a) for label, run in runs.items()]),
    ]
    return Figure(name, title, "time (ms)", panels)
