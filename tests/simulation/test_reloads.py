"""A reload is a change to a running loop."""

import pytest

from bumpless.config import Mode
from bumpless.loop import State
from tests.simulation.settings import File
from tests.simulation.world import simulate

KEPT = "A: changed; it keeps its mode, setpoints, grant and learning (auto)"


def count_sheds(world):
    unit, sheds = world.plc.unit("A"), []
    scan = unit.scan
    unit.scan = lambda: scan() or sheds.append(not world["Granted"])
    return sheds


@pytest.mark.parametrize("plug_in", [False, True])
@pytest.mark.parametrize(
    "edit",
    [
        ("gain", 0.4),
        ("high_alarm", 90.0),
        ("limits", (35, 65)),
        ("rate", 2.0),
        ("period_s", 2.0),
        ("echo", False),
        ("timeout_s", 0.5),
        ("host", "localhost"),
    ],
    ids=lambda edit: edit[0],
)
def test_a_reload_keeps_mode_setpoint_freeze_learning_and_grant(edit, plug_in):
    async def story(world):
        await world.gateway(3)
        await world.mode("auto")
        await world.setpoint(58.0)
        await world.wait(30)
        await world.freeze(True)
        before, sheds = world.loop, count_sheds(world)
        assert (await world.reload(*edit)).splitlines()[1:] == [KEPT]
        await world.wait(20)
        now = world.loop
        assert (now.state, now.measurements[0].setpoint, now.learning_frozen) == (State.AUTO, 58, True)
        assert (now.parameters, now.sheds, world.alarms) == (before.parameters, before.sheds, {})
        assert sheds
        assert not any(sheds)
        await world.come_to_rest()

    simulate(File(plug_in=plug_in), story)


def test_a_new_gain_is_in_force_at_once():
    async def story(world):
        await world.mode("auto")
        await world.wait(10)
        await world.reload("gain", 0.4)
        await world.wait(3)
        await world.setpoint(60.0)
        await world.wait(1.5)
        assert world["Out"] == pytest.approx(50 + 0.4 * 10)

    simulate(File(), story)


def test_another_kind_is_handed_back_with_an_alarm():
    async def story(world):
        await world.mode("auto")
        await world.wait(10)
        assert "shadow in place of auto, because controller.kind changed" in await world.reload("plug_in", True)
        await world.wait(1)
        assert (world.loop.mode, world["Request"], list(world.alarms)) == (Mode.SHADOW, False, ["A.NotKept"])

    simulate(File(start_mode="auto"), story)


def test_a_standing_alarm_outlasts_a_reload_unless_its_limit_is_taken_away():
    async def story(world):
        await world.wait(2)
        (raised,) = world.service.status().alarms
        await world.reload("gain", 0.4)
        await world.wait(2)
        assert world.service.status().alarms == (raised,)
        await world.reload("high_alarm", None)
        assert world.alarms == {}

    simulate(File(high_alarm=45.0), story)


def test_a_command_does_not_wait_for_a_reload_that_waits_for_a_slow_device():
    async def story(world):
        await world.mode("auto")
        await world.wait(10)
        world.lag_s = 1.9
        world.begin("reload", "host", "localhost")
        await world.wait(0.1)
        await world.setpoint(55.0)
        assert world.reloading
        await world.wait(20)
        assert world.loop.measurements[0].setpoint == 55

    simulate(File(), story)
