"""Reducing plants. The column's figures come from an independent implementation."""

from dataclasses import replace

import numpy as np
import pytest

from bumpless.common.errors import BumplessError, InputError
from bumpless.controllers.reduced_lq.model import read_model
from bumpless_plants.catalogue import CONFIGS, build_plant
from bumpless_plants.cli.reduce import reduce
from bumpless_plants.reduction import report
from bumpless_plants.reduction.dynamics import Course, respond
from bumpless_plants.reduction.methods import STEPS, reduce_plant
from bumpless_plants.reduction.subject import Subject
from bumpless_plants.studies.published import column_reduction
from bumpless_plants.studies.published.check import Check
from tests.support.column import subject


def test_centred_pod_of_order_15_follows_the_top_composition_on_a_run_that_it_has_not_seen():
    reduction = reduce_plant(subject(), "pod", 15)
    top = reduction.expected[:, 0]
    assert [top.min(), top.max()] == pytest.approx([0.9073, 0.9945], abs=1e-4)
    assert abs(reduction.responses["nonlinear"][:, 0] - top).max() <= 0.001
    assert reduction.stable
    assert np.shape(reduction.model().projection.back) == (82, 15)


def test_the_eight_orders_of_steps_come_to_two_models():
    course = Course(60, np.tile([0.02, 0, 0.1, 0, 0], (30, 1)))
    runs = {steps: reduce_plant(subject(), "pod", 10, steps).dynamics.run(course) for steps in STEPS}
    assert len(runs) == 8
    for steps, run in runs.items():
        assert abs(run - runs["S,Lin,R" if "Lin" in steps else "S,R"]).max() < 1e-6
    assert abs(runs["S,R"] - runs["S,Lin,R"]).max() > 1e-3


def test_an_order_between_two_stable_ones_can_be_unstable():
    assert [reduce_plant(subject(), "pod-raw", order, "S,Lin,R").stable for order in (3, 4, 5)] == [True, False, True]


def test_a_model_that_diverges_on_the_test_run_is_said_to_be_unstable():
    reduction = reduce_plant(subject("cstr-lq"), "truncation", 2, "S,R")
    explosive = replace(reduction, dynamics=replace(reduction.dynamics, slopes=lambda x, u, v: 1 + x**2))
    assert (reduction.stable, explosive.stable) == (True, False)
    assert "UNSTABLE, though the plant is stable: it diverges on the test run" in report.verdict(explosive)


def test_the_command_fails_on_an_unstable_model_and_marks_its_file(tmp_path, capsys):
    with pytest.raises(BumplessError, match="unstable"):
        reduce("binary-column", "pdp", steps="lin, r, s", output=tmp_path / "model.json")
    assert "UNSTABLE" in capsys.readouterr().out
    assert not read_model(tmp_path / "model.json").stable


def test_the_shipped_model_is_what_the_command_gives(tmp_path, capsys):
    reduce("binary-column", order=15, output=tmp_path / "model.json")
    assert "near the working point" in capsys.readouterr().out
    made, shipped = read_model(tmp_path / "model.json"), read_model(CONFIGS / "binary-column.json")
    for ours, theirs in zip(made.inputs + made.outputs, shipped.inputs + shipped.outputs, strict=True):
        assert ours.model_dump() == theirs.model_dump() | {"rest": pytest.approx(theirs.rest)}
    # The sign of each state is open, so the two are compared by what they do.
    ours, theirs = (
        respond(np.array(each.a), np.array(each.b), subject().test) @ np.transpose(each.c) for each in (made, shipped)
    )
    assert abs(ours - theirs).max() < 1e-5


@pytest.mark.parametrize("plant", ["cstr-lq", "cstr-omrac", "gasoline-column"])
def test_a_residualised_model_settles_where_the_plant_itself_does(plant):
    reduction, live = reduce_plant(subject(plant), "residualisation", 1), build_plant(plant)
    step = 1e-3 * reduction.subject.open.input_sizes[0]
    positions = [each.start + step * (index == 0) for index, each in enumerate(live.actuators)]
    # The reactors do not start exactly at rest, so the move is counted from the steady state that was found.
    live.advance(20 * reduction.subject.slowest_s, positions, {each.name: each.start for each in live.disturbances})
    moves = [live.measure()[each.name] - each.rest for each in reduction.subject.outputs]
    a, b, c, d = reduction.system
    assert (d - c @ np.linalg.solve(a, b))[:, 0] * step == pytest.approx(moves, rel=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["pdo"], "must be one of: truncation"),
        (["truncation", 3], "from 1 to 2, not 3"),
        (["pod", 1, "S,S"], "must be one of: S,R R,S"),
        (["residualisation", 1, "R,Lin,S"], "S,Lin,R or Lin,S,R"),
        (["pdp"], "needs a profile"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        reduce_plant(subject("cstr-lq"), *arguments)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (None, "does not give its state equations"),
        ({"slopes": lambda state, inputs: [1.0, -state[1]]}, "no steady state"),
        ({"slopes": lambda state, inputs: state - 1, "state": [1, 1]}, "not stable at rest"),
        ({"steps": {"CoolentFlow": 1}}, "Did you mean CoolantFlow"),
        ({"outputs": lambda state: {"Level": state[0]}}, "the output is 'Level'"),
    ],
)
def test_a_plant_that_cannot_be_reduced_is_told_why(changes, words):
    plant = build_plant("cstr-lq")
    equations = changes and replace(plant.equations(), **changes)
    plant.equations = lambda: equations
    with pytest.raises(InputError, match=words):
        Subject("mine", plant)


@pytest.mark.parametrize("part", [column_reduction.plant_figures, column_reduction.pattern_figures])
def test_the_published_figures_that_need_no_long_run_are_reproduced(part):
    assert {check.ok for check in part(subject())} == {True}


def test_the_three_masses_are_reproduced():
    assert {each.ok for each in column_reduction.three_masses() if isinstance(each, Check)} == {True}
