"""Which keys can be tuned, what is refused, and what is left of a tuning when the file changes."""

import json
from typing import Literal

import pytest
from pydantic import Field

from bumpless.common.settings import SettingError, Settings
from bumpless.config.tuning import keys_of
from bumpless.control import ControllerSettings, Ports
from bumpless.controllers.reduced_lq.model import write_model
from bumpless.loop import InvalidKeyError, OutOfRangeError
from bumpless.runtime.tuning import carry_tuning, tuned_loop
from tests.support.configs import PI, as_loop, loop_config, loop_table, shipped_loop
from tests.support.kinds import examples
from tests.support.rig import Spy

POINTS = [{"at": 20.0, "gain": 1.0}, {"at": 60.0, "gain": 5.0}]
SCHEDULED = PI | {"schedule_by": "op", "schedule": POINTS}


class Filter(Settings):
    order: Literal[1, 2] | None = None
    time_s: float = 3.0


class OwnSettings(ControllerSettings):
    horizon: int = Field(default=10, ge=1)
    cap: int | None = None
    rate: float = Field(default=0.5, alias="lambda")
    weights: list[float] = [1.0, 2.0]  # noqa: RUF012
    filter: Filter = Filter()
    outputs: int = 1
    quiet: bool = False
    label: str | None = None

    def ports(self):
        return Ports(outputs=("op", "second")[: self.outputs])


class Own(Spy):
    settings_type = OwnSettings

    def __init__(self, settings, wiring):
        super().__init__(settings, wiring)
        if settings.horizon > 100:
            raise SettingError("horizon", "must be at most 100 periods")
        self.step_size = 1 / settings.rate


def values(loop):
    return {name: key.value for name, key in keys_of(loop.controller).items()}


def after_edit(table, changes, edited):
    tuned = tuned_loop(loop_config(controller=table), changes).controller.tuned
    return carry_tuning(loop_config(controller=edited), table["kind"], tuned)


def test_every_number_of_a_plug_in_is_a_key_whether_set_or_not():
    assert values(loop_config(controller=Own)) == {
        "horizon": 10,
        "cap": None,
        "lambda": 0.5,
        "weights.0": 1,
        "weights.1": 2,
        "filter.order": None,
        "filter.time_s": 3,
        "outputs": 1,
    }


def test_changes_add_up_and_leave_the_other_keys_alone():
    loop = loop_config(controller=Own)
    for key, value in {"horizon": 20.0, "cap": 3.0, "lambda": 2.0, "weights.1": 7.5, "filter.order": 2.0}.items():
        loop = tuned_loop(loop, {key: value})
    settings = loop.controller.settings
    assert (settings.horizon, settings.cap, settings.rate, settings.weights) == (20, 3, 2, [1, 7.5])
    assert (type(settings.horizon), settings.filter) == (int, Filter(order=2, time_s=3.0))


@pytest.mark.parametrize(("key", "back"), [("gain", 2.0), ("gain", None), ("tracking_time_s", None)])
def test_a_key_that_is_as_in_the_file_again_is_no_longer_tuned(key, back):
    assert tuned_loop(tuned_loop(loop_config(), {key: 5.0}), {key: back}) == loop_config()


