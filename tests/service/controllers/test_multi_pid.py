import pytest

from bumpless.common.settings import SettingsError
from bumpless.config.controller import parse_controller
from bumpless.control import Sample, Signal, Wiring

LEVEL = {"measurement": "level", "output": "drain", "gain": -2.0, "integral_time_s": 10.0}
HEAT = {"measurement": "heat", "output": "steam", "gain": 3.0, "integral_time_s": 10.0, "tracking_time_s": 5.0}
REST = Sample(1.0, (50, 50), (50, 50), (40, 60), (0, 0), (100, 100))


def build(*pairs):
    config = parse_controller({"kind": "multi-pid", "pairs": list(pairs)}, "test")
    signals = (Signal("any", "", 0, 100),) * len(pairs)
    controller = config.build(config.settings, Wiring(1.0, signals, signals))
    assert controller.track(REST) == [40, 60]
    return controller


def test_each_pair_answers_its_own_error_only():
    controller, sample = build(LEVEL, HEAT), REST._replace(sp=(51, 50))
    assert [controller.step(sample) for _ in range(2)] == [pytest.approx([38, 60]), pytest.approx([37.8, 60])]


def test_back_calculation_holds_the_demand_a_fixed_way_beyond_the_limit():
    controller, sample = build(LEVEL, HEAT), REST._replace(sp=(50, 52))
    for _ in range(200):
        controller.step(sample._replace(high=(100, 61)))
    # At rest, gain x error / integral time = excess / tracking time.
    assert controller.step(sample)[1] == pytest.approx(61 + 3 * 2 * 5 / 10)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"output": "drain"}, "twice"), ({"gian": 1}, r"pairs\[1\].gian"), ({"integral_time_s": None}, "tracking_time_s")],
)
def test_a_bad_pair_is_refused(change, message):
    with pytest.raises(SettingsError, match=message):
        build(LEVEL, HEAT | change)
