import math

from prometheus_client.parser import text_string_to_metric_families

from bumpless.loop import Loop
from bumpless.supervision.status import CycleStatus, DeviceStatus, Distribution, Status
from bumpless.web.metrics import render
from tests.support.configs import loop_config
from tests.support.rig import Rig, Spy

NAME = 'say "hi"\\ °'


def samples(rig):
    times = Distribution().including(0.002).including(0.3)
    status = Status((DeviceStatus("plc", True, 2),), (CycleStatus("plc", 1.0, (rig.now,), 12, 3, times, times),), {})
    return {
        (sample.name.removeprefix("bumpless_"), *(sample.labels[key] for key in sorted(sample.labels))): sample.value
        for family in text_string_to_metric_families(render(status).decode())
        for sample in family.samples
    }


def test_the_metrics_tell_what_the_loop_did():
    rig = Rig(loop=Loop(NAME, loop_config(controller=Spy, op={"limits": [0, 60]})))
    rig.values["PV"], Spy.latest.demand = 47.0, lambda sample: [70]
    rig.run(5)
    expected = {
        ("loop_measurement", NAME, "pv"): 47,
        ("loop_setpoint", NAME, "pv"): 50,
        ("loop_output", NAME, "op"): 60,
        ("loop_state", NAME, "auto"): 1,
        ("loop_state", NAME, "waiting"): 0,
        ("loop_absolute_error_integral_total", NAME, "pv"): 15,
        ("loop_output_travel_total", NAME, "op"): 20,
        ("loop_output_saturated_seconds_total", NAME, "op"): 3,
        ("loop_parameter", NAME, "learned"): 3,
        ("loop_sheds_total", NAME, "link_lost"): 0,
        ("loop_trips_total", NAME, "controller"): 0,
        ("loop_cycles_total", NAME): 12,
        ("loop_overruns_total", NAME): 3,
        ("device_connected", "plc"): 1,
        ("device_reconnects_total", "plc"): 2,
        ("cycle_duration_seconds_bucket", "plc", "0.25", "1"): 1,
        ("cycle_lateness_seconds_count", "plc", "1"): 2,
    }
    assert {key: samples(rig).get(key) for key in expected} == expected


def test_a_bad_measurement_is_not_shown_as_a_number():
    rig = Rig()
    rig.cycle()
    rig.loop.lose_link("cut", 1.0)
    assert math.isnan(samples(rig)["loop_measurement", "TIC101", "pv"])
