import pytest

from bumpless.common.tags import TagInfo, TagType
from bumpless.config import Mode
from bumpless.loop import RefusedError, SetManual, SetMode, SetSetpoint, State
from tests.support.rig import Rig, Spy


def test_the_request_stands_until_it_is_granted_and_the_heartbeat_comes_last():
    rig = Rig()
    rig.willing = False
    assert [list(rig.cycle()) for _ in range(3)] == [["RemoteOut", "Request", "Heartbeat"]] * 3
    assert rig.now.state is State.WAITING
    rig.willing = True
    assert list(rig.take_over()) == ["RemoteOut", "Heartbeat"]


def test_the_first_granted_command_is_the_readback_and_then_the_increments_follow():
    rig = Rig()
    rig.values["PV"] = 10.0
    assert rig.take_over()["RemoteOut"] == 40
    assert rig.run(2) == pytest.approx([44, 48])


def test_the_heartbeat_goes_on_from_the_plcs_value_and_wraps_within_its_type():
    rig = Rig()
    rig.loop.lose_link("cut", 1.0)
    rig.bind(Heartbeat=TagInfo("", TagType.Int16, None, True, True, 32765))
    assert [rig.cycle()["Heartbeat"] for _ in range(4)] == [32766, 32767, 0, 1]


@pytest.mark.parametrize("mode", [Mode.SHADOW, Mode.OFF])
def test_leaving_withdraws_the_request_once_and_then_writes_nothing(mode):
    rig = Rig()
    rig.take_over()
    rig.loop.apply(SetMode(mode))
    assert [rig.cycle() for _ in range(3)] == [{"Request": False}, {}, {}]
    assert rig.now.state == mode
    assert not any(rig.now.sheds.values())


def test_shadow_runs_the_controller_and_writes_nothing_even_at_the_end():
    rig = Rig(start_mode="shadow", controller=Spy)
    rig.values["Granted"] = True
    assert [rig.cycle() for _ in range(3)] == [{}] * 3
    assert rig.loop.release() == []
    assert [call for call, _ in Spy.latest.calls] == ["track"] * 3


def test_manual_starts_from_the_last_command_and_auto_from_the_manual_value():
    rig = Rig()
    rig.values["PV"] = 45.0
    rig.take_over()
    last = rig.run(5)[-1]
    rig.loop.apply(SetMode(Mode.MANUAL))
    assert rig.run(2) == [last, last]
    rig.loop.apply(SetManual("op", 70))
    assert rig.run(2) == [70, 70]
    rig.loop.apply(SetMode(Mode.AUTO))
    assert rig.run(2) == pytest.approx([70, 70.5])


def test_a_manual_value_does_not_wait_for_the_next_grant():
    rig = Rig(start_mode="manual")
    with pytest.raises(RefusedError, match="granted"):
        rig.loop.apply(SetManual("op", 70))
    rig.take_over()
    rig.loop.apply(SetManual("op", 70))
    rig.willing = False
    rig.run(2)
    rig.values["Out"], rig.willing = 20.0, True
    assert rig.run(4) == [20] * 4
    assert rig.now.outputs[0].manual == 20


@pytest.mark.parametrize(
    "command",
    [SetSetpoint("pv", 61), SetSetpoint("pv", float("nan")), SetSetpoint("level", 50), SetManual("op", 95)],
)
def test_a_value_outside_its_limits_is_refused_and_not_clamped(command):
    rig = Rig(start_mode="manual", pv={"setpoint_limits": [40, 60]}, op={"limits": [10, 90]})
    rig.take_over()
    with pytest.raises(RefusedError):
        rig.loop.apply(command)
    assert rig.run(1) == [40]
    assert rig.now.measurements[0].setpoint == 50


def test_after_a_long_pause_the_controller_takes_over_afresh():
    rig = Rig()
    rig.take_over()
    rig.values["PV"] = 5.0
    assert rig.cycle(periods=3600)["RemoteOut"] == 40
    assert rig.run(2) == pytest.approx([40, 44.5])


def test_after_a_short_overrun_the_controller_is_told_the_real_time():
    rig = Rig(controller=Spy, period_s=0.5)
    rig.take_over()
    rig.cycle(periods=3)
    assert Spy.latest.calls[-1][0] == "step"
    assert Spy.latest.calls[-1][1].elapsed_s == 1.5


def test_without_a_handshake_the_loop_starts_at_once_and_falls_silent_on_bad_data():
    rig = Rig(handshake="none")
    assert rig.cycle() == {"RemoteOut": 40}
    rig.problems["PV"] = "is bad"
    assert rig.run(4) == [40, 40, None, None]
