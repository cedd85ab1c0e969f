"""The parts with which a law copes with a slow link."""

import math

import numpy as np
import pytest

from bumpless.control import Sample, Signal, TripError, Wiring
from bumpless.control.blocks.delay import DelayLine, Predictor
from bumpless.control.blocks.swings import SwingGuard

WIRING = Wiring(1.0, (Signal("pv", "", 0, 100),), (Signal("op", "", 0, 100),))


def sample(applied, delay_s, elapsed_s=1.0, setpoint=0.0):
    return Sample(elapsed_s, (0.0,), (setpoint,), (applied,), (0.0,), (100.0,), delay_s=delay_s)


def test_the_line_gives_the_output_that_the_measurement_answers_to():
    line, causes = DelayLine(1.0), []
    line.note(sample(99, 0), tracking=False)
    line.note(sample(10, 0), tracking=True)
    for each in (sample(11, 2), sample(12, 2), sample(13, 2), sample(14, 2, elapsed_s=2), sample(15, 3), sample(16, 0)):
        line.note(each, tracking=False)
        causes.append((*line.cause.applied, *(later.applied[0] for later in line.on_the_way)))
    assert causes == [(10, 10, 11), (10, 11, 12), (11, 12, 13), (13, 14, 14), (13, 14, 14, 15), (16,)]


@pytest.mark.parametrize("pole", [0.9, 1.0])
def test_a_prediction_is_the_true_state_despite_a_load_that_the_model_lacks(pole):
    line, delay, load = DelayLine(1.0), 4, -3.0
    predictor, states = Predictor(line, lambda state, inputs: pole * state + inputs), [0.0] * (delay + 1)
    for count in range(500):
        applied = 3.0 + math.sin(count / 5) * (count > 20)
        states.append(pole * states[-1] + applied + load * (count > 10))
        line.note(sample(applied, delay), tracking=False)
        predicted = predictor.predict(np.array([states[-1 - delay]]))
    assert predicted[0] == pytest.approx(states[-1], abs=1e-9)


def watch(output, delay_s=5.0, setpoint=lambda count: 0.0):
    guard = SwingGuard(WIRING)
    for count in range(3000):
        try:
            guard.watch(sample(50 + output(count), delay_s, setpoint=setpoint(count)))
        except TripError as error:
            return count, str(error)
    return None


def swing(count):
    return 20 * math.sin(2 * math.pi * count / 24)


def test_an_output_that_swings_behind_a_slow_link_trips_within_five_cycles():
    count, reason = watch(swing)
    assert count < 5 * 24
    assert "op kept swinging behind a link that is 5 periods late" in reason


def test_a_swing_that_the_link_does_not_explain_is_left_alone():
    noise = np.random.default_rng(0).normal(0, 10, 3000)
    assert watch(swing, delay_s=1.0) is None
    assert watch(swing, setpoint=lambda count: count // 12 % 2) is None
    assert watch(lambda count: swing(count / 10)) is None
    assert watch(lambda count: 2 * swing(count) * 0.993**count) is None
    assert watch(lambda count: noise[count], delay_s=2.0) is None
