import math

import pytest

from bumpless.common.tags import TagType
from bumpless.control import ControllerSettings, Ports
from bumpless.loop import RefusedError, SetManual, SetSetpoint, State
from bumpless.loop.continuity import checkpoint_of, restore
from tests.support.configs import as_loop, loop_table
from tests.support.rig import Rig, Spy, pushing


def test_the_rate_limit_and_the_limits_bind_the_controller():
    rig = pushing(500, op={"limits": [10, 47], "rate_per_s": 6}, period_s=0.5)
    rig.take_over()
    assert rig.run(4) == [43, 46, 47, 47]
    assert rig.now.outputs[0].saturated_s == 2
    assert rig.now.outputs[0].travel == 7


def test_the_rate_limit_binds_the_operator_too():
    rig = Rig(start_mode="manual", op={"rate_per_s": 5})
    rig.take_over()
    rig.loop.apply(SetManual("op", 28))
    assert rig.run(4) == [35, 30, 28, 28]


def test_an_output_found_outside_its_limits_only_moves_inwards():
    rig = pushing(99, op={"limits": [10, 30]})
    assert rig.take_over()["RemoteOut"] == 40
    assert rig.run(1) == [40]
    Spy.latest.demand = lambda sample: [35]
    assert rig.run(1) == [35]
    Spy.latest.demand = lambda sample: [99]
    assert rig.run(1) == [35]


def test_a_limit_inside_the_plc_winds_nothing_up():
    rig = Rig()
    rig.apply, rig.values["PV"] = lambda command: min(command, 45), 40.0
    rig.take_over()
    assert max(rig.run(500)) <= 47
    assert rig.now.reason == "the PLC is limiting the output"
    rig.apply = lambda command: command
    assert rig.run(1)[0] <= 47


def test_nothing_is_learned_from_a_command_that_was_not_applied():
    rig = pushing(80)
    rig.apply = lambda command: min(command, 45)
    rig.take_over()
    rig.run(3)
    before = Spy.latest.learned
    rig.run(20)
    assert Spy.latest.learned == before
    assert Spy.latest.calls[-1][1].applied == (45,)


def test_a_readback_one_period_late_or_one_count_off_counts_as_applied():
    rig = Rig(controller=Spy, types={"Out": TagType.Int16, "RemoteOut": TagType.Int16})
    Spy.latest.demand = lambda sample: [sample.applied[0] + 3]
    rig.take_over()
    pipeline = [40]
    rig.apply = lambda command: pipeline.append(command - 1) or pipeline.pop(0)
    assert rig.run(10) == list(range(43, 73, 3))
    assert Spy.latest.learned == 10


def test_a_saturated_inner_loop_stops_integration_in_that_direction_only():
    rig = Rig(op={"limited_high": "s=T.AtHigh", "limited_low": "s=T.AtLow"})
    rig.values |= {"PV": 40.0, "AtHigh": True}
    rig.take_over()
    assert rig.run(50) == [40] * 50
    rig.values["PV"] = 51.0
    first, second, third = rig.run(3)
    assert 18 <= first <= 19  # the proportional step, and at most one period's integral
    assert (second - first, third - second) == pytest.approx((-0.1, -0.1))


def test_raw_counts_are_scaled_both_ways_and_rounded_inwards():
    counts = dict.fromkeys(["PV", "Out", "RemoteOut"], TagType.Int16)
    rig = pushing(99, pv={"raw": [5530, 27648]}, op={"raw": [0, 27648], "limits": [0, 80.001]}, types=counts)
    rig.values |= {"PV": 16589, "Out": 6912}
    assert rig.take_over()["RemoteOut"] == 6912
    assert (Spy.latest.calls[-1][1].pv, Spy.latest.calls[-1][1].applied) == ((50,), (25,))
    assert rig.run(1) == [22118]


