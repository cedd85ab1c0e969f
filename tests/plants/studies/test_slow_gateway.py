"""The controllers that have a model, each behind the emulated PLC's slow gateway."""

import numpy as np
import pytest

from benchmarks.slow_gateway import behind
from benchmarks.trials import SELF_TUNING
from bumpless.config import Mode
from bumpless.loop import SetMode, SetSetpoint, State
from bumpless_plants.catalogue import build_plant
from bumpless_plants.studies import scores
from bumpless_plants.studies.bench import Bench
from tests.support.configs import loop_config, loop_table


def slow(bench, periods):
    bench.unit.memory["Sim.GatewayDelay"].write(periods)
    bench.unit.memory["HoldBeats"].write(periods + 3)


def self_tuner(gateway=0, *, dead_time=0, echo=True, noise=1, mode="auto", **keys):
    handshake = loop_table()["handshake"] | ({"echo": "s=TIC101.Echo"} if echo else {})
    config = loop_config(controller=SELF_TUNING | keys, handshake=handshake, start_mode=mode)
    plant = {"denominator": [20, 1], "dead_time_s": dead_time, "noise": noise, "fallback": "pi"}
    slow(bench := Bench(config, build_plant("linear", plant)), gateway)
    return bench


def run(bench, periods):
    return [bench.cycle() for _ in range(periods)]


def answer_to_a_step(bench):
    """Return the measured error, the valve's travel and the dead time that is shown at the end."""
    bench.loop.apply(SetSetpoint("pv", 60))
    loops = run(bench, 150)
    assert {each.state for each in loops} == {State.AUTO}
    error = sum(abs(60 - each.measurements[0].reading.value) for each in loops)
    return error, abs(np.diff([each.outputs[0].command for each in loops])).sum(), loops[-1].parameters["dead_time_s"]


def assert_as_with_dead_time(bench, periods):
    run(reference := self_tuner(dead_time=periods), 400)
    (error, travel, dead_time), (right_error, right_travel, _) = map(answer_to_a_step, (bench, reference))
    assert dead_time == pytest.approx(periods, abs=0.3)
    assert error == pytest.approx(right_error, rel=0.3)
    assert travel == pytest.approx(right_travel, rel=0.5)


@pytest.mark.parametrize(("periods", "echo"), [(3, False), (10, True)])
def test_the_self_tuner_tests_through_a_gateway_as_through_dead_time(periods, echo):
    run(bench := self_tuner(periods, echo=echo), 400)
    assert_as_with_dead_time(bench, periods)


def test_the_self_tuner_leaves_out_what_its_test_saw_before_the_gateway_changed():
    bench = self_tuner(8)
    assert any("round 2" in bench.cycle().reason for _ in range(400))
    run(bench, 40)
    slow(bench, 3)
    run(bench, 500)
    assert_as_with_dead_time(bench, 3)


def test_a_model_from_shadow_gains_the_delay_at_the_takeover():
    run(bench := self_tuner(5, mode="shadow"), 60)
    bench.unit.memory["SP"].write(55)
    assert run(bench, 200)[-1].parameters["dead_time_s"] < 1
    bench.loop.apply(SetMode(Mode.AUTO))
    loops = run(bench, 30)
    assert State.TESTING not in {each.state for each in loops}
    assert loops[-1].parameters["dead_time_s"] == pytest.approx(5, abs=1)


def test_a_gateway_that_nothing_has_revealed_yet_is_not_taken_for_a_dead_sensor():
    bench = self_tuner(echo=False, noise=0)
    run(bench, 400)
    slow(bench, 10)
    run(bench, 20)
    assert answer_to_a_step(bench)[2] == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(
    ("plant", "name", "rival", "length"),
    [
        ("feedwater-heater", "load-swings", None, 600),
        ("gasoline-column", "feed-upsets", None, 250),
        ("cstr-omrac", "more-feed", None, 200),
        ("cstr-lq", "coolant-upsets", "lq-informed", 500),
        ("binary-column", "feed-upsets", None, 200),
    ],
)
def test_ten_periods_of_delay_swing_no_valve(plant, name, rival, length):
    prompt, late = (behind(periods, plant, name, rival, length) for periods in (0, 10))
    assert set(late.states) == {"auto"}
    for output in late.outputs:
        assert scores.travel(late, output) < 1.5 * scores.travel(prompt, output)


def test_a_bearings_fast_law_warns_of_a_slow_link_and_stops_learning():
    record = behind(3, "magnetic-bearing-lockstep", "recentre", None, 300)
    assert "the link is too slow" in record.last.warning
    assert np.ptp(record.parameters["upper_gap_factor"][30:]) == 0