@pytest.mark.parametrize(
    ("controller", "key", "value", "error", "words"),
    [
        (PI, "gian", 1.0, InvalidKeyError, "one of: gain, integral_time_s, .* Did you mean gain"),
        (PI, "kind", 1.0, InvalidKeyError, "pid has no numeric key 'kind'"),
        (SCHEDULED, "schedule.2.gain", 1.0, InvalidKeyError, "schedule.1.gain"),
        (Own, "quiet", 1.0, InvalidKeyError, "no numeric key 'quiet'"),
        (Own, "outputs", 2.0, InvalidKeyError, "would change the controller's signals"),
        (PI, "gain", float("nan"), OutOfRangeError, "finite"),
        (PI, "gain", float("inf"), OutOfRangeError, "finite"),
        (PI, "gain", 0.0, OutOfRangeError, "gain = 0: must be above or below zero"),
        (PI, "bias", 5.0, OutOfRangeError, "no effect beside integral_time_s"),
        (SCHEDULED, "schedule.1.gain", -1.0, OutOfRangeError, "same sign"),
        (Own, "horizon", 2.5, OutOfRangeError, "whole number"),
        (Own, "horizon", 101.0, OutOfRangeError, "horizon = 101: must be at most 100 periods"),
        (Own, "lambda", 0.0, OutOfRangeError, "cannot be built: ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named(controller, key, value, error, words):
    with pytest.raises(error, match=words):
        tuned_loop(loop_config(controller=controller), {key: value})


@pytest.mark.parametrize("kind", examples())
def test_the_first_and_the_last_number_of_each_kind_can_be_tuned_alone(kind):
    loop = shipped_loop(*examples()[kind][:2])
    before = values(loop)
    fractions = [name for name, value in before.items() if value and name != "blocks"]
    for name in (fractions[0], fractions[-1]):
        changed = {name: before[name] * 0.999}
        assert values(tuned_loop(loop, changed)) == before | changed


def test_a_model_file_has_no_keys_and_an_edited_one_is_not_taken_up_unasked(tmp_path):
    plant, rival, table = examples()["reduced-lq"]
    write_model(shipped_loop(plant, rival).controller.settings.model, path := tmp_path / "model.json")
    loop = shipped_loop(plant, controller=table | {"model": str(path)})
    assert not [name for name in values(loop) if name.startswith("model")]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"origin": "edited"}))
    with pytest.raises(InvalidKeyError, match="has changed since it was read"):
        tuned_loop(loop, {next(iter(values(loop))): 0.123})


def test_a_feedforward_is_tuned_by_the_name_of_its_measurement():
    table = loop_table(controller=PI | {"feedforward": {"FI.1": {"gain": 3.0}}})
    table["measurements"]["FI.1"] = {"node": "s=Feed", "range": [0, 100]}
    tuned = tuned_loop(as_loop(table), {"feedforward.FI.1.lag_s": 4.0}).controller.settings.feedforward["FI.1"]
    assert (tuned.gain, tuned.lag_s) == (3, 4)


@pytest.mark.parametrize(
    ("key", "edit", "in_force", "why"),
    [
        ("gain", {"integral_time_s": 5.0}, 3, None),
        ("gain", {"gain": 3.0}, 3, None),
        ("gain", {"gain": 4.0}, 4, "that key was edited in the file"),
        ("filter_s", {"filter_s": 0.0}, 0, "that key was edited in the file"),
        ("tracking_time_s", {"integral_time_s": None}, None, "it does not suit the file's other keys"),
        ("schedule.0.gain", {"schedule": [POINTS[0] | {"at": 25.0}, POINTS[1]]}, 3, None),
        ("schedule.0.gain", {"schedule": [*POINTS, {"at": 90.0}]}, 3, None),
        ("schedule.0.integral_time_s", {"schedule": [{"at": 5.0}, *POINTS]}, None, "that key was edited in the file"),
        ("schedule.0.gain", {"schedule": [], "schedule_by": None}, None, "that key was edited in the file"),
    ],
)
def test_the_file_wins_where_it_has_touched_the_key(key, edit, in_force, why):
    loop, lost = after_edit(SCHEDULED, {key: 3.0}, SCHEDULED | edit)
    assert values(loop).get(key) == in_force
    assert lost == ([f"its tuned {key} = 3 was dropped, because {why}"] if why else [])


def test_a_key_that_no_longer_suits_the_file_takes_no_other_with_it():
    loop, lost = after_edit({"kind": "pid", "gain": 2.0}, {"bias": 30.0, "gain": 3.0}, PI)
    assert (list(loop.controller.tuned), values(loop)["gain"], len(lost)) == (["gain"], 3, 1)


def test_another_kind_takes_over_no_key_of_the_same_name():
    tuned = tuned_loop(loop_config(), {"gain": 3.0}).controller.tuned
    loop, lost = carry_tuning(loop_config(), "another", tuned)
    assert (values(loop)["gain"], "its kind was changed" in lost[0]) == (2, True)
