"""The design, judged by a sensitivity peak that is worked out from the transfer function itself."""

import pytest

from benchmarks.processes import Process
from benchmarks.self_tuning import sensitivity_peak
from bumpless.identification.model import ProcessModel
from bumpless.identification.uncertainty import CERTAIN, Uncertainty
from bumpless.identification.upsets import Upsets
from bumpless.tuning.pid_design import Design, Goal
from tests.service.identification.test_fitting import CASES


def peak(case, wanted, uncertainty=CERTAIN, gain=1.0):
    keys, numerator, denominator = CASES[case]
    goal = Goal(1.0, wanted, 1.0, 1e-4, Upsets.white(1e-4, 1.0), uncertainty, worn_valve=False)
    tuning = Design(ProcessModel(**keys, dead_time_s=21.0), goal).best()
    return sensitivity_peak(Process(case, numerator, denominator, 20.0), gain, tuning._asdict())


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("wanted", [1.3, 2.0])
def test_a_design_comes_close_to_its_sensitivity_peak_from_below(case, wanted):
    assert 0.88 * wanted < peak(case, wanted) <= wanted


@pytest.mark.parametrize("case", ["one lag", "two lags"])
def test_a_design_for_an_unsure_model_stays_robust_where_the_gain_is_two_and_a_half_errors_higher(case):
    assert peak(case, 1.6, Uncertainty((1.0,), (0.3,)), gain=1.75) <= 2.0 < peak(case, 1.6, gain=1.75)
