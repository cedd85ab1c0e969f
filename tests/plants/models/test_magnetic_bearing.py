"""The bearing's device: what it refuses, and what it does when left alone."""

import math

import pytest

from bumpless.common.errors import InputError
from bumpless_plants.catalogue import build_plant
from bumpless_plants.models.magnetic_bearing.rotor import State
from bumpless_plants.plc.host import make_unit
from bumpless_plants.plc.unit import Unit
from bumpless_plants.studies.bench import Bench
from tests.support.configs import shipped_loop


def device(**settings):
    return Unit("ZIC501", build_plant("magnetic-bearing", settings), 0.05)


def after(unit, scans, *names):
    for _ in range(scans):
        unit.scan()
    return [unit.memory[name].value for name in names]


@pytest.mark.parametrize("pair", [(600, 0.5), (401, 0.5), (279, 1), (400, 2.1), (math.nan, 1), (400, math.inf)])
def test_it_refuses_estimates_beyond_their_bounds_or_the_gain_limit(pair):
    tag = device().memory["Estimates"]
    assert tag.write((400.0, 0.5)) == ""
    assert (tag.write(pair), tag.value) == ("BadOutOfRange", (400.0, 0.5))


def test_it_slews_to_new_estimates():
    bench = Bench(shipped_loop("magnetic-bearing"), build_plant("magnetic-bearing", {"gap_um": 300.0}))
    bench.take_over()
    bench.cycle()
    accepted, in_use = after(bench.unit, 0, "ActiveEstimates", "EstimatesPosition")
    assert accepted[0] < 370
    assert in_use[0] == pytest.approx(400 - 400 * 0.05)


def test_a_silent_service_raises_a_flag_and_changes_nothing_else():
    bench = Bench(shipped_loop("magnetic-bearing"), build_plant("magnetic-bearing", {"gap_um": 320.0}))
    for _ in range(10):
        bench.cycle()
    names = "SupervisorStale", "ActiveEstimates", "State"
    _, learned, _ = after(bench.unit, 0, *names)
    assert learned != (400, 1)
    assert after(bench.unit, 19, *names) == [False, learned, State.LEVITATED]
    assert after(bench.unit, 3, *names) == [True, learned, State.LEVITATED]


def test_a_touchdown_switches_the_coils_off_until_levitation_is_asked_for_anew():
    unit, names = device(gap_um=600.0), ("State", "TouchdownCount", "Tripped")
    assert after(unit, 4, *names) == [State.LEVITATED, 0, False]
    unit.plant._rotor.velocity = -2.0  # a blow that no current can catch
    assert after(unit, 10, *names, "UpperCurrent", "LowerCurrent") == [State.TOUCHDOWN, 1, True, 0, 0]
    unit.memory["Levitate"].write(False)
    assert after(unit, 2, *names) == [State.TOUCHDOWN, 1, True]
    unit.memory["Levitate"].write(True)
    assert after(unit, 4, *names) == [State.LEVITATED, 1, False]


def test_a_landing_is_no_touchdown_and_gives_no_valid_blocks():
    unit = device()
    after(unit, 2)
    unit.memory["Levitate"].write(False)
    state, count, position, blocks = after(unit, 1, "State", "TouchdownCount", "Sim.TruePosition", "Blocks")
    assert (state, count, position) == (State.LANDED, 0, pytest.approx(-200))
    assert blocks[1::7][-6:] == (1, 0, 0, 0, 0, 0)


def flies(estimates, gap_um, force_factor):
    plant = build_plant("magnetic-bearing", {"gap_um": gap_um, "force_factor": force_factor})
    inputs = {each.name: each.start for each in (*plant.disturbances, *plant.knobs)} | {"SineAmplitude": 100.0}
    plant.advance(0.4, estimates, inputs)
    return plant.measure()["State"] == State.LEVITATED


@pytest.mark.parametrize("estimates", [(280, 0.5), (280, 2), (600, 2), (600, 1.125), (400, 0.5)])
def test_it_lifts_off_and_flies_at_each_corner_of_the_accepted_estimates(estimates):
    assert all(flies(estimates, gap_um, force) for gap_um in (280.0, 400.0, 600.0) for force in (0.8, 1.1))


def test_the_pair_that_it_refuses_would_crash_a_narrow_gap():
    assert not flies((600, 0.5), 280.0, 1.1)


def test_the_bare_bearing_is_not_served_on_a_clock():
    plant = build_plant("magnetic-bearing-lockstep")
    with pytest.raises(InputError, match="only be served with --lockstep: .*doubles every 3 ms"):
        make_unit("ZIC501", plant, plant.period_s, speed=1.0)
