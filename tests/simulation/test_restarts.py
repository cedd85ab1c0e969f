"""What a restart or an outage resumes, and what it says when it does not."""

import pytest

from bumpless.config import Mode
from bumpless.loop import RefusedError, State
from tests.simulation.settings import File
from tests.simulation.world import simulate


async def controlling(world, setpoint=60.0):
    await world.mode("auto")
    await world.setpoint(setpoint)
    await world.wait(40)
    assert world.loop.state is State.AUTO


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_after_days_a_loop_starts_in_shadow_with_an_alarm_and_its_learning(how):
    async def story(world):
        await controlling(world)
        await world.freeze(True)
        learned = world.loop.parameters
        await world.restart(how, 3 * 86_400)
        await world.wait(10)
        assert (world.loop.state, world["Granted"], world.loop.parameters) == (State.SHADOW, False, learned)
        assert "shadow in place of auto, because it had not run for 3 days" in world.alarms["A.NotKept"]

        await world.restart(how, 1)
        await world.wait(2)
        assert "A.NotKept" in world.alarms  # nobody has seen it yet
        await world.acknowledge()
        await world.restart(how, 1)
        await world.wait(2)
        assert world.alarms == {}

    simulate(File(plug_in=True), story)


@pytest.mark.parametrize(
    ("start_mode", "saved", "resumed"),
    [("auto", "auto", "auto"), ("manual", "auto", "manual"), ("auto", "manual", "manual"), ("auto", "off", "off")],
)
def test_after_days_the_less_active_mode_holds_and_only_a_change_is_an_alarm(start_mode, saved, resumed):
    async def story(world):
        await world.mode(saved)
        await world.restart("stop", 3 * 86_400)
        await world.wait(10)
        assert (world.loop.state, "A.NotKept" in world.alarms) == (resumed, resumed != saved)

    simulate(File(start_mode=start_mode), story)


@pytest.mark.parametrize(("cut_s", "state"), [(100, State.AUTO), (150, State.SHADOW)])
def test_a_long_outage_of_the_link_counts_as_a_restart_does(cut_s, state):
    async def story(world):
        await controlling(world)
        world.cut = True
        await world.wait(cut_s / 2)
        await world.restart("stop", 0)
        await world.wait(cut_s / 2)
        world.cut = False
        await world.wait(20)
        assert (world.loop.state, "A.NotKept" in world.alarms) == (state, state is State.SHADOW)

    simulate(File(), story)


def test_so_does_a_long_stop_of_the_plc():
    async def story(world):
        await controlling(world)
        await world.plc_tag("Sim.Stopped", True)
        await world.wait(150)
        await world.come_to_rest()
        assert (world.loop.state, list(world.alarms)) == (State.SHADOW, ["A.NotKept"])

    simulate(File(), story)


@pytest.mark.parametrize("restart", [False, True])
def test_another_server_is_not_written_to(restart):
    async def story(world):
        await controlling(world)
        await world.replace_plc()
        if restart:
            await world.restart("stop", 1)
        await world.wait(20)
        assert (world.loop.state, world["Heartbeat"], world["RemoteOut"]) == (State.SHADOW, 0, 0)
        assert "last ran on urn:plc:0 " in world.alarms["A.NotKept"]

    simulate(File(), story)


@pytest.mark.parametrize("echo", [False, True])
def test_a_kill_behind_a_gateway_does_not_send_the_valve_back_to_an_old_readback(echo):
    async def story(world):
        await world.gateway(5)
        await controlling(world, 52.0)
        await world.setpoint(62.0)
        await world.wait(3)
        valve = [world["Out"]]
        await world.restart("kill", 0)
        for _ in range(20):
            await world.wait(1)
            valve.append(world["Out"])
            assert world["Granted"]
        assert valve == sorted(valve)

    simulate(File(echo=echo), story)


def test_a_late_grant_for_an_earlier_request_does_not_end_in_writing_an_old_readback():
    async def story(world):
        await world.gateway(12, 4)
        await world.setpoint(62.0)
        for mode, wait_s in (("manual", 4), ("off", 5), ("auto", 80)):
            await world.mode(mode)
            await world.wait(wait_s)
        assert world.loop.state is State.AUTO

    simulate(File(echo=False), story)


def test_an_alarm_stands_while_the_plc_refuses_a_loop_in_auto():
    async def story(world):
        await controlling(world)
        await world.plc_tag("RemoteEnable", False)
        await world.wait(3)
        await world.mode("auto")
        await world.wait(1)
        assert "took the output back" in world.alarms["A.Shed"]
        await world.restart("kill", 1)
        await world.wait(12)
        assert "took the output back" in world.alarms["A.Shed"]
        await world.mode("shadow")
        await world.mode("auto")
        await world.wait(12)
        assert "has not been granted" in world.alarms["A.Shed"]
        await world.plc_tag("RemoteEnable", True)
        await world.wait(5)
        assert world.alarms == {}

    simulate(File(), story)


@pytest.mark.parametrize(("echo", "alarm", "within_s"), [(True, "A.PlcStopped", 8), (False, "A.NotFollowing", 35)])
def test_a_plc_in_stop_raises_an_alarm(echo, alarm, within_s):
    async def story(world):
        await controlling(world)
        await world.plc_tag("Sim.Stopped", True)
        await world.wait(within_s)
        assert "stopped" in world.alarms[alarm]
        await world.come_to_rest()
        assert world.alarms == {}

    simulate(File(echo=echo), story)


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_command_that_could_not_be_saved_says_so_and_is_not_undone_by_a_restart(how):
    async def story(world):
        await controlling(world)
        world.disk_fails = True
        assert "was not saved" in await world.mode("off")
        await getattr(world, how)()
        world.disk_fails = False
        await world.start()
        await world.wait(10)
        assert (world.loop.mode, world["Granted"]) == (Mode.SHADOW, False)
        assert "could not be saved" in world.alarms["A.NotKept"]
        assert await world.mode("auto") == ""
        await world.restart(how, 1)
        assert world.loop.mode is Mode.AUTO

    simulate(File(start_mode="auto"), story)


def test_manual_goes_on_without_a_controller_that_fails():
    async def story(world):
        await world.mode("manual")
        await world.break_controller(True)
        for _ in range(2):
            await world.wait(5)
            assert "it is broken" in world.alarms["A.Controller"]
            assert isinstance(await world.mode("auto"), RefusedError)
            await world.reset()
        await world.manual(60.0)
        await world.wait(2)
        assert (world.loop.state, world["Out"]) == (State.MANUAL, 60)
        await world.break_controller(False)
        await world.reset()
        await controlling(world)
        assert world.alarms == {}

    simulate(File(plug_in=True), story)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(("delay", "hold_beats"), [(3, 3), (4, 6), (10, 12), (20, 22)])
def test_a_hold_a_little_longer_than_the_delay_is_enough_while_the_plc_moves_the_valve(delay, hold_beats, echo):
    async def story(world):
        await world.gateway(delay)
        for second in range(30 + 2 * delay + 4):
            await world.plc_tag("SP", 50 + 0.3 * second)
            if second == 30:
                await world.mode("manual")
            await world.wait(1)
        assert world.loop.state is State.MANUAL

    simulate(File(echo=echo), story, hold_beats)
