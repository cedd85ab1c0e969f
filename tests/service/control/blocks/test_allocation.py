from itertools import product

import numpy as np
import pytest

from bumpless.control.blocks.allocation import allocate


def best_by_enumeration(effect, demand, low, high):
    candidates = []
    for sides in map(np.array, product((-1, 0, 1), repeat=len(demand))):
        outputs, free = np.where(sides < 0, low, high), sides == 0
        rest = effect @ demand - effect[:, ~free] @ outputs[~free]
        outputs[free] = np.linalg.lstsq(effect[:, free], rest)[0]
        candidates.append(np.clip(outputs, low, high))
    return min(candidates, key=lambda outputs: np.linalg.norm(effect @ (outputs - demand)))


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (4, 3), (2, 4), (5, 5)])
def test_it_finds_the_least_error_of_all_ways_to_hold_outputs_at_their_limits(shape):
    random = np.random.default_rng(0)
    for _ in range(15):
        effect, demand = random.normal(size=shape), 2 * random.normal(size=shape[1])
        low, high = -random.random(shape[1]), random.random(shape[1])
        outputs = allocate(1e-5 * effect, demand, low, high)
        best = best_by_enumeration(effect, demand, low, high)
        assert np.all((low <= outputs) & (outputs <= high))
        assert effect @ outputs == pytest.approx(effect @ best, abs=1e-6)


def test_an_output_that_cannot_move_is_made_up_for():
    outputs = allocate(np.array([[2.0, 1.0]]), np.array([1.0, 0.0]), np.array([0.0, -9]), np.array([0.0, 9]))
    assert outputs == pytest.approx([0, 2])
