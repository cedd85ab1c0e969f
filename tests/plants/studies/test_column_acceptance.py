"""The adaptive controller and the tuned PI on the column.

The expected figures come from an independent implementation of the plant and of each law.
"""

from functools import cache

import numpy as np
import pytest

from bumpless.common.plots import Figure
from bumpless_plants.studies import scores
from bumpless_plants.studies.published import nguyen
from bumpless_plants.studies.selection import find_scenario, select_loops
from bumpless_plants.studies.trial import run_trial
from tests.support.configs import trial

PLANT = "gasoline-column"


@cache
def quiet(scenario, rival):
    return trial(PLANT, scenario, rival, noise=0)


def iae(record):
    """Return the sum over both purities, in mol% h."""
    return sum(scores.score(record, name).iae for name in record.traces) / 3600


def settling_h(record):
    """Return, for each ten hours, how long it took both purities to stay within 0.05 mol%."""
    outside = np.any([abs(trace.true - trace.target) > 0.05 for trace in record.traces.values()], axis=0)
    return [0.05 * (np.flatnonzero(window).max() + 1) for window in outside.reshape(-1, 200) if window.any()]


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("setpoints", {"pi": 1.879, None: 1.808, "unadapted": 1.756}),
        ("feed-upsets", {"pi": 2.003, None: 2.572, "unadapted": 2.770}),
        ("volatility-drift", {"pi": 7.146, None: 6.433}),
        ("turndown", {"pi": 8.250, None: 7.708}),
        ("saturation", {"pi": 8.064, None: 6.855}),
        ("setpoints-stressed", {"pi": 2.164, None: 2.455}),
        ("turndown-stressed", {"pi": 11.94, None: 10.74}),
        ("bad-commissioning", {None: 7.435}),
    ],
)
def test_without_noise_the_error_is_the_reference_one(scenario, expected):
    assert {rival: iae(quiet(scenario, rival)) for rival in expected} == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("scenario", "pi", "mrac"),
    [
        ("setpoints", [0.85, 1.05, 1.60, 0.70], [0.85, 0.35, 2.65, 0.65]),
        ("feed-upsets", [1.75, 1.85, 2.05, 1.80], [1.75, 1.95, 2.50, 2.25]),
        ("saturation", [10, 1.90], [10, 0.75]),
    ],
)
def test_it_settles_in_the_reference_time(scenario, pi, mrac):
    assert settling_h(quiet(scenario, "pi")) == pytest.approx(pi, abs=0.25)
    assert settling_h(quiet(scenario, None)) == pytest.approx(mrac, abs=0.25)


@pytest.mark.parametrize(
    ("scenario", "rival", "expected"),
    [("feed-upsets", "pi", 2.46), ("feed-upsets", None, 2.94), ("saturation", None, 7.08)],
)
def test_with_noise_both_products_stay_on_specification(scenario, rival, expected):
    record = trial(PLANT, scenario, rival)
    assert iae(record) == pytest.approx(expected, rel=0.08)
    assert record.traces["XB"].true.max() <= 2
    assert record.traces["XD"].true.min() >= 98


def test_a_limit_that_the_controller_is_not_told_of_spoils_no_product():
    story = find_scenario(PLANT, "saturation")
    (config,) = select_loops(PLANT, story).values()
    untold = config.outputs["boilup"].model_copy(update={"high_limit_node": None})
    config = config.model_copy(update={"outputs": config.outputs | {"boilup": untold}})
    record = run_trial(config, PLANT, story, {"noise": 0})
    assert record.traces["XB"].true.max() <= 2
    assert record.traces["XD"].true.min() >= 98
    assert iae(record) == pytest.approx(6.855, rel=0.08)


def test_the_published_figures_are_reproduced():
    checks = [each for each in nguyen.experiments() if not isinstance(each, Figure)]
    assert checks
    assert [check for check in checks if not check.ok] == []
