import numpy as np
import pytest
from scipy.optimize import lsq_linear

from bumpless.control.blocks.allocation import allocate


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (4, 3), (2, 4), (5, 5)])
def test_it_finds_the_least_error_that_another_solver_finds(shape):
    random = np.random.default_rng(0)
    for _ in range(40):
        effect, demand = random.normal(size=shape), 2 * random.normal(size=shape[1])
        low, high = -random.random(shape[1]), random.random(shape[1])
        outputs = allocate(1e-5 * effect, demand, low, high)
        best = lsq_linear(effect, effect @ demand, (low, high), method="bvls").x
        assert np.all((low <= outputs) & (outputs <= high))
        assert effect @ outputs == pytest.approx(effect @ best, abs=1e-6)


def test_an_output_that_cannot_move_is_made_up_for():
    outputs = allocate(np.array([[2.0, 1.0]]), np.array([1.0, 0.0]), np.array([0.0, -9]), np.array([0.0, 9]))
    assert outputs == pytest.approx([0, 2])