def test_the_setpoint_ramps():
    rig = Rig(controller=Spy, pv={"setpoint_rate_per_s": 2})
    rig.take_over()
    rig.loop.apply(SetSetpoint("pv", 55))
    rig.run(4)
    assert [sample.sp[0] for _, sample in Spy.latest.calls[-4:]] == [52, 54, 55, 55]


def test_a_setpoint_from_the_plc_is_limited_and_cannot_be_set_here():
    rig = Rig(pv={"setpoint": None, "setpoint_node": "s=T.SP", "setpoint_limits": [20, 60]})
    rig.values["SP"] = 80.0
    rig.take_over()
    assert rig.now.measurements[0].setpoint == 60
    with pytest.raises(RefusedError, match="set in the PLC"):
        rig.loop.apply(SetSetpoint("pv", 30))


class ArraySettings(ControllerSettings):
    def ports(self):
        return Ports(("pv",), ("profile",), ("op", "pair"), {"profile": 3, "pair": 2})


class ArraySpy(Spy):
    settings_type = ArraySettings


def test_arrays_are_read_and_written_whole_with_limits_for_each_element():
    table = loop_table(controller=ArraySpy)
    table["measurements"] = {"profile": {"node": "s=T.Profile", "size": 3, "range": [0, 9]}} | table["measurements"]
    table["outputs"]["pair"] = {"node": "s=T.Pair", "readback": "s=T.Active", "size": 2, "range": [[0, 1], [10, 20]]}
    rig = Rig(as_loop(table))
    rig.values |= {"Profile": (1.0, 2.0, 3.0), "Active": (0.5, 15.0)}
    ArraySpy.latest.demand = lambda sample: [41, 5, 5]
    assert rig.take_over()["Pair"] == (0.5, 15)
    assert rig.cycle()["Pair"] == (1, 10)
    assert ArraySpy.latest.calls[-1][1].pv == (50, 1, 2, 3)
    rig.values["Profile"] = (1.0, 2.0)
    rig.run(3)
    assert (rig.now.state, rig.now.reason) == (State.WAITING, "measurement profile has become an array of 2")


class SoftSensorSettings(ControllerSettings):
    def ports(self):
        return Ports((), ("pv", "lab"), inferred=("learned",), dispensable=("lab",))


class SoftSensor(Spy):
    settings_type = SoftSensorSettings


def test_a_controller_may_infer_what_it_controls_and_do_without_a_measurement():
    table = loop_table(controller=SoftSensor, pv={"setpoint": None})
    table["measurements"] |= {"lab": {"node": "s=T.Lab", "range": [0, 1]}, "learned": {"range": [0, 9], "setpoint": 5}}
    rig = Rig(as_loop(table))
    rig.problems["Lab"] = "is bad"
    rig.take_over()
    rig.run(4)
    sample = SoftSensor.latest.calls[-1][1]
    assert (sample.pv, sample.sp) == (pytest.approx((50, math.nan), nan_ok=True), (5,))
    assert (rig.now.state, rig.now.measurements[-1].reading) == (State.AUTO, (4, "", None, False))
    rig.problems["PV"] = "is bad"
    rig.cycle()
    assert rig.now.measurements[-1].reading.problem == "is not being estimated"


@pytest.mark.parametrize(("stopped_s", "pv", "working"), [(1, 50.0, 50.1), (1, 70.0, 50.2), (600, 90.0, 90.0)])
def test_the_ramp_to_a_setpoint_in_the_plc_goes_on_after_a_restart(stopped_s, pv, working):
    keys = {"pv": {"setpoint": None, "setpoint_node": "s=T.SP", "setpoint_rate_per_s": 0.1}}
    rig = Rig(**keys)
    rig.values["SP"] = 50.0
    rig.take_over()
    again = Rig(**keys)
    restore(again.loop, checkpoint_of(rig.loop), stopped_s)
    again.values |= {"SP": 90.0, "PV": pv}
    again.cycle()
    assert again.now.measurements[0].working_setpoint == pytest.approx(working)
