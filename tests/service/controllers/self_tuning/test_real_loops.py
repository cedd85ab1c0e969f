"""The self-tuner under restless loads, against a PI and a PID that were optimised on the true process."""

import copy
import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.realistic import (
    LOOPS,
    SCORED_FROM,
    build,
    recommendation,
    rival_scores,
    rival_tuning,
    run,
    run_fixed,
    watch,
)
from benchmarks.realistic.timeline import Profile
from bumpless.control import InputError, Sample, SettingError


@cache
def _cold(name, **keys):
    loop = LOOPS[name]
    controller = build(loop, loop.self_tuning_table() | keys)
    return run(loop, controller), controller


def cold(name, **keys):
    return _cold(name, **keys)[0]


def learned(name):
    return copy.deepcopy(_cold(name)[1])


def percent(values, signal):
    return 100 * np.asarray(values) / signal.span


@pytest.mark.parametrize("name", ["flow", "temperature", "level", "drum_level", "smoothed_noise", "gain_jump"])
def test_the_first_test_passes_inside_its_band_and_control_is_near_the_optimised_rivals(name):
    loop, result = LOOPS[name], cold(name)
    assert result.first_test_passed
    assert result.ready_at < SCORED_FROM
    assert percent(abs(result.record.true - result.record.sp)[: result.ready_at].max(), loop.pv) < loop.hints.test_band
    assert result.scores.iae < 1.5 * rival_scores(loop, "pi", 0).iae
    assert result.scores.travel < 1.5 * rival_scores(loop, "pid", 0).travel


@pytest.mark.parametrize("name", ["periodic_load", "sticking_valve", "backlash"])
def test_it_fights_neither_a_periodic_load_nor_a_worn_valve(name):
    scores, rival = cold(name).scores, rival_scores(LOOPS[name], "pi", 0)
    assert scores.travel < (3 if name == "periodic_load" else 1.5) * rival.travel
    assert scores.iae < 1.3 * rival.iae


def test_spikes_do_not_move_the_valve():
    loop = LOOPS["spikes"]
    assert percent(abs(np.diff(cold("spikes").record.op[SCORED_FROM:])).max(), loop.op) < 2


def test_valve_noise_trades_error_against_travel():
    span = LOOPS["temperature"].op.span
    spared, usual = cold("temperature", valve_noise=0.001 * span).scores, cold("temperature").scores
    assert spared.travel < 0.5 * usual.travel
    assert usual.iae < spared.iae


def test_a_surge_drum_uses_its_band_to_spare_the_valve():
    loop, scores = LOOPS["surge_drum"], cold("surge_drum").scores
    assert scores.largest_error < loop.averaging_band
    assert scores.travel < 2 * rival_scores(loop, "pi", 0).travel


def test_a_surge_drum_stays_in_its_band_under_a_lasting_load_that_it_has_never_seen():
    loop = LOOPS["surge_drum"]
    controller, level, output = learned("surge_drum"), 1000.0, 50.0
    slope, worst = loop.process.gain * loop.pv.span / loop.op.span, 0.0
    for count in range(1500):
        sample = Sample(loop.period_s, (level,), (1000.0,), (output,), (0.0,), (100.0,))
        (output,) = controller.step(sample) if count else controller.track(sample)
        level += slope * (output - 50 - 1.5 * loop.hints.test_step)
        worst = max(worst, abs(level - 1000))
    assert percent(worst, loop.pv) < loop.averaging_band


@pytest.mark.parametrize(("name", "share"), [("measured_load", 0.5), ("measured_throughput", 0.6)])
def test_a_measured_disturbance_is_learned_without_a_test(name, share):
    assert cold(name).scores.iae < share * rival_scores(LOOPS[name], "pid", 0).iae


def test_the_feedforward_is_the_ratio_of_the_two_gains():
    loop = LOOPS["measured_load"]
    expected = -loop.feed.load.gain / loop.process.gain * loop.op.span / loop.feed.signal.span
    assert learned("measured_load").diagnostics()["feedforward_feed"] == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("name", ["measured_load", "measured_throughput"])
