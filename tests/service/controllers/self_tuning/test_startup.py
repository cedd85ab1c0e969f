"""The start-up test, and the ways of doing without one."""

import json
import math
import pickle

import numpy as np
import pytest

from benchmarks.self_tuning import amigo
from benchmarks.trials import SELF_TUNING, Trial, build
from bumpless.control import SettingError, TripError
from bumpless.identification.model import ModelFile, ProcessModel
from tests.support.tuning import PROCESSES, WornValve, gain, peak, tuned, untested

BALANCED = {"gain": 1.0, "time_constant_s": 15.0, "second_time_constant_s": 5.0, "dead_time_s": 11.0}


def until_tested(trial, each=lambda count: None, patience=1500):
    for count in range(patience):
        each(count)
        trial.run(1)
        if not trial.controller.activity().testing:
            return count
    raise AssertionError(trial.controller.activity())


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("guess_s", [15.0, 60.0])
def test_it_keeps_its_bounds_and_is_over_in_time_with_a_guess_that_is_wrong_by_two(name, guess_s):
    trial = untested(name, response_time_s=guess_s)
    assert until_tested(trial) < 600
    assert abs(np.array(trial.outputs) - 50).max() <= 5
    assert abs(np.array(trial.errors)).max() <= 10
    assert 1.45 < peak(trial, name) < 1.7


def test_a_high_gain_gets_smaller_pulses():
    trial = untested("delay")
    trial.gain = 6.0
    until_tested(trial)
    assert (abs(np.array(trial.errors)).max() <= 10, gain(trial)) == (True, pytest.approx(6, rel=0.02))


@pytest.mark.parametrize("at", [0, 50, 140, 240])
def test_a_load_upset_before_or_during_the_test_is_waited_out_or_tested_round(at):
    trial = untested()
    until_tested(trial, lambda count: setattr(trial, "load", 3 * (count >= at)))
    assert 1.3 < peak(trial) < 1.8


def test_a_wandering_load_does_not_spoil_the_model():
    trial, kicks = untested(), 0.2 * np.random.default_rng(0).standard_normal(1500)
    until_tested(trial, lambda count: setattr(trial, "load", 0.99 * trial.load + kicks[count]))
    assert 1.3 < peak(trial) < 1.8


def test_backlash_does_not_hide_the_gain():
    trial = untested()
    trial.valve = WornValve(1.5, 1.5)
    until_tested(trial)
    assert gain(trial) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("name", "upset", "reason"),
    [
        ("balanced", lambda count: {"load": 35 * (count > 150)}, r"left the test's band of 10 \(a load upset"),
        ("integrator", lambda count: {"load": 20}, "left the test's band of 10"),
        ("balanced", lambda count: {"gain": 0}, "no model to trust: the response was lost among noise"),
        ("balanced", lambda count: {"sensor": lambda _: 50}, "the measurement did not move"),
    ],
)
def test_a_test_that_cannot_be_trusted_returns_the_output_and_trips_with_the_reason(name, upset, reason):
    trial = untested(name)
    with pytest.raises(TripError, match=reason):
        until_tested(trial, lambda count: vars(trial).update(upset(count)), patience=2500)
    assert trial.outputs[-3:] == [50] * 3
    assert trial.controller.diagnostics() == {}


def test_jobs_may_cross_to_another_process_and_come_back_late():
    trial, waiting = untested(), []
    controller = trial.controller
    take_job, controller.take_job = controller.take_job, lambda: None

    def work(count):
        if waiting and count % 40 == 0:
            controller.finish_job(pickle.loads(pickle.dumps(pickle.loads(waiting.pop())())))
        elif not waiting and (job := take_job()):
            waiting.append(pickle.dumps(job))

    trial.run(600, work)
    trial.gain, trial.setpoint = 2.0, 55.0
    trial.run(200, work)
    assert gain(trial) == pytest.approx(2, rel=0.05)


def watching(name="balanced", table=None):
    """A loop under another controller, with a self-tuner looking on that is not told the setpoint."""
    trial = Trial(PROCESSES[name], build(table or amigo(PROCESSES[name])))
    trial.monitor = build(SELF_TUNING)
    trial.run(100)
    return trial


@pytest.mark.parametrize("name", PROCESSES)
def test_a_standby_learns_from_setpoint_steps_and_takes_over_without_a_test(name):
    trial = watching(name)
    trial.cycle()
    trial.controller, trial.monitor = trial.monitor, None
    assert not trial.controller.activity().testing
    assert 1.25 < peak(trial, name) < 1.65
    assert abs(trial.cycle()).max() < 6


def test_a_standby_keeps_up_with_the_self_tuner_that_is_in_control():
    trial = watching(table=SELF_TUNING)
    trial.run(400)
    trial.cycle(gain=2.5)
    trial.cycle()
    assert trial.monitor.diagnostics()["gain"] == pytest.approx(2.5, rel=0.1)


@pytest.mark.parametrize("name", ["lag", "delay"])
def test_feedback_on_noise_and_loads_alone_teaches_a_standby_nothing(name):
    trial, kicks = watching(name), 0.2 * np.random.default_rng(0).standard_normal(1000)
    trial.run(1000)
    trial.run(1000, lambda count: setattr(trial, "load", 0.99 * trial.load + kicks[count]))
    trial.run(1000, lambda count: setattr(trial, "load", 3 * (count // 200 % 2)))
    assert trial.monitor.diagnostics() == {}


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_given_model_needs_no_test_and_goes_on_learning(tmp_path, in_a_file):
    (path := tmp_path / "model.json").write_text(ModelFile(version=1, model=ProcessModel(**BALANCED)).text())
    trial = untested(**{"model_file": str(path)} if in_a_file else {"model": BALANCED})
    assert not trial.controller.activity().testing
    assert abs(trial.run(250)).max() < 0.2
    trial.gain = 2.0
    trial.cycle()
    assert (gain(trial), peak(trial)) == pytest.approx((2, 1.6), rel=0.05)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "cannot be read"),
        ("gain = 1", "is not JSON"),
        ("[]", "must hold an object"),
        (json.dumps({"version": 2, "model": BALANCED}), "version = 2"),
        (json.dumps({"version": 1, "model": BALANCED | {"integrating": True}}), "cannot stand beside integrating"),
    ],
)
def test_a_bad_model_file_is_named_with_its_fault(tmp_path, text, words):
    if text:
        (tmp_path / "model.json").write_text(text)
    with pytest.raises(SettingError, match=words) as caught:
        untested(model_file=str(tmp_path / "model.json"))
    assert caught.value.key == "model_file"


@pytest.mark.parametrize(("key", "value"), [("test_step", 60.0), ("test_band", 101.0), ("response_time_s", 0.5)])
def test_settings_that_do_not_suit_the_loop_are_refused(key, value):
    with pytest.raises(SettingError) as caught:
        untested(**{key: value})
    assert caught.value.key == key


def test_saved_learning_is_refused_if_it_is_damaged_or_the_given_model_has_changed():
    saved = tuned().controller.save()
    reversed_gain = saved["present"] | {"tuning": [-1.0, *saved["present"]["tuning"][1:]]}
    for learned, keys in [
        (saved | {"version": 3}, {}),
        (saved | {"present": saved["present"] | {"noise": math.nan}}, {}),
        (saved | {"present": reversed_gain}, {}),
        (saved, {"model": BALANCED}),
    ]:
        with pytest.raises(ValueError, match="the saved|has changed"):
            untested(**keys).controller.restore(learned)
