"""Tuning a running loop. The file's gain is 0.3."""

import asyncio

import pytest

from bumpless.config import Mode
from bumpless.loop import RefusedError, State, Tune
from tests.simulation.settings import File
from tests.simulation.test_reloads import KEPT, count_sheds
from tests.simulation.world import simulate

DROPPED = "its tuned gain = 0.2 was dropped, because that key was edited in the file"


async def gain_in_force(world):
    """Step the setpoint of a loop at rest, and measure the first move."""
    await world.wait(10)
    before = world["Out"]
    await world.setpoint(60.0)
    for _ in range(30):
        await world.wait(0.1)
        if world["Out"] != pytest.approx(before):
            break
    return pytest.approx((world["Out"] - before) / 10)


async def tuned(world):
    await world.wait(10)
    assert await world.command(Tune("gain", 0.2)) == ""


@pytest.mark.parametrize("plug_in", [False, True])
def test_it_keeps_mode_setpoint_learning_and_grant_and_makes_no_bump(plug_in):
    async def story(world):
        await world.wait(10)
        await world.setpoint(70.0)
        await world.wait(3)
        await world.freeze(True)
        before, sheds, outputs = world.loop, count_sheds(world), [world["Out"]]
        assert await world.command(Tune("gain", 0.03)) == ""
        for _ in range(5):
            await world.wait(1)
            outputs.append(world["Out"])
        # The proportional term was near 6. The integral adds at most 0.3 * 20 / 12 in a period.
        assert outputs == pytest.approx([outputs[0]] * 6, abs=0.7)
        now = world.loop
        assert (now.state, now.measurements[0].setpoint, now.learning_frozen) == (State.AUTO, 70, True)
        assert (now.parameters, world.alarms, set(sheds)) == (before.parameters, {}, {False})

    simulate(File(start_mode="auto", plug_in=plug_in), story)


@pytest.mark.parametrize("plug_in", [False, True])
@pytest.mark.parametrize(
    "event", [("wait", 1), ("restart", "kill", 1), ("restart", "stop", 1), ("reload", "rate", 9.0)]
)
def test_it_outlasts_a_restart_and_a_reload(event, plug_in):
    async def story(world):
        await tuned(world)
        await getattr(world, event[0])(*event[1:])
        assert await gain_in_force(world) == 0.2
        assert (world.loop.tuned["gain"][:2], world.alarms) == ((0.2, 0.3), {})
        assert world.service.config.loops["A"].controller.settings.gain == 0.2

    simulate(File(start_mode="auto", plug_in=plug_in), story)


def test_a_reload_of_the_same_file_leaves_a_tuned_loop_untouched():
    async def story(world):
        await tuned(world)
        assert await world.reload("gain", 0.3) == "Reloaded: 0 loop(s) added, 0 changed, 0 removed, 1 untouched."

    simulate(File(start_mode="auto"), story)


@pytest.mark.parametrize("while_stopped", [False, True])
def test_an_edit_of_that_key_wins_for_good_and_says_so(while_stopped):
    async def story(world):
        await tuned(world)
        if while_stopped:
            await world.stop()
        report = await world.reload("gain", 0.25)
        await world.start()
        assert while_stopped or report.splitlines()[1:] == [f"A: changed, but {DROPPED}"]
        assert world.alarms == {"A.NotKept": DROPPED}
        await world.kill()
        await world.reload("gain", 0.3)
        await world.start()
        assert (await gain_in_force(world), world.loop.tuned) == (0.3, {})

    simulate(File(start_mode="auto"), story)


def test_copying_the_value_into_the_file_raises_no_alarm():
    async def story(world):
        await tuned(world)
        assert (await world.reload("gain", 0.2)).splitlines()[1:] == [KEPT]
        assert (world.loop.tuned, world.alarms) == ({}, {})

    simulate(File(start_mode="auto"), story)


def test_a_loop_that_is_taken_out_and_put_back_has_its_tuning_again():
    async def story(world):
        await world.service.command("B", Tune("gain", 0.2))
        await world.reload("neighbour", False)
        await world.reload("neighbour", True)
        await world.service.command("B", Tune("filter_s", 1.0))
        assert list(world.service.latest("B")[0].tuned) == ["gain", "filter_s"]

    simulate(File(neighbour=True), story)


def test_tunings_and_a_reload_at_once_all_take_effect():
    async def story(world):
        changes = [world.command(Tune("gain", 0.2)), world.reload("rate", 9.0), world.command(Tune("filter_s", 1.0))]
        await asyncio.gather(*changes)
        config = world.service.config.loops["A"]
        settings = config.controller.settings
        assert (settings.gain, settings.filter_s, config.outputs["op"].rate_per_s) == (0.2, 1, 9)

    simulate(File(), story)


def test_the_audit_trail_has_both_values_and_a_refusal_changes_nothing():
    async def story(world):
        await tuned(world)
        assert isinstance(await world.command(Tune("gain", 0.0)), RefusedError)
        assert await gain_in_force(world) == 0.2
        await world.command(Tune("tracking_time_s", 5.0))
        await world.command(Tune("gain", None))
        entries = [each for each in await world.service.history.journal(20) if each.what.startswith("Tune")]
        assert [(each.what, each.before, each.after, bool(each.refusal)) for each in reversed(entries)] == [
            ("Tune gain", "0.3", "0.2", False),
            ("Tune gain", "0.2", "0", True),
            ("Tune tracking_time_s", "", "5", False),
            ("Tune gain", "0.2", "0.3", False),
        ]

    simulate(File(start_mode="auto"), story)


def test_one_that_was_not_saved_says_so_and_the_next_start_is_in_shadow():
    async def story(world):
        await world.wait(10)
        world.disk_fails = True
        assert "was not saved" in await world.command(Tune("gain", 0.2))
        assert await gain_in_force(world) == 0.2
        await world.kill()
        world.disk_fails = False
        await world.start()
        assert (world.loop.mode, world.loop.tuned, "A.NotKept" in world.alarms) == (Mode.SHADOW, {}, True)

    simulate(File(start_mode="auto"), story)
