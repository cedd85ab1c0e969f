import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from bumpless.control.blocks.minmax import Estimate, ModelFollower, Term, min_max

ROOT = Term(lambda p: -math.sqrt(p), lambda p: -0.5 / math.sqrt(p), convex=True)
SQUARE = Term(lambda p: p**-2, lambda p: -2 * p**-3, convex=True)
MINUS_SQUARE = Term(lambda p: -(p**-2), lambda p: 2 * p**-3, convex=False)


@pytest.mark.parametrize(
    ("term", "estimate", "error", "expected"),
    [
        (ROOT, (80, 20, 200), +1, (1.248803, -0.053722)),
        (ROOT, (80, 20, 200), -1, (0, -0.055902)),
        (SQUARE, (1, 0.7, 1.5), +1, (0.442177, -1.995465)),
        (SQUARE, (1, 0.7, 1.5), -1, (0, -2)),
        (MINUS_SQUARE, (1, 0.7, 1.5), +1, (0, 2)),
        (MINUS_SQUARE, (1, 0.7, 1.5), -1, (0.442177, 1.995465)),
    ],
)
def test_the_rule_gives_the_reference_values(term, estimate, error, expected):
    assert min_max(term, Estimate(*estimate, gain=0), error) == pytest.approx(expected, abs=1e-6)


@given(st.sampled_from([ROOT, SQUARE, MINUS_SQUARE]), st.floats(0.75, 1.45), st.sampled_from([-1, 1]))
def test_the_rule_solves_the_min_max_problem(term, guess, sign):
    grid = np.linspace(0.7, 1.5, 801)
    gaps = sign * (np.array([term.value(theta) for theta in grid]) - term.value(guess))
    best = linprog([1, 0], np.c_[-np.ones_like(grid), sign * (guess - grid)], -gaps, bounds=(None, None))
    assert min_max(term, Estimate(guess, 0.7, 1.5, 0), sign) == pytest.approx(best.x, abs=1e-2)


def test_the_general_law_follows_its_model_on_a_second_order_plant():
    """x'' = x^2 / theta^2 + alpha x' + u, with both parameters unknown, from far off."""
    theta, alpha, step_s, dead_zone = 0.75, 1.5, 1e-3, 0.01
    follower = ModelFollower([4.0, 4.0], feedback=5.0, dead_zone=dead_zone, period_s=step_s)
    nonlinear, linear = Estimate(1.4, 0.7, 1.5, gain=2.0), Estimate(0.0, -3, 3, gain=2.0)
    x, v, lyapunov = 0.0, 0.0, []
    follower.start([x, v])
    for k in range(20_000):
        setpoint = 1 + math.sin(k * step_s)
        tracking = follower.compare([x, v], setpoint)
        term = Term(lambda p, x=x: x**2 / p**2, lambda p, x=x: -2 * x**2 / p**3, convex=True)
        cover, drive = tracking.cover(term, nonlinear)
        u = tracking.wanted - linear.value * v - cover
        lyapunov.append(tracking.excess**2 + ((nonlinear.value - theta) ** 2 + (linear.value - alpha) ** 2) / 2)
        nonlinear.adapt(drive * step_s)
        linear.adapt(tracking.excess * v * step_s)
        follower.advance(setpoint, tracking.model_error, step_s)
        acceleration = x**2 / theta**2 + alpha * v + u
        x, v = x + v * step_s + acceleration * step_s**2 / 2, v + acceleration * step_s
    assert max(np.diff(lyapunov)) < 1e-5
    assert lyapunov[-1] < lyapunov[0] / 2
    assert abs(x - follower.model[0]) < dead_zone
