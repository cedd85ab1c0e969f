"""The model-reference controller on linear plants."""

import json
import re

import numpy as np
import pytest

from bumpless.common.settings import SettingsError
from bumpless.config.controller import parse_controller
from bumpless.control import Sample, SettingError, Signal, Wiring
from bumpless.control.blocks.statespace import discretise

ROHRS = {
    "operating_state": [0],
    "operating_outputs": [0],
    "plant_a": [[-1]],
    "plant_b": [[2]],
    "model_a": [[-3]],
    "model_b": [[3]],
    "adaptation_gain": 0.5,  # times B, this is Rohrs' rate of 1
    "feedback_gains": [[0.65]],
    "setpoint_gains": [[1.14]],
}
THREE_STATES = {
    "controlled": ["position", "heat"],
    "observed": ["speed"],
    "outputs": ["force", "steam"],
    "operating_state": [0, 0, 0],
    "operating_outputs": [0, 0],
    "plant_a": [[0, 0, 1], [0, -1, 0], [0, 0, -1]],
    "plant_b": [[0, 0], [0, 1], [1, 0.5]],
    "model_a": [[0, 0, 1], [0, -2, 0], [-4, 0, -4]],
    "model_b": [[0, 0], [0, 2], [4, 0]],
    "lyapunov": [[9, 0, 1], [0, 2, 0], [1, 0, 1.25]],
    "adaptation_gain": 5.0,
}


def plain(table):
    states = len(table["operating_state"])
    return table | {"normalise": False, "leakage": 0, "projection": False, "bias_gains": [0] * states}


def build(table, period_s=0.01):
    config = parse_controller({"kind": "mrac"} | table, "test")
    ports = config.settings.ports()
    signals = (tuple(Signal(name, "", -1, 1) for name in names) for names in (ports.measurements, ports.outputs))
    return config.build(config.settings, Wiring(period_s, *signals))


def run(controller, a, b, setpoints, duration_s):
    """Yield the time, the measurements and the gains, on a plant whose first states are measured."""
    period_s, measured, outputs = controller.wiring
    a, b = discretise(np.array(a), np.array(b), period_s)
    state, limit = np.zeros(len(a)), np.full(len(outputs), np.inf)
    sample = Sample(period_s, (0,) * len(measured), (0,) * len(setpoints(0)), (0,) * len(outputs), -limit, limit)
    controller.track(sample)
    for time_s in np.arange(0, duration_s, period_s):
        command = controller.step(sample._replace(pv=tuple(state[: len(measured)]), sp=setpoints(time_s)))
        yield time_s, state[: len(measured)], np.array(controller.save()["gains"])
        state = a @ state + b @ command


def rohrs(table, period_s, duration_s):
    """2/(s+1), with the poles 229/(s^2 + 30 s + 229) that the design does not know of (Rohrs et al. 1985)."""
    a, b = [[-1, 2, 0], [0, 0, 1], [0, -229, -30]], [[0], [0], [229]]
    return run(build(table, period_s), a, b, lambda t: (0.3 + 1.85 * np.sin(16.1 * t),), duration_s)


def test_the_plain_law_blows_up_on_rohrs_example():
    # In continuous time it takes 20.69 s. Holding the output adds half a period of lag.
    time_s = next(time_s for time_s, (y,), _ in rohrs(plain(ROHRS), 0.002, 30) if abs(y) > 10)
    assert time_s == pytest.approx(20.69, rel=0.05)


def test_with_the_default_safeguards_it_stays_bounded_on_rohrs_example():
    _, outputs, gains = map(np.array, zip(*rohrs(ROHRS, 0.01, 100), strict=True))
    assert abs(outputs).max() < 1
    # It is not merely slower to drift: the stability limit is 17.03, and the gains have stopped moving.
    assert gains[:, 0, 0].max() < 2
    assert gains[-1000:].mean(axis=0) == pytest.approx(gains[-2000:-1000].mean(axis=0), abs=0.01)


