"""The model file, and `reduced-lq` on a small model: a lag seen by two sensors, in front of the lag that is held."""

import json
import math

import numpy as np
import pytest

from bumpless.common.errors import InputError
from bumpless.config.controller import parse_controller
from bumpless.control import Sample, SettingError, Signal, Wiring
from bumpless.control.blocks.statespace import discretise
from bumpless.controllers.reduced_lq.design import Regulator, Sampled, SoftSensor
from bumpless.controllers.reduced_lq.model import MAX_BYTES, read_model
from bumpless.loop import State
from bumpless_plants.catalogue import CONFIGS, build_plant, shipped_config
from bumpless_plants.studies.bench import Bench
from tests.support.configs import shipped_loop

MODEL = {
    "version": 1,
    "stable": True,
    "inputs": [{"name": "valve", "unit": "%", "rest": 0}, {"name": "load", "rest": 0}],
    "outputs": [{"name": name, "rest": 0} for name in ("near", "far", "quality")],
    "a": [[-0.2, 0], [0.1, -0.1]],
    "b": [[0.2, 0.2], [0, 0]],
    "c": [[1, 0], [0, 1], [0, 2]],
    "d": [[0, 0], [0, 0], [0.1, 0]],
}
TABLE = {
    "kind": "reduced-lq",
    "model": "model.json",
    "inferred": {"quality": 1},
    "outputs": {"valve": 1},
    "measured": {"near": 0.1, "far": 0.1},
    "disturbances": {"load": 0.05},
}
TRIM = {"trims": {"quality": {"measurement": "analyser", "time_s": 20, "limit": 0.5}}}


@pytest.fixture
def build(tmp_path):
    def build(model=None, unit="%", **keys):
        (tmp_path / "model.json").write_text(json.dumps(MODEL | (model or {})))
        config = parse_controller(TABLE | keys, "test", folder=tmp_path)
        measurements = tuple(Signal(name, "", -10, 10) for name in config.settings.ports().measurements)
        return config.build(config.settings, Wiring(1.0, measurements, (Signal("valve", unit, -10, 10),)))

    return build


def run(controller, periods, *, high=10.0, far_gain=1.0, analyser=None):
    """Hold the quality at 1 against a load. Return the true quality and the valve at the end."""
    a, b = discretise(np.array(MODEL["a"]), np.array(MODEL["b"]), 1.0)
    state, valve = np.zeros(2), 0.0
    for _ in range(periods):
        state = a @ state + b @ [valve, -0.7]
        quality = 2 * state[1] + 0.1 * valve
        pv = (state[0], far_gain * state[1], *([analyser(quality)] if analyser else []))
        (valve,) = controller.step(Sample(1.0, pv, (1.0,), (valve,), (-10.0,), (high,)))
    return quality, valve


def test_for_one_state_both_gains_are_the_closed_forms():
    a, one = 0.9, np.ones((1, 1))
    regulator = Regulator(Sampled(a * one, one, one, 0 * one), [0], np.ones(1), np.ones(1))
    cost = (a**2 + math.sqrt(a**4 + 4)) / 2
    assert regulator.demand(np.ones(1), *np.zeros((3, 1))) == pytest.approx(-a * cost / (1 + cost))

    # A random walk seen through noise of its own size has the golden section as its gain.
    sensor = SoftSensor(Sampled(0 * one, 0 * one, 0 * one, one), [0], np.ones(1), np.ones(1))
    sensor.update(np.zeros(1), np.ones(1), 1)
    assert sensor.offsets == pytest.approx((math.sqrt(5) - 1) / 2)


def test_an_unmeasured_load_is_found_and_leaves_no_offset(build):
    assert run(controller := build(), 400)[0] == pytest.approx(1, abs=1e-3)
    assert controller.diagnostics()["load_offset"] == pytest.approx(-0.7)


def test_the_estimate_meets_its_setpoint_even_if_the_sensors_disagree_with_the_model(build):
    run(controller := build(), 900, far_gain=1.5)
    assert controller.diagnostics()["quality"] == pytest.approx(1, abs=1e-4)


def test_a_long_time_at_a_limit_winds_nothing_up(build):
    def released_after(periods):
        _, valve = run(controller := build(), periods, high=0.2)
        assert valve == 0.2
        return controller.step(Sample(1.0, (-0.5, -0.5), (1.0,), (0.2,), (-10.0,), (10.0,)))[0]

    assert 0.2 < released_after(900) == pytest.approx(released_after(400), abs=2e-3)


