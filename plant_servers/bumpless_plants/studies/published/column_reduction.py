"""A thesis on reducing Skogestad's column A by POD and by parameterized data patterns. Time is in minutes.

Our copy does not name its author, and the figure that gave its input steps is lost. Its errors in simulation can
therefore be matched only in size, and the expected ones come from an independent implementation on our training run.
"""

from collections.abc import Iterator

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.plots import Curve, Figure, Panel
from bumpless_plants.catalogue import build_plant
from bumpless_plants.models.binary_column import MINUTE_S, STAGES
from bumpless_plants.reduction import report
from bumpless_plants.reduction.balancing import System, balance
from bumpless_plants.reduction.dynamics import Course, Linear, respond
from bumpless_plants.reduction.methods import pod, reduce_plant
from bumpless_plants.reduction.patterns import fit_pattern
from bumpless_plants.reduction.subject import Subject
from bumpless_plants.studies.published.check import Check

PLANT = "binary-column"
PLACES = {"XD": STAGES - 1, "XB": 0, "MD": 2 * STAGES - 1, "MB": STAGES}
STRATEGIES = {"I": "R,S", "II": "S,R", "III": "Lin,R,S", "IV": "S,Lin,R"}

_PRODUCTS = [PLACES["XD"], PLACES["XB"]]
# For each strategy and output: what the thesis prints, and what is expected.
_POD_ERRORS = {
    ("II", "XD"): ("0.058, lost", [0.019, 0.27]),
    ("II", "XB"): ("0.032, 0.452", [0.040, 0.40]),
    ("II", "MD"): ("0.003, lost", [0.0008, 0.016]),
    ("II", "MB"): ("0.011, 0.039", [0.0072, 0.026]),
    ("IV", "XD"): ("0.376, lost", [0.069, 1.2]),
    ("IV", "XB"): ("0.293, 3.006", [0.067, 1.0]),
    ("IV", "MD"): ("0.008, 0.074", [0.0008, 0.014]),
    ("IV", "MB"): ("0.011, 0.062", [0.0088, 0.041]),
}
_TEST_ERRORS = {
    "pod-raw": {10: [0.030, 0.011], 12: [0.0027, 0.0017], 15: [0.0011, 0.0010], 20: [0.00011, 0.00009]},
    "pod": {10: [0.0055, 0.0032], 12: [0.0048, 0.0012], 15: [0.00068, 0.00027], 20: [0.00019, 0.00003]},
}


def experiments() -> Iterator[Check | Figure]:
    subject = Subject(PLANT, build_plant(PLANT))
    yield from plant_figures(subject)
    yield from _steps(subject)
    yield from pattern_figures(subject)
    yield from _pod(subject)
    yield from _pdp(subject)
    yield from _orders(subject)
    yield from three_masses()


def plant_figures(subject: Subject) -> Iterator[Check]:
    yield Check.near("steady XD, XB", subject.rest[_PRODUCTS], [0.99, 0.01], within=1e-6)
    profile = [0.03553, 0.12285, 0.29861, 0.49872, 0.62904, 0.81583, 0.93585]
    stages = np.array([5, 10, 15, 21, 25, 30, 35])
    yield Check.near("steady x5 to x35", subject.rest[stages - 1], None, expected=profile, within=1e-5)
    gains = -np.linalg.solve(subject.linear.a, subject.linear.b)[_PRODUCTS]
    yield Check.near("gains from L and V (Skogestad)", gains[:, :2], [0.878, -0.864, 1.082, -1.096], share=0.004)
    by_feed = [0.3939, 0.8812, 0.8677, 0.5861, 1.1187, 1.0923]
    yield Check.near("gains from F, zF and qF", gains[:, 2:], None, expected=by_feed, within=1e-4)
    slowest_min = -1 / _poles(subject.linear)[:3]
    yield Check.near("slowest time constants", slowest_min, None, expected=[194.0, 12.05, 3.51], share=0.002)

    unstabilised = subject.open.linearised()
    poles = _poles(unstabilised)
    yield Check.near("open plant: the two rightmost poles", poles[:2], "unstable", expected=[0, 0], within=1e-8)
    yield Check.near("open plant: stable poles", (poles < -1e-8).sum(), None, expected=2 * STAGES - 2)
    difference = abs(unstabilised.stabilised().a - subject.linear.a).max() * MINUTE_S
    yield Check.near("Lin,S less S,Lin", difference, 0, within=1e-6)
    a, b, c, d = subject.system(subject.linear)
    hankel = balance(System(a, b[:, :4], c, d[:, :4]))[1][:4]
    yield Check.near("Hankel values without qF", hankel, None, expected=[204.9, 4.587, 3.418, 1.111], share=1e-3)


