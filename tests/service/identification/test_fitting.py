"""Models and their fits, against scipy's simulation of the same transfer functions."""

import numpy as np
import pytest
from scipy import signal

from benchmarks.processes import Process
from benchmarks.self_tuning import sensitivity_peak
from bumpless.common.errors import InputError
from bumpless.identification.fitting import fit_model
from bumpless.identification.model import ProcessModel
from bumpless.tuning.pid_design import design

PERIOD_S = 2.0
CASES = {
    "one lag": ({"gain": -3.0, "time_constant_s": 40.0}, [-3], [40, 1]),
    "two lags": ({"gain": 0.5, "time_constant_s": 60.0, "second_time_constant_s": 20.0}, [0.5], [1200, 80, 1]),
    "resonance": ({"gain": 2.0, "time_constant_s": 20.0, "damping": 0.3}, [2], [400, 12, 1]),
    "integrator": ({"gain": 0.01, "time_constant_s": 15.0, "integrating": True}, [0.01], [15, 1, 0]),
    "inverse response": (
        {"gain": 1.0, "time_constant_s": 50.0, "second_time_constant_s": 12.0, "lead_s": -30.0},
        [-30, 1],
        [600, 62, 1],
    ),
}
every_case = pytest.mark.parametrize("case", CASES)


def record(case, rows):
    """Return random steps, and the response to them after a dead time of 7 s, which is three and a half rows."""
    inputs = np.repeat([0, *np.random.default_rng(0).uniform(-5, 5, rows // 40 - 1)], 40)
    fine = np.append(np.zeros(7), np.repeat(inputs, 2))[: 2 * rows]
    _, outputs, _ = signal.lsim(CASES[case][1:], fine, np.arange(2.0 * rows), interp=False)
    return inputs, outputs[::2]


@every_case
def test_a_model_responds_as_its_transfer_function_does(case):
    inputs, outputs = record(case, 800)
    assert ProcessModel(**CASES[case][0], dead_time_s=7.0).response(inputs, PERIOD_S) == pytest.approx(
        outputs, abs=1e-6
    )


@every_case
def test_a_fit_finds_the_structure_and_its_numbers_in_a_noisy_record_that_does_not_start_at_rest(case):
    inputs, outputs = record(case, 800)
    noisy = 300 + outputs + 0.05 * np.random.default_rng(1).standard_normal(len(outputs))
    fitted = fit_model(40 + inputs[90:], noisy[90:], PERIOD_S)
    expected = CASES[case][0] | {"dead_time_s": 7.0}
    assert fitted.model.model_dump(exclude_defaults=True) == pytest.approx(expected, rel=0.1)
    assert (fitted.fit, fitted.noise) == pytest.approx((1 - 0.05**2 / noisy[90:].var(), 0.05), rel=0.1)


def test_a_long_record_with_a_wandering_load_still_gives_the_process():
    inputs, outputs = record("one lag", 9000 // 40 * 40)
    wander = np.cumsum(0.3 * np.random.default_rng(1).standard_normal(len(outputs)))
    model = fit_model(inputs, outputs + wander, PERIOD_S).model
    assert (model.gain, model.response_time_s) == pytest.approx((-3, 47), rel=0.06)


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        (range(5), range(5), "12 rows or more"),
        ([1] * 50, range(50), "an input that is finite and that moves"),
        (range(50), [*range(49), np.nan], "an output that is finite"),
    ],
)
def test_a_record_that_can_give_no_model_is_refused(inputs, outputs, words):
    with pytest.raises(InputError, match=words):
        fit_model(inputs, outputs, 1.0)


@every_case
@pytest.mark.parametrize("wanted", [1.3, 2.0])
def test_a_design_comes_close_to_its_sensitivity_peak_from_below(case, wanted):
    keys, numerator, denominator = CASES[case]
    tuning = design(ProcessModel(**keys, dead_time_s=21.0), 1.0, 100.0, wanted)
    reached = sensitivity_peak(Process(case, numerator, denominator, 20.0), 1.0, tuning._asdict())
    assert 0.88 * wanted < reached <= wanted
