from bumpless_plants.demo.plant_process import PlantProcess


async def test_a_demo_is_slowed_to_what_the_machine_can_do(tmp_path):
    plant_process = PlantProcess("magnetic-bearing")
    # Ten thousand times real time would leave ten nanoseconds for each tick of the bearing's fast loop.
    plant_process.scenario = plant_process.scenario.model_copy(update={"speed": 10_000.0})
    async with plant_process.launched(tmp_path) as process:
        endpoint = await plant_process.endpoint(process, tmp_path)
    assert 0 < plant_process.device(endpoint)["speed"] < 1000