def _steps(subject: Subject) -> Iterator[Check]:
    for percent, published, expected in ((10, 170, [48, 67]), (1, None, [151, 181])):
        course = Course(MINUTE_S, np.tile([0, 0, percent / 100, 0, 0], (3000, 1)))
        products = subject.open.stabilised().run(course)[:, _PRODUCTS]
        shares = (products - subject.rest[_PRODUCTS]) / (products[-1] - subject.rest[_PRODUCTS])
        times = 1 + (shares >= 1 - np.exp(-1)).argmax(axis=0)
        yield Check.near(f"F +{percent} %: time to 63 % of XD, XB", times, published, expected=expected, within=2)
        if published:
            yield Check.near("F +10 %: final XD, XB", products[-1], None, expected=[0.99443, 0.08798], within=1e-4)


def pattern_figures(subject: Subject) -> Iterator[Check]:
    profile = subject.rest[:STAGES]
    for shape, published, expected in (
        ("cubic", [0.022, 0.066], None),
        ("arctangent", [0.028, 0.101], [0.07288, 0.53047]),
        ("wave", [0.026, 0.09], [0.12927, 1.1817]),
    ):
        parameters, fitted = fit_pattern(shape, profile)
        yield Check.near(f"{shape} fit: largest error, 2-norm", _sizes(fitted - profile), published, within=1e-3)
        if expected:
            yield Check.near(f"{shape} fit: t1, t2", parameters, None, expected=expected, within=1e-3)


def _pod(subject: Subject) -> Iterator[Check | Figure]:
    for method, expected in (("pod-raw", [264.1, 32.52, 10.15]), ("pod", [42.79, 17.32, 3.685])):
        values = reduce_plant(subject, method).singular_values[:3]
        yield Check.near(f"{method}: singular values", values, None, expected=expected, share=1e-3)
    models = {name: reduce_plant(subject, "pod-raw", 10, steps) for name, steps in STRATEGIES.items()}
    runs = {name: model.dynamics.run(subject.training) for name, model in models.items()}
    for (strategy, output), (published, expected) in _POD_ERRORS.items():
        error = _sizes((runs[strategy] - subject.snapshots)[:, PLACES[output]])
        quantity = f"POD {strategy}, {output}: largest error, 2-norm"
        yield Check.near(quantity, error, published, expected=expected, share=0.15)
    yield Check.near("POD I less II", abs(runs["I"] - runs["II"]).max(), "I is unstable", expected=0, within=1e-5)
    yield Check.near("POD III less IV", abs(runs["III"] - runs["IV"]).max(), "III is worse", expected=0, within=1e-9)
    poles = [models[name].growth_per_s * MINUTE_S for name in ("III", "IV")]
    yield Check.near("POD III, IV: rightmost pole", poles, "stable", expected=[-0.0074] * 2, within=1e-4)
    first = reduce_plant(subject, "pod-raw", 1)
    yield Check.near("POD, order 1: pole", first.growth_per_s * MINUTE_S, "unstable", expected=0.029, within=1e-3)

    minutes = subject.training.time_s / MINUTE_S
    panels = [
        Panel(
            output,
            [Curve(label, minutes, runs[name][:, place]) for label, name in (("I and II", "II"), ("III and IV", "IV"))]
            + [Curve("full column", minutes, subject.snapshots[:, place], "reference")],
        )
        for output, place in PLACES.items()
    ]
    yield Figure("strategies", "Raw POD of order 10 on its own training run", "time (min)", panels)