@pytest.mark.parametrize(
    ("analyser", "trim", "warning"),
    [
        (lambda true: true + 0.3, 0.3, ""),
        (lambda true: math.nan, 0, "the analyser of quality is bad, so its trim is held"),
        (lambda true: 5.0, 0.5, "the trim of quality is at its limit: check the analyser and the model"),
    ],
)
def test_an_analyser_trims_the_estimate_within_a_limit(build, analyser, trim, warning):
    assert run(controller := build(**TRIM), 400, analyser=analyser)[0] == pytest.approx(1 - trim, abs=1e-3)
    assert controller.activity().warning == warning


def test_in_shadow_the_estimates_follow_the_plant_and_a_bad_analyser_stops_nothing():
    bench = Bench(shipped_loop("binary-column", start_mode="shadow"), build_plant("binary-column"))
    bench.unit.memory["Sim.FeedLight"].write(0.55)
    bench.unit.memory["Sim.XBAnalyserFault"].write(True)
    *_, loop = (bench.cycle() for _ in range(60))
    (bottoms,) = (each.reading.value for each in loop.measurements if each.name == "XB")
    assert (loop.state, loop.fault, bench.true["XB"] > 0.02) == (State.SHADOW, None, True)
    assert bottoms == loop.parameters["XB"] == pytest.approx(bench.true["XB"], rel=0.1)


def test_saved_trims_belong_to_the_models_content_and_not_to_its_file(tmp_path):
    def saved(document):
        (tmp_path / "moved.json").write_text(json.dumps(document, indent=3), encoding="utf-16")
        table = shipped_config("binary-column")["loops"]["AIC601"]["controller"]
        config = shipped_loop("binary-column", controller=table | {"model": str(tmp_path / "moved.json")})
        return config.build_controller().save()

    document, shipped = json.loads((CONFIGS / "binary-column.json").read_text()), shipped_loop("binary-column")
    shipped.build_controller().restore(saved(document | {"origin": "copied"}))
    document["b"][0][0] *= 1.001
    with pytest.raises(ValueError, match="another model"):
        shipped.build_controller().restore(saved(document))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"model": {"stable": False}}, "is unstable"),
        ({"model": {"a": [[0.2, 0], [0.1, -0.1]]}}, "is unstable"),
        ({"measured": {"naer": 0.1}}, "Did you mean near"),
        ({"outputs": {"valve": 1, "load": 1}}, "as many as inferred"),
        ({"disturbances": {"valve": 1, "load": 1}}, "cannot be estimated"),
        ({"model": {"b": [[0, 0.2], [0, 0]], "d": [[0, 0]] * 3}}, "cannot hold"),
        ({"trims": {"quality": TRIM["trims"]["quality"] | {"measurement": "far"}}}, "a measurement twice"),
        ({"unit": "kg/s"}, "has valve in %, but the loop has it in kg/s"),
    ],
)
def test_settings_that_do_not_suit_the_model_are_refused(build, changes, words):
    with pytest.raises((InputError, SettingError), match=words):
        build(**changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (json.dumps(MODEL)[:-9], "not valid JSON.*line 1"),
        ("[]", "has no version"),
        ("[" * 100_000, "nested too deeply"),
        (" " * (MAX_BYTES + 1), "larger than the limit"),
        ('{"version": 1, "version": 1}', "'version' stands twice"),
        (json.dumps(MODEL | {"version": 2, "e": 0}), "has version 2"),
        (json.dumps(MODEL | {"stabel": True}), "Did you mean stable"),
        (json.dumps(MODEL | {"b": [[1, 2], [3]]}), "must have 2 rows of 2 numbers"),
        (json.dumps(MODEL | {"a": [[math.nan, 0], [0, 1]]}), r"a\[0\]\[0\].*finite"),
        (json.dumps(MODEL | {"inputs": MODEL["inputs"][:1] * 2}), "a name twice"),
        (json.dumps(MODEL | {"outputs": [{"name": "x", "rest": 2, "bounds": [0, 1]}]}), "rest between them"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_model_file_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "model.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_model(tmp_path / "model.json")
