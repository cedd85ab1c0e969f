import numpy as np
import pytest

from bumpless.common.settings import SettingsError, parse
from bumpless.control import Sample, SettingError, Signal, Wiring
from bumpless.controllers.adaptive_lq import AdaptiveLq, AdaptiveLqSettings, delta_regression, synthesise

WIRING = Wiring(1.0, (Signal("pv", "", -100, 100),), (Signal("op", "", -100, 100),))
REST = Sample(1.0, (0.0,), (0.0,), (0.0,), (-100.0,), (100.0,))


def law(**keys):
    table = {"move_weight": 1.0, "time_unit_s": 5.0, "working_pv": 0.0, "working_op": 0.0} | keys
    controller = AdaptiveLq(parse(AdaptiveLqSettings, table, "test"), WIRING)
    controller.track(REST)
    return controller


def test_the_regression_is_made_of_divided_differences():
    regressor, target = delta_regression([1, 3, 8], [2, 5], 0.5)
    assert (regressor.tolist(), target) == ([-1, -4, 2, 6], 12)


def test_the_design_for_the_linearised_reactor_is_the_reference_one():
    g, p, q = synthesise(np.array([1.2649, 2.2333, 1]), np.array([-0.04092, -0.04226]), 0.1)
    assert g == pytest.approx([0.040920, 0.471310, 0.737463, 0.316228], rel=5e-4)
    assert p == pytest.approx([0.429053, 0.737463, 0.316228], rel=5e-4)
    assert q == pytest.approx([-1.2649, -2.2333, -1], rel=5e-4)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("forgetting", [None, 0.98])
def test_it_learns_to_control_a_chain_of_lags_whose_sign_it_had_wrong(order, forgetting):
    controller = law(denominator=[0.1] * order, numerator=[0.1] * order, directional_forgetting=forgetting)
    lags, op = [0.0] * order, 0.0
    for _ in range(300):
        (op,) = controller.step(REST._replace(pv=(lags[-1],), sp=(1.0,), applied=(op,)))
        lags = [0.8 * lag + 0.2 * source for lag, source in zip(lags, [-2 * op, *lags], strict=False)]
    assert (lags[-1], op) == pytest.approx((1, -0.5), abs=1e-3)
    assert controller.diagnostics()["b0"] / controller.diagnostics()["a0"] == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize("gap", [{"elapsed_s": 2.0}, {"learn": False}, {"overridden": True}, "track"])
def test_it_learns_only_from_samples_with_no_gap_between_them(gap):
    controller, moved = law(), REST._replace(pv=(3.0,), applied=(1.0,))
    for _ in range(5):
        controller.step(REST._replace(pv=(1.0,)))
    before = controller.save()
    controller.track(moved) if gap == "track" else controller.step(moved._replace(**gap))
    controller.step(moved)
    assert controller.save() == before
    controller.step(moved)
    assert controller.save() != before


def test_it_does_not_carry_on_a_move_that_the_plc_forced():
    controller, forced = law(covariance=0.0), REST._replace(applied=(30.0,))
    assert controller.step(forced._replace(overridden=True)) == (30,)
    assert controller.step(forced) == (30,)


@pytest.mark.parametrize(
    "keys", [{"numerator": [1.0]}, {"numerator": [0.0, 1.0]}, {"numerator": [1.0, 1.0], "denominator": [-2.0, -1.0]}]
)
def test_a_first_model_that_allows_no_design_is_refused(keys):
    with pytest.raises(SettingsError, match="numerator"):
        law(**keys | {"denominator": keys.get("denominator", [2.0, 3.0])})


def test_a_working_point_outside_the_range_is_refused():
    with pytest.raises(SettingError, match="range of pv"):
        law(working_pv=354.0)