def _pdp(subject: Subject) -> Iterator[Check | Figure]:
    models = {name: reduce_plant(subject, "pdp", 1, steps) for name, steps in STRATEGIES.items()}
    first, second = (models[name].dynamics.run(subject.training) for name in ("I", "II"))
    errors = {output: _sizes((second - subject.snapshots)[:, place]) for output, place in PLACES.items()}
    yield Check.near("PDP II, XD: largest error, 2-norm", errors["XD"], [0.706, 36.4], share=0.1)
    yield Check.near("PDP II, MD: 2-norm", errors["MD"][1], 18.8, share=0.1)
    yield Check.near("PDP II, MB: largest error, 2-norm", errors["MB"], [0.375, 18.8], share=0.1)
    yield Check.near("PDP I less II", abs(first - second).max(), "I diverges", expected=0, within=1e-5)
    poles = [models[name].growth_per_s * MINUTE_S for name in ("III", "IV")]
    yield Check.near("PDP III, IV: pole", poles, "positive", expected=[0.0432] * 2, within=0.002)
    yield report.figure(models["II"])._replace(name="patterns")


def _orders(subject: Subject) -> Iterator[Check | Figure]:
    for method, unstable in (("pod-raw", [1, 4]), ("pod", [1, 2, 3, 4])):
        for order, reference in _TEST_ERRORS[method].items():
            model = reduce_plant(subject, method, order)
            errors = abs(model.responses["nonlinear"] - model.expected).max(axis=0)[:2]
            quantity = f"{method}, order {order}: largest error of XD, XB on the test run"
            yield Check.near(quantity, errors, None, expected=reference, share=0.5)
        basis = reduce_plant(subject, method, 30).basis
        a = subject.linear.reduced(basis).a
        found = [order for order in range(1, 31) if np.linalg.eigvals(a[:order, :order]).real.max() >= 0]
        yield Check.near(f"{method}: unstable orders up to 30", found, None, expected=unstable)
    yield Check.near("pod-raw, order 4: diverges", reduce_plant(subject, "pod-raw", 4).diverged, None, expected=1)
    yield report.figure(reduce_plant(subject, "pod", 15))._replace(name="centred")


def three_masses() -> Iterator[Check | Figure]:
    """A chain from a wall, pushed at its end. The states are each mass's position and velocity, and time is in s."""
    masses_kg, springs_n_m, dampers_n_s_m = np.array([[100, 200, 20], [5000, 10_000, 1000], [50, 100, 10]])
    stretch = np.eye(3) - np.eye(3, k=-1)
    a, b = np.zeros((6, 6)), np.zeros((6, 1))
    a[::2, 1::2], b[5] = np.eye(3), 1 / masses_kg[2]
    for first, links in enumerate((springs_n_m, dampers_n_s_m)):
        a[1::2, first::2] = -stretch.T @ np.diag(links) @ stretch / masses_kg[:, None]
    poles = sorted((pole for pole in np.linalg.eigvals(a) if pole.imag > 0), key=abs)
    expected = [-0.0607, 3.4825, -0.2739, 7.3963, -0.9404, 13.6822]
    parts = [(pole.real, pole.imag) for pole in poles]
    yield Check.near("three masses: poles, real and imaginary", parts, None, expected=expected, within=1e-3)
    yield Check.near(
        "three masses: static deflection", -np.linalg.solve(a, 1e4 * b)[2, 0], None, expected=3, within=1e-9
    )

    step = Course(0.01, np.full((6000, 1), 1e4))
    impulse = step._replace(inputs=np.eye(6000, 1) * step.inputs)
    for name, course in (("impulse", impulse), ("step", step)):
        _, back, into = pod(respond(a, b, course), np.zeros(6))[0]
        unstable = sum(np.linalg.eigvals(into[:r] @ a @ back[:, :r]).real.max() >= 0 for r in range(1, 6))
        yield Check.near(f"three masses, POD of the {name}: unstable orders of 1 to 5", unstable, "order 5", expected=0)
    curves = [
        Curve(f"order {r}", step.time_s, respond(into[:r] @ a @ back[:, :r], into[:r] @ b, step) @ back[2, :r])
        for r in (3, 5)
    ]
    curves.append(Curve("full chain", step.time_s, respond(a, b, step)[:, 2], "reference"))
    yield Figure("three-masses", "POD of three masses, after a step", "time (s)", [Panel("mass 2 (m)", curves)])


def _poles(linear: Linear) -> Array:
    """Return the real parts, per minute, from the right."""
    return np.asarray(-np.sort(-np.linalg.eigvals(linear.a).real) * MINUTE_S, dtype=np.float64)


def _sizes(error: Array) -> list[float]:
    return [abs(error).max(), float(np.linalg.norm(error))]