def test_a_bad_disturbance_signal_makes_no_bump_when_it_goes_or_returns(name):
    controller, record = learned(name), cold(name).record
    pv, feed, (output,) = record.sp[-1], record.feed[-1], controller.wiring.outputs
    held = (output.low + output.high) / 2
    for count, value in enumerate([feed] * 5 + [math.nan] * 50 + [0.6 * feed] * 100):
        sample = Sample(controller.wiring.period_s, (pv, value), (pv,), (held,), (output.low,), (output.high,))
        assert (controller.step(sample) if count else controller.track(sample))[0] == pytest.approx(held)
        assert all(map(math.isfinite, controller.diagnostics().values()))


@pytest.mark.parametrize("name", ["equal_percentage_campaigns", "titration_campaigns"])
def test_with_a_schedule_a_region_has_its_tuning_back_before_anything_could_be_learned_there(name):
    scheduled = cold(f"{name}_scheduled")
    assert scheduled.scores.iae < cold(name).scores.iae
    rival, second_stay = run_fixed(LOOPS[name], rival_tuning(LOOPS[name], "pid"), 0), slice(3480, None)
    ours, its = (abs(each.true - each.sp)[second_stay].sum() for each in (scheduled.record, rival))
    assert ours < (0.6 if name.startswith("equal") else 1.0) * its
    # At the end of the first stay at each level, and in the second before its first small step.
    gains = {at: tuning.gain / tuning.integral_time_s for at, tuning in scheduled.tunings.items()}
    first_high, first_low, second_high, second_low = (
        abs(gains[max(each for each in gains if each <= at)]) for at in (2040, 2690, 2800, 3450)
    )
    assert first_low > 1.5 * first_high
    assert second_low > 1.5 * second_high


def test_regions_and_effects_are_saved_and_are_dropped_with_their_keys():
    loop, saved = LOOPS["measured_throughput"], json.loads(json.dumps(learned("measured_throughput").save()))
    assert len(saved["regions"]) > 1
    assert set(saved["effects"]) == {"feed"}
    same = build(loop)
    same.restore(saved)
    assert json.loads(json.dumps(same.save())) == saved
    plain = build(
        loop,
        {
            key: value
            for key, value in loop.self_tuning_table().items()
            if "test" in key or key in ("kind", "response_time_s")
        },
    )
    plain.restore(saved)
    assert (plain.save()["regions"], plain.save()["effects"], plain.activity().testing) == ([], {}, False)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"disturbances": ["feed", "feed"]}, "disturbances"),
        ({"disturbances": ["pv"]}, "disturbances"),
        ({"schedule_by": "rate"}, "schedule_by"),
        ({"averaging_band": 1e9}, "averaging_band"),
    ],
)
def test_keys_that_name_nothing_are_refused(keys, key):
    with pytest.raises((InputError, SettingError)) as caught:
        build(LOOPS["measured_load"], LOOPS["measured_load"].self_tuning_table() | keys)
    assert key in getattr(caught.value, "key", str(caught.value))


@pytest.mark.parametrize("at", [10, 150])
def test_a_setpoint_that_changes_during_the_test_is_followed(at):
    loop = replace(LOOPS["textbook"], setpoint=Profile.steps(50, {at: 68}), loads=LOOPS["pressure"].loads)
    controller, texts = build(loop), []
    result = run(
        loop, controller, hook=lambda _, sample: texts.append(controller.activity().text) or sample, samples=700
    )
    assert result.first_test_passed
    error = percent(result.record.sp - result.record.true, loop.pv)
    assert abs(error[result.ready_at - 40 : result.ready_at].mean()) < 9  # over half of the way, with the test still on
    assert abs(error[-50:]).max() < 1
    assert any("the new setpoint must wait" in text for text in texts) == (at == 10)


@pytest.mark.parametrize("name", ["pressure", "sticking_valve"])
def test_shadow_recommends_a_safe_tuning_from_setpoint_steps(name):
    assert watch(LOOPS[name], build(LOOPS[name]), "ringing").peak < 1.9


def test_shadow_says_what_it_lacks():
    loop = LOOPS["flow"]
    record, controller = cold("flow").record, build(loop)
    for pv, output in zip(record.pv[-600:], record.op[-601:-1], strict=True):
        controller.track(Sample(loop.period_s, (pv,), (record.sp[-1],), (output,), (loop.op.low,), (loop.op.high,)))
        if job := controller.take_job():
            controller.finish_job(job())
    assert recommendation(controller) is None
    assert "needs a setpoint step or a move by hand" in controller.activity().text
