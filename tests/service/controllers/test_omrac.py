"""OMRAC's design and law. The reactor's figures come from an independent implementation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import cont2discrete

from bumpless.common.settings import SettingsError
from bumpless.config.controller import parse_controller
from bumpless.control import Sample, SettingError, Signal, Wiring
from bumpless.controllers.omrac.design import CorrectionSettings, design_correction, design_reference
from bumpless_plants import catalogue

REACTOR = catalogue.shipped_config("cstr-omrac")["loops"]["AIC301"]["controller"]
DUTY_COST = np.array([[1e-4]])

# Four states, of which two are held by two outputs against a measured load.
COUPLED = {
    "controlled": ["top", "bottom"],
    "observed": ["reflux", "steam"],
    "loads": ["feed"],
    "outputs": ["left", "right"],
    "a": [[-0.1, 0.02, 0.1, 0.03], [0.01, -0.08, -0.02, 0.1], [0, 0, -0.5, 0], [0, 0, 0, -0.4]],
    "b": [[0, 0], [0, 0], [0.5, 0], [0, 0.4]],
    "d": [[0.05], [-0.03], [0], [0]],
}
COUPLED_LAW = {
    "kind": "omrac",
    "linear": COUPLED,
    "reference": {"state_weights": [10, 10, 0, 0]},
    "correction": {"form": "pi", "error_weights": [10, 10], "integral_weights": [0.1, 0.1]},
}


def build(table, period_s=5.0, span=(0, 9.3)):
    config = parse_controller(table, "test")
    ports = config.settings.ports()
    measurements, outputs = (
        tuple(Signal(n, "", *span) for n in names) for names in (ports.measurements, ports.outputs)
    )
    return config.build(config.settings, Wiring(period_s, measurements, outputs))


def model_of(controller):
    return controller.settings.build_model(controller.wiring)


def play(table, *, gain=1.0, load=0.0, setpoints=(1.0, -0.5)):
    """Run against the linear model with its gain changed. Return the plant's and the model's controlled states."""
    controller, linear = build(table, 0.5, (-100, 100)), table["linear"]
    a, b = np.array(linear["a"]), np.hstack([gain * np.array(linear["b"]), linear["d"]])
    a, b, *_ = cont2discrete((a, b, np.eye(len(a)), 0), 0.5)
    state, command, plant, model = np.zeros(len(a)), (0.0, 0.0), [], []
    controller.track(Sample(0.5, (*state, 0.0), (0.0, 0.0), command, (-100, -100), (100, 100)))
    for _ in range(400):
        command = controller.step(Sample(0.5, (*state, load), setpoints, command, (-100, -100), (100, 100)))
        plant.append(state[:2])
        model.append([controller.diagnostics()[f"model_{name}"] for name in linear["controlled"]])
        state = a @ state + b @ [*command, load]
    return np.array(plant), np.array(model)


def test_the_tank_is_linearised_at_its_design_point():
    tank = model_of(build(REACTOR))
    assert tank.a == pytest.approx(np.array([[-0.034722, -0.00037358], [0.5849, 0.003790]]), rel=2e-4)
    assert tank.b == pytest.approx(np.array([[0], [-0.00104167]]), rel=1e-5)


@pytest.mark.parametrize(("setpoint", "temperature", "duty"), [(0.10, 29.337, 18.967), (0.08, 31.204, 14.478)])
def test_the_tank_knows_its_steady_states(setpoint, temperature, duty):
    state, effort = model_of(build(REACTOR)).rest(np.array([setpoint]), np.zeros(1))
    assert [*state, *effort] == pytest.approx([setpoint, temperature, duty], abs=1e-3)


@pytest.mark.parametrize("start", [(0.135, 33.0), (0.01, 95.0)])
def test_the_tank_moves_as_a_stiff_solver_says(start):
    def slopes(_, state):
        reacting = 6.3e15 * np.exp(-12078.51 / (273 + state[1])) * state[0]
        return (1 - state[0]) / 320 - reacting, (19 - state[1]) / 320 + 18.511 * reacting - 20 / 960

    tank, state = model_of(build(REACTOR)), np.array(start)
    for _ in range(12):
        state = tank.advance(state, np.array([20.0]), np.zeros(1))
    concentration, temperature = solve_ivp(slopes, (0, 60), start, "Radau", rtol=1e-8, atol=1e-12).y[:, -1]
    assert list(state) == [pytest.approx(concentration, abs=1e-5), pytest.approx(temperature, abs=0.01)]


def test_the_reference_has_the_optimal_gains():
    controller = build(REACTOR)
    gain = design_reference(model_of(controller), controller.settings.reference, DUTY_COST, 5.0)
    assert gain[0] == pytest.approx([1675.83, -38.614], rel=1e-3)


@pytest.mark.parametrize(
    ("form", "weights", "gains"),
    [("pi", (5000.0, 0.03), (2817.65, 17.3205, 0)), ("pid", (100.0, 0.1), (2997.13, 31.6228, 67896))],
)
def test_the_correction_has_the_optimal_gains(form, weights, gains):
    settings = CorrectionSettings(form=form, error_weights=weights[0], integral_weights=weights[1])
    designed = design_correction(model_of(build(REACTOR)), settings, DUTY_COST, 1, 5.0)
    assert np.ravel(designed) == pytest.approx(gains, rel=1e-3)


@pytest.mark.parametrize(("a", "b"), [(-0.5, 2.0), (0.3, -1.0)])
def test_a_first_order_p_correction_is_the_closed_form(a, b):
    controller = build(
        {"kind": "omrac", "linear": {"a": a, "b": b}, "correction": {"form": "p", "error_weights": 4}}, 0.1
    )
    gains = design_correction(model_of(controller), controller.settings.correction, np.eye(1), 1, 0.1)
    assert np.ravel(gains) == pytest.approx([(a + np.sqrt(a * a + 4 * b * b)) / b, 0, 0])


def test_a_plant_that_equals_its_model_follows_it_exactly_through_a_measured_load():
    plant, model = play(COUPLED_LAW, load=2.0)
    assert plant == pytest.approx(model, abs=1e-9)
    assert plant[-1] == pytest.approx([1.0, -0.5], abs=1e-6)


@pytest.mark.parametrize("form", ["pi", "pid"])
def test_the_correction_removes_the_offset_that_the_unadapted_law_leaves(form):
    corrected, _ = play(COUPLED_LAW | {"correction": COUPLED_LAW["correction"] | {"form": form}}, gain=0.6)
    unadapted, _ = play(COUPLED_LAW | {"correction": None}, gain=0.6)
    assert corrected[-1] == pytest.approx([1.0, -0.5], abs=1e-4)
    assert abs(unadapted[-1] - [1.0, -0.5]).min() > 0.05


@pytest.mark.parametrize(
    ("changes", "period_s", "key", "words"),
    [
        ({"correction": {"form": "pi", "error_weights": 50, "integral_weights": 1e-9}}, 5, "correction", "wrong sign"),
        ({"correction": {"proportional": -3000, "integral": -20}}, 5, "correction", "unstable"),
        ({"reference": None}, 150, "correction", "unstable at a period of 150 s"),
        ({}, 150, "reference", "unstable at a period of 150 s"),
        ({"reference": {"state_weights": [1]}}, 5, "reference", "2 weights"),
        ({"correction": {"proportional": [[1, 2]]}}, 5, "correction", "1 by 1"),
        ({"stirred_tank": None, "linear": {"a": -1, "b": 0}}, 5, "linear", "no steady state"),
    ],
)
def test_a_design_that_cannot_work_is_refused(changes, period_s, key, words):
    with pytest.raises(SettingError, match=words) as caught:
        build(REACTOR | changes, period_s)
    assert caught.value.key.startswith(key)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"linear": None}, "linear: give one nominal model"),
        ({"reference": None, "correction": None}, "reference: give this table"),
        ({"linear": COUPLED | {"b": [[1, 0]]}}, "linear.b = .* must be 4 by 2"),
        ({"linear": COUPLED | {"d": None}}, "linear.d: must be 4 by 1"),
        ({"linear": COUPLED | {"loads": ["top"]}}, "linear.loads = .* repeats the name top"),
        ({"linear": COUPLED | {"rest": {"tip": 1}}}, "linear.rest: names tip"),
        ({"correction": {"form": "pi", "error_weights": 1}}, "correction.integral_weights: is needed"),
        ({"correction": {"form": "p", "error_weights": 1, "integral": 1}}, "correction.integral = 1: has no meaning"),
    ],
)
def test_tables_that_do_not_fit_together_are_refused_by_name(changes, message):
    with pytest.raises(SettingsError, match=message):
        parse_controller(COUPLED_LAW | changes, "test")
