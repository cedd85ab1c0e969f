from bumpless_plants.demo.plant_process import Stage


async def test_a_demo_is_slowed_to_what_the_machine_can_do(tmp_path):
    stage = Stage("magnetic-bearing")
    # Ten thousand times real time would leave ten nanoseconds for each tick of the bearing's fast loop.
    stage.scenario = stage.scenario.model_copy(update={"speed": 10_000.0})
    async with stage.launched(tmp_path) as process:
        endpoint = await stage.endpoint(process, tmp_path)
    assert 0 < stage.device(endpoint)["speed"] < 1000
