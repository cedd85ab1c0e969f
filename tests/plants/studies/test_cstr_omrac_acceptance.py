"""OMRAC and its rivals on Chao's reactor.

The expected figures come from an independent implementation of the plant and of each law.
"""

from functools import cache

import numpy as np
import pytest

from bumpless_plants.catalogue import build_plant
from bumpless_plants.studies import scores
from bumpless_plants.studies.bench import Bench
from bumpless_plants.studies.selection import find_scenario, select_loops
from tests.support.configs import shipped_loop, trial

SCENARIOS = ("setpoint-up", "setpoint-down", "catalyst-decay", "fouling", "more-feed", "richer-feed", "start-up")
NOISE_FREE_IAE = {
    None: (0.968, 0.505, 1.009, 0.012, 0.947, 0.709, 2.965),
    "pi": (1.085, 0.660, 0.904, 0.012, 0.950, 0.712, 2.972),
}


@cache
def run(scenario, rival, seed):
    return trial("cstr-omrac", scenario, rival, seed=seed)


def summed_iae(rival, seeds=(0, 1)):
    errors = [scores.score(run(name, rival, seed), "Concentration").iae for name in SCENARIOS for seed in seeds]
    return sum(errors) / len(seeds)


@pytest.mark.parametrize("rival", NOISE_FREE_IAE)
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_without_noise_the_error_is_the_reference_one(scenario, rival):
    record = trial("cstr-omrac", scenario, rival, noise=0)
    _, true, target = record.traces["Concentration"]
    # The reference integrates between samples. A plain sum would count a step's first error for a whole period.
    iae = np.trapezoid(abs(true - target), record.time_s)
    assert iae == pytest.approx(NOISE_FREE_IAE[rival][SCENARIOS.index(scenario)], rel=0.03, abs=0.02)
    assert abs(true[-1] - target[-1]) < 1e-4


def test_with_noise_it_far_outdoes_the_unadapted_law_and_ties_with_the_tuned_pi():
    assert summed_iae(None) <= 8.6
    assert summed_iae(None) <= 0.15 * summed_iae("unadapted", seeds=(0,))
    assert summed_iae(None) <= 1.05 * summed_iae("pi")


def test_with_noise_it_settles_quickly_on_a_lower_setpoint():
    assert scores.score(run("setpoint-down", None, 0), "Concentration").settling_s <= 100


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_with_noise_the_tank_stays_cool(scenario):
    story = find_scenario("cstr-omrac", scenario)
    (config,) = select_loops("cstr-omrac", story).values()
    bench = Bench(config, build_plant("cstr-omrac", story.plant))
    assert max(bench.true["Temperature"] for _ in bench.play(story)) <= 35


def test_taking_over_an_aged_plant_at_rest_leaves_it_at_rest():
    plant = build_plant("cstr-omrac", {"noise": 0})
    bench = Bench(shipped_loop("cstr-omrac"), plant)
    bench.unit.memory["Sim.CatalystActivity"].write(0.7)
    for _ in range(400):
        resting = bench.cycle().outputs[0].command
    bench.loop.lose_link("a brief break", 0.0)
    commands = [bench.cycle().outputs[0].command for _ in range(60)]
    assert bench.loop.snapshot().state == "auto"
    assert commands == pytest.approx([resting] * 60, abs=0.01)
