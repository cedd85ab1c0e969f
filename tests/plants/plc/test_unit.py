import math

import pytest

from bumpless_plants.catalogue import build_plant
from bumpless_plants.models import Actuator
from bumpless_plants.plc.unit import Unit
from bumpless_plants.plc.valve import Valve


def make(plant="linear", **settings):
    plant = build_plant(plant, settings)
    return Unit("U", plant, plant.period_s)


def beat(unit, **tags):
    for name, value in (tags | {"Heartbeat": unit.memory["Heartbeat"].value + 1}).items():
        assert unit.memory[name].write(value) == ""
    unit.scan()
    return unit.memory["Granted"].value


@pytest.mark.parametrize(("tags", "beats"), [({}, 3), ({"HoldBeats": 9}, 9)])
def test_a_command_far_from_the_output_is_never_granted_and_the_hold_ends(tags, beats):
    unit, outputs = make(noise=0), []
    unit.memory["SP"].write(60)
    for _ in range(beats + 3):
        assert not beat(unit, Request=True, RemoteOut=90, **tags)
        outputs.append(unit.memory["Out"].value)
    assert outputs[:-2] == [50] * (beats + 1)
    assert outputs[-1] > outputs[-2] > 50


def test_a_slow_gateway_shows_old_values_and_never_goes_back_in_time():
    unit = make()

    def echoes(delay_s, count):
        unit.memory["Sim.GatewayDelay"].write(delay_s)
        return [(beat(unit), unit.memory["Echo"].shown.value)[1] for _ in range(count)]

    assert echoes(0, 2) == [1, 2]
    assert echoes(2, 4) == [2, 2, 3, 4]
    assert echoes(5, 5) == [4, 4, 4, 5, 6]
    assert echoes(1, 2) == [11, 12]
    assert echoes(0, 1) == [14]


def test_a_slow_gateway_delays_a_bad_status_but_no_write_and_none_of_the_simulators_tags():
    unit = make()
    beat(unit, Request=True, RemoteOut=50)
    beat(unit, RemoteOut=70, **{"Sim.GatewayDelay": 1, "Sim.PVFault": True})
    memory = unit.memory
    assert (memory["Out"].value, memory["Out"].shown.value, memory["PV"].shown.bad) == (70, 50, False)
    assert memory["Sim.Time"].shown.value == 2
    beat(unit)
    assert (memory["Out"].shown.value, memory["PV"].shown.bad) == (70, True)


def test_a_stopped_plc_keeps_every_tag_while_the_plant_goes_on_and_restarts_in_local_control():
    unit = make(fallback="hold")
    beat(unit, Request=True, RemoteOut=50)
    beat(unit, RemoteOut=70)
    own = [tag for name, tag in unit.memory.tags.items() if not (tag.writable or name.startswith("Sim."))]
    before = [tag.shown for tag in own]
    for _ in range(300):
        assert beat(unit, RemoteOut=10, **{"Sim.Stopped": True})
    assert [tag.shown for tag in own] == before
    assert unit.memory["Sim.TruePV"].value == pytest.approx(70, abs=0.01)
    assert not beat(unit, **{"Sim.Stopped": False})
    assert (unit.memory["Out"].value, unit.memory["Echo"].value) == (70, 303)


def test_a_stale_heartbeat_sheds_to_the_local_loop_without_a_bump():
    unit = make(noise=0)
    assert beat(unit, Request=True, RemoteOut=50)
    beat(unit, RemoteOut=70)
    grants = [unit.scan() or unit.memory["Granted"].value for _ in range(6)]
    assert grants == [True] * 5 + [False]
    assert unit.memory["Out"].value == pytest.approx(70)
    for _ in range(400):
        unit.scan()
    assert unit.memory["PV"].value == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize("regrant", [True, False])
def test_granting_again_after_a_shed_is_the_plcs_own_setting(regrant):
    unit = make(fallback="hold")
    assert beat(unit, Request=True, RemoteOut=50, AutoRegrant=regrant)
    assert not beat(unit, Request=False)
    assert beat(unit, Request=True) == regrant
    assert beat(unit, RemoteEnable=True)


def test_the_readback_shows_the_plcs_own_limit():
    unit = make()
    beat(unit, Request=True, RemoteOut=50)
    beat(unit, RemoteOut=90, OutHighLimit=65)
    assert (unit.memory["Out"].value, unit.memory["OutAtHigh"].value) == (65, True)


@pytest.mark.parametrize(("command", "after_s", "forced"), [(0, 37, 90), (90, 30, 0)])
def test_the_heater_trips_latches_and_resets(command, after_s, forced):
    unit = make("feedwater-heater")
    assert beat(unit, Request=True, RemoteValve=unit.memory["Valve"].value)
    while beat(unit, RemoteValve=command) and unit.memory["Sim.Time"].value < 100:
        pass
    # The reference times are for a valve that moves at once. This one takes about nine seconds.
    assert after_s < unit.memory["Sim.Time"].value < after_s + 9
    while not 0.15 < unit.memory["Sim.TrueLevel"].value < 0.3:
        assert not beat(unit, RemoteValve=forced)
    assert (unit.memory["Tripped"].value, unit.memory["Valve"].value) == (True, forced)
    assert beat(unit, TripReset=True)


def test_the_noise_follows_its_seed():
    readings = [make(seed=seed).memory["PV"].value for seed in (1, 1, 2)]
    assert readings[0] == readings[1] != readings[2]


def positions(commands, **keys):
    valve = Valve(Actuator("V", "%", (0, 100), 50, **keys), 1.0)
    return [(valve.command(command), valve.move(1.0), valve.position)[2] for command in commands]


def test_a_valve_is_late_lags_and_is_no_faster_than_its_rate():
    assert positions([60] * 3, delay_s=1, lag_s=2) == pytest.approx([50, *(60 - 10 * math.exp(-t / 2) for t in (1, 2))])
    assert positions([60] * 4, rate_per_s=4) == [54, 58, 60, 60]


def test_a_sticking_valve_jumps_and_one_with_backlash_is_dragged():
    commands = [51, 52, 53, 54, 52, 50]
    assert positions(commands, stiction=2, slip_jump=2) == [50, 50, 53, 53, 53, 50]
    assert positions(commands, stiction=2) == [50, 50, 51, 52, 52, 52]
