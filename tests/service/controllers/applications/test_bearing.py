"""The bearing's magnet model and estimator, on data made from the force law alone."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bumpless.common.settings import SettingsError
from bumpless.config import parse_config
from bumpless.control import Sample
from bumpless.controllers.applications.bearing.magnets import Magnets
from bumpless_plants import catalogue
from bumpless_plants.studies.selection import merged
from tests.support.configs import shipped_loop

NOMINAL = (400.0, 1.0)


def blocks(newest, gap_um, force_factor, valid=1.0, span_m=1e-6):
    """A full ring of a rotor that hangs from the upper coil, at positions from -100 to 100 um."""
    values = []
    for number in range(newest - 63, newest + 1):
        position_m = (number % 5 - 2) * 50e-6
        squared = 9.81 * (gap_um * 1e-6 - position_m) ** 2 / (force_factor * 1.77292e-6)
        values += [number % 65536, valid, position_m, span_m, squared, 0.0, 0.0]
    return values


def estimate(*truth, start=NOMINAL, first=100, cycles=100, **changes):
    flaws = {key: changes.pop(key) for key in ("valid", "span_m") if key in changes}
    estimator = shipped_loop("magnetic-bearing").build_controller()

    def sample(newest, applied):
        return Sample(0.05, (0.0, *blocks(newest, *truth, **flaws)), (0.0,), applied, (280, 0.5), (600, 2))

    command = estimator.track(sample(first, start))
    for cycle in range(1, cycles + 1):
        command = estimator.step(sample(first + 5 * cycle, tuple(command))._replace(**changes))
    return tuple(command)


@given(st.floats(-200, 200), st.floats(1, 100), st.floats(1, 100))
def test_the_inverse_gives_the_acceleration_asked_for(acceleration, upper, lower):
    magnets = Magnets(1.0, 1.0, bias_a=0.5)
    upper_a, lower_a = magnets.currents(magnets.current_for(acceleration, upper, lower))
    assert upper * upper_a**2 - lower * lower_a**2 == pytest.approx(acceleration, abs=1e-9)


@pytest.mark.parametrize("first", [100, 65_530])
def test_the_estimator_finds_the_gap_and_the_force_also_where_the_numbers_wrap(first):
    assert estimate(340, 1.1, first=first) == pytest.approx((340, 1.1), rel=0.02)


@pytest.mark.parametrize(
    "flaw", [{"valid": 0.0}, {"span_m": 41e-6}, {"learn": False}, {"learn": False, "overridden": True}]
)
def test_the_estimator_stays_with_the_device_s_estimates_on_what_it_must_not_use(flaw):
    assert estimate(340, 1.1, start=(450.0, 1.3), cycles=5, **flaw) == pytest.approx((450, 1.3))


def test_the_estimator_uses_a_block_only_once():
    estimator = shipped_loop("magnetic-bearing").build_controller()
    old, new = (Sample(0.05, (0.0, *blocks(n, 340, 1.1)), (0.0,), NOMINAL, (280, 0.5), (600, 2)) for n in (100, 105))
    estimator.track(old)
    assert estimator.step(old) == NOMINAL
    assert NOMINAL != estimator.step(new) == estimator.step(new)


def test_the_estimator_never_asks_for_more_gain_than_the_device_accepts():
    gap_um, force_factor = estimate(590, 0.6)
    assert 1.99 < (gap_um / 400) ** 2 / force_factor <= 2


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices": {"bearing": {"lockstep": False}}}, "period_s.*a faster loop has to run in the device"),
        ({"loops": {"ZIC501": {"controller": {"gap_factor_bounds": [0.5, 1.5]}}}}, "gap_factor_bounds.*gap of 200 um"),
        ({"loops": {"ZIC501": {"controller": {"force_factor_bounds": [1.2, 2]}}}}, "force_factor_bounds.*include 1"),
    ],
)
def test_a_configuration_that_would_drop_the_rotor_is_refused(tmp_path, changes, words):
    with pytest.raises(SettingsError, match=words):
        parse_config(merged(catalogue.shipped_config("magnetic-bearing-lockstep"), changes), "test", tmp_path)
