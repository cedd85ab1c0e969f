"""The self-tuner's tuning follows its settings and its link, and its model stays."""

import json

import pytest

from benchmarks.trials import SELF_TUNING, Units, build
from bumpless.control import Sample

MODEL = {"gain": 1.0, "time_constant_s": 20.0, "dead_time_s": 2.0}


def given(period_s=1.0, model=MODEL, **keys):
    return build(SELF_TUNING | {"model": model} | keys, Units(period_s=period_s))


def at_rest(delay_s=0.0, setpoint=50.0, learn=True):
    return Sample(1.0, (50.0,), (setpoint,), (50.0,), (0.0,), (100.0,), learn=learn, delay_s=delay_s)


def work(controller):
    """Run its job, and say whether it had one."""
    if job := controller.take_job():
        controller.finish_job(job())
    return job is not None


def late_by(delay_s):
    return given(model=MODEL | {"dead_time_s": MODEL["dead_time_s"] + delay_s})


@pytest.mark.parametrize(
    ("period_s", "keys"), [(1.0, {"valve_noise": 0.05}), (1.0, {"sensitivity_peak": 1.3}), (3.0, {})]
)
def test_a_restored_model_gets_the_tuning_that_the_new_settings_ask_for(period_s, keys):
    old, fresh = given(), given(period_s, **keys)
    controller = build(SELF_TUNING | keys, Units(period_s=period_s))
    controller.restore(json.loads(json.dumps(old.save())))
    controller.track(at_rest(learn=False))
    assert work(controller)
    controller.step(at_rest(learn=False))
    assert controller.diagnostics() == fresh.diagnostics() != old.diagnostics()
    assert not controller.activity().testing


def test_a_delay_is_designed_for_like_dead_time_also_while_frozen_and_is_met_gently_until_then():
    controller, reference = given(), late_by(10)
    moves = []
    for each, delay_s in ((controller, 10.0), (reference, 0.0)):
        each.track(at_rest(delay_s, learn=False))
        moves.append(each.step(at_rest(delay_s, setpoint=51.0, learn=False))[0] - 50)
    assert 0 < moves[0] <= moves[1]
    assert work(controller)
    assert controller.diagnostics() == reference.diagnostics()


def test_a_flicker_costs_one_design_and_a_link_that_is_quick_again_gets_its_tuning_back():
    controller, designs = given(), 0
    controller.track(at_rest())
    for count in range(300):
        controller.step(at_rest(4.0 - count // 7 % 2, learn=False))
        designs += work(controller)
    assert (designs, controller.diagnostics()) == (1, late_by(4).diagnostics())
    for _ in range(100):
        controller.step(at_rest(learn=False))
        work(controller)
    assert controller.diagnostics() == given().diagnostics()


def test_the_delay_is_kept_but_not_counted_twice_over_a_restart_and_in_shadow():
    old, controller = given(), given()
    old.track(at_rest(6.0))
    work(old)
    controller.restore(json.loads(json.dumps(old.save())))
    for delay_s in [0.0] * 150 + [6.0] * 5:
        controller.track(at_rest(delay_s, learn=False))
        assert not work(controller)
    assert controller.diagnostics() == late_by(6).diagnostics()
