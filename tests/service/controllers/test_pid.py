import math

import pytest

from bumpless.control.blocks.pid_law import PidLaw
from tests.support.rig import Rig

FREE = (-math.inf, math.inf)


def test_a_setpoint_step_gives_the_weighted_kick_and_then_the_integral_ramp():
    law = PidLaw(kp=2, ki=0.1, kd=5, weight=0.5)
    law.start(50, 50, 40)
    outputs = [law.step(50, 60, 1.0, *FREE) for _ in range(4)]
    assert outputs == pytest.approx([40 + 2 * 0.5 * 10 + 0.1 * 10 * k for k in range(4)])


def test_the_derivative_of_a_ramp_rises_through_its_filter():
    law = PidLaw(kp=0, kd=6, derivative_filter_s=2)
    law.start(0, 0, 0)
    outputs = [law.step(0.5 * k * 0.001, 0, 0.001, *FREE) for k in range(1, 2001)]
    assert outputs[-1] == pytest.approx(-6 * 0.5 * (1 - math.exp(-1)), rel=1e-3)


def test_the_output_leaves_its_limit_as_soon_as_the_error_reverses():
    law = PidLaw(kp=1, ki=0.5)
    law.start(0, 0, 0)
    for _ in range(1000):
        output = law.step(0, 4, 1.0, -10, 10)
    assert output == 10
    assert law.step(5, 4, 1.0, -10, 10) < 10


def test_without_integral_action_the_takeover_bias_decays():
    rig = Rig(controller={"kind": "pid", "gain": 2.0, "bias": 30.0}, takeover_s=10.0)
    rig.values["PV"] = 35.0
    assert rig.take_over()["RemoteOut"] == 40
    assert rig.run(30) == pytest.approx([60 - 20 * math.exp(-k / 10) for k in range(1, 31)])
