import math

import numpy as np
import pytest

from bumpless.control import Sample
from bumpless_plants.catalogue import build_plant, rivals
from bumpless_plants.models.feedwater_heater import FOOT_M, POUND_KG, PSI_KPA
from bumpless_plants.studies.bench import Bench
from tests.support.configs import shipped_loop


def sample(level, setpoint, opening=0.0, elapsed_s=0.5):
    return Sample(elapsed_s, (level,), (setpoint,), (opening,), (0.0,), (90.0,))


@pytest.mark.parametrize(
    ("beta", "response"),
    [
        (0.0, lambda t: math.exp(-0.1 * t)),
        (0.0025, lambda t: (1 - 0.05 * t) * math.exp(-0.05 * t)),
    ],
)
def test_with_an_exact_model_the_linearised_error_is_the_closed_form(beta, response):
    table = rivals("feedwater-heater")["linearising"] | {
        "alpha": 0.1,
        "beta": beta,
        "setpoint_weight": 1,
        "filter_s": 0,
    }
    controller = shipped_loop("feedwater-heater", controller=table, period_s=0.02).build_controller()
    plant = build_plant("feedwater-heater")
    load = {"Inflow": 20 * POUND_KG, "PressureDrop": 80 * PSI_KPA, "Wear": 1.0}
    setpoint, errors = 8 / 12 + 0.05, []
    controller.track(sample(8 / 12, 8 / 12, plant.actuators[0].start))
    for _ in range(3000):
        errors.append(setpoint - (level := plant.measure()["Level"] / FOOT_M))
        plant.advance(0.02, controller.step(sample(level, setpoint, elapsed_s=0.02)), load)
    assert errors == pytest.approx([0.05 * response(0.02 * k) for k in range(3000)], abs=1e-4)


@pytest.mark.parametrize("rival", [None, "linearising"])
def test_a_takeover_at_an_unexpected_load_does_not_upset_the_level(rival):
    bench = Bench(shipped_loop("feedwater-heater", rival), build_plant("feedwater-heater", {"noise": 0}))
    bench.unit.memory["Sim.Inflow"].write(4.0)
    for _ in range(1000):
        bench.unit.scan()
    levels = [bench.cycle().measurements[0].reading.value for _ in range(1000)]
    assert bench.loop.snapshot().state == "auto"
    assert np.ptp(levels) < 1e-4
