"""The realistic benchmark's own arithmetic, on which every figure that it prints rests."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import processes, self_tuning
from benchmarks.realistic import LOOPS, Tuning, build, rival_tuning, run, run_fixed, sensitivity_peak
from benchmarks.realistic.parts import Sensor
from benchmarks.realistic.record import count_reversals
from benchmarks.realistic.timeline import Profile
from bumpless.control import Controller, ControllerSettings, TripError, Wiring


def product_pid(loop, tuning):
    return build(loop, {"kind": "pid"} | tuning._asdict())


def response_to_a_glitch(loop, tuning, samples):
    """Return the sensitivity's pulse response: what the product's `pid` sees after one false reading."""
    quiet = replace(loop, loads=(), sensor=Sensor(noise=0.0), setpoint=Profile.constant(loop.setpoint.values()[0]))
    glitch = 1e-7 * loop.pv.span

    def falsify(now, sample):
        return sample._replace(pv=(sample.pv[0] + glitch,)) if now == 1 else sample

    record = run(quiet, product_pid(quiet, tuning), hook=falsify, samples=samples).record
    return np.concatenate([[1.0], (record.pv - record.sp)[2:] / glitch])


@pytest.mark.parametrize("name", ["saturation", "titration"])
def test_the_fixed_pid_moves_as_the_products_does(name):
    loop = LOOPS[name]
    tunings = [rival_tuning(loop, "pi"), rival_tuning(loop, "pid")._replace(filter_s=1.5, setpoint_weight=0.6)]
    side_by_side = run_fixed(loop, Tuning(*np.transpose(tunings)), seed=1)
    for outputs, tuning in zip(side_by_side.op, tunings, strict=True):
        assert outputs == pytest.approx(run(loop, product_pid(loop, tuning), seed=1).record.op, abs=1e-8)
    assert (side_by_side.op.max() == loop.op.high) == (name == "saturation")


def test_the_peak_is_that_of_an_exactly_sampled_transfer_function():
    # The loop's dead time of 34 includes the sample by which the other benchmark's commands are late.
    process = processes.lags("sheet", 6.5, dead_time=33)
    in_percent = {"gain": -0.4, "integral_time_s": 18.0, "derivative_time_s": 4.0, "filter_s": 1.5}
    in_units = Tuning(gain=-0.4 * 500 / 20, integral_time_s=36.0, derivative_time_s=8.0, filter_s=3.0)
    expected = self_tuning.sensitivity_peak(process, -0.8, in_percent)
    assert sensitivity_peak(LOOPS["dead_time"], in_units) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", ["pressure", "drum_level", "equal_percentage", "titration"])
def test_the_peak_is_that_of_the_simulated_loop(name):
    loop = LOOPS[name]
    tuning = rival_tuning(loop, "pid")
    spectrum = np.fft.rfft(response_to_a_glitch(loop, tuning, samples=2000), 16384)
    assert sensitivity_peak(loop, tuning, at=[0]) == pytest.approx(abs(spectrum).max(), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "tuning", "stable"),
    [
        ("textbook", Tuning(2.0, 30.0), True),
        ("textbook", Tuning(4.0, 30.0), False),
        ("textbook", Tuning(-0.5, 30.0), False),
        ("level", Tuning(100.0, 60.0), True),
        ("level", Tuning(100.0, 10.0), False),
    ],
)
def test_the_peak_is_infinite_where_the_simulated_loop_is_unstable(name, tuning, stable):
    response = abs(response_to_a_glitch(LOOPS[name], tuning, samples=600))
    assert (response[400:].max() < response[1:200].max()) == stable
    assert math.isfinite(sensitivity_peak(LOOPS[name], tuning)) == stable


def test_every_loop_has_rivals_within_the_limit_on_the_peak():
    peaks = [sensitivity_peak(loop, rival_tuning(loop, rival)) for loop in LOOPS.values() for rival in ("pi", "pid")]
    assert max(peaks) < 1.601


def test_only_a_turn_of_more_than_half_a_percent_is_a_reversal():
    assert count_reversals([50, 49, 48, 48.4, 47, 47.3, 47.6, 49, 48.6, 49.2, 48]) == 2


class TripsOnce(Controller):
    def __init__(self, wiring):
        super().__init__(ControllerSettings(), wiring)
        self.tracked = []

    def track(self, sample):
        self.tracked.append(sample)
        return sample.applied

    def step(self, sample):
        if len(self.tracked) == 1:
            raise TripError("it gave up")
        return sample.applied


def test_after_a_trip_the_rival_holds_the_loop_and_then_hands_it_back():
    loop = LOOPS["measured_load"]
    controller = TripsOnce(Wiring(loop.period_s, (loop.pv, loop.feed.signal), (loop.op,)))
    result = run(loop, controller, samples=120)
    record, (_, reset) = result.record, controller.tracked
    assert (result.trips, result.ready_at, result.first_test_passed) == ({1: "it gave up"}, 102, False)
    assert np.ptp(record.op[:101]) > 0
    assert np.ptp(record.op[100:]) == 0
    assert (reset.elapsed_s, reset.pv) == (100 * loop.period_s, (record.pv[101], record.feed[101]))