def test_with_its_safeguards_off_it_is_the_published_law():
    am, bm, b, p = (np.array(THREE_STATES[key]) for key in ("model_a", "model_b", "plant_b", "lyapunov"))
    kx, kr, model = np.array([[4, -0.5, 3], [0, 1, 0]]), np.array([[4, -1], [0, 2]]), np.zeros(3)
    controller, random = build(plain(THREE_STATES)), np.random.default_rng(0)
    sample = Sample(0.01, (0, 0, 0), (0, 0), (0, 0), (-1e9, -1e9), (1e9, 1e9))
    controller.track(sample)
    for x, r in zip(random.normal(size=(50, 3)), random.normal(size=(50, 2)), strict=True):
        assert controller.step(sample._replace(pv=tuple(x), sp=tuple(r))) == pytest.approx(kr @ r - kx @ x)
        g = 0.01 * 5 * b.T @ p @ (x - model)
        kx, kr, model = kx + np.outer(g, x), kr - np.outer(g, r), model + 0.01 * (am @ model + bm @ r)


def test_with_three_states_and_two_outputs_it_learns_the_gains_that_match_an_unstable_plant():
    a, b = np.array([[0, 0, 1], [0.5, 0.2, 0], [1, 0, -0.5]]), np.array(THREE_STATES["plant_b"])
    controller = build(plain(THREE_STATES), 0.02)
    *_, (_, _, gains) = run(
        controller, a, b, lambda t: (np.sin(t) + np.sin(2.7 * t), np.sin(0.6 * t) + np.sin(2 * t)), 100
    )
    assert a - b @ gains[:, :3] == pytest.approx(np.array(THREE_STATES["model_a"]), abs=0.15)
    assert b @ gains[:, 3:] == pytest.approx(np.array(THREE_STATES["model_b"]), abs=0.15)


def test_with_more_outputs_than_states_the_bias_removes_the_offset_of_a_wrong_model():
    table = {key: value for key, value in ROHRS.items() if not key.endswith("_gains")}
    table |= {"outputs": ["a", "b"], "operating_outputs": [0, 0], "plant_b": [[2, -1]], "adaptation_gain": 0}
    *_, (_, state, _) = run(build(table, 0.05), [[-2]], [[1.5, -1]], lambda _: (1,), 30)
    assert state == pytest.approx([1], abs=1e-4)


def test_projection_stops_the_gains_at_their_bound():
    table = ROHRS | {"gain_bound": 0.2, "leakage": 0, "adaptation_gain": 20}
    assert max(abs(2 * (gains - [0.65, 1.14])).max() for *_, gains in rohrs(table, 0.01, 3)) == pytest.approx(0.2)


def test_without_an_error_what_was_learned_leaks_away():
    controller = build(ROHRS | {"leakage": 0.5})
    controller.restore({"gains": [[1.15, 1.14]]})
    *_, (time_s, _, gains) = run(controller, [[-1]], [[2]], lambda _: (0,), 2)
    assert gains[0] == pytest.approx([0.65 + 0.5 * np.exp(-0.5 * time_s), 1.14], abs=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"plant_a": [[0, 0, 1], [0, 1], [0, 0, 1]]},
        {"plant_b": [[0, 0], [0, 1], [0, 1]]},
        {"model_a": np.eye(3).tolist()},
        {"model_b": []},
        {"operating_outputs": [0]},
        {"observed": ["heat"]},
        {"lyapunov": np.eye(3).tolist()},
        {"gain_bound": 1, "projection": False},
    ],
)
def test_a_design_that_cannot_work_is_refused_by_name(change):
    with pytest.raises(SettingsError) as caught:
        build(THREE_STATES | change)
    assert [mistake.key for mistake in caught.value.mistakes] == [(next(iter(change)),)]


def test_the_lyapunov_matrix_that_a_refusal_offers_is_accepted():
    with pytest.raises(SettingsError) as caught:
        build(THREE_STATES | {"lyapunov": None})
    offered = json.loads(re.search(r"such as (.*)", str(caught.value))[1])
    assert build(THREE_STATES | {"lyapunov": offered}).settings.lyapunov == offered


def test_a_reference_model_too_fast_for_the_period_is_refused():
    with pytest.raises(SettingError, match="too fast"):
        build(ROHRS, period_s=1)


def test_saved_gains_of_another_size_are_refused():
    with pytest.raises(ValueError, match="size"):
        build(ROHRS).restore(build(THREE_STATES).save())
