import pytest

from bumpless.control import Sample
from tests.support.configs import shipped_loop

AT_REST = Sample(60, (342.9975, 354.353, 1.0), (0.99, 0.01), (3.0, 3.5), (0, 0), (5, 5.5))


@pytest.fixture
def pi():
    controller = shipped_loop("binary-column", "pi").build_controller()
    assert controller.track(AT_REST) == pytest.approx(AT_REST.applied)
    return controller


def test_both_outputs_follow_the_feed_in_their_ratios(pi):
    assert pi.step(AT_REST._replace(pv=(342.9975, 354.353, 1.1))) == pytest.approx([3.270629, 3.820629])


def test_a_warmer_tray_is_a_heavier_product_and_gets_more_reflux(pi):
    assert pi.step(AT_REST._replace(pv=(343.9975, 354.353, 1.0))) == pytest.approx([3 + 30.3 * 0.009819, 3.5])
    assert pi.diagnostics() == pytest.approx({"XD": 0.99 - 0.009819, "XB": 0.01})


def test_it_does_not_wind_up_at_a_limit(pi):
    for _ in range(100):
        assert pi.step(AT_REST._replace(sp=(0.995, 0.01), high=(3.05, 5.5)))[0] == pytest.approx(3.05)
    assert pi.step(AT_REST)[0] == pytest.approx(3.0)
