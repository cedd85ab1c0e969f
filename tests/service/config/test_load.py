import re
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bumpless.common.settings import SettingsError
from bumpless.config import Mode, load_config, parse_config
from bumpless_plants.catalogue import CONFIGS, shipped_config
from tests.support.configs import PI, device_table, loop_table

ROOT = Path(__file__).parents[3]


def document(device=None, **loops):
    return {
        "version": 1,
        "devices": {"plc": device_table("opc.tcp://127.0.0.1:4841", **device or {})},
        "loops": loops or {"A": loop_table()},
    }


def mistakes(table):
    with pytest.raises(SettingsError) as caught:
        parse_config(table)
    return [str(mistake) for mistake in caught.value.mistakes]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_each_shipped_file_is_valid(path):
    config = load_config(path)
    assert config.service.state_dir == path.parent / "state" / path.stem


def test_the_example_in_the_docs_is_valid(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/reference/configuration.md").read_text(), re.DOTALL)[1]
    (tmp_path / "plant.toml").write_text(example)
    assert load_config(tmp_path / "plant.toml").loops["TIC101"].controller.settings.gain == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not look the user up")
def test_a_path_in_a_home_folder_that_does_not_exist_is_a_mistake():
    (mistake,) = mistakes(document() | {"service": {"state_dir": "~no such user"}})
    assert "home folder that does not exist" in mistake


@pytest.mark.parametrize(("period_s", "warned"), [(0.01, True), (0.05, False)])
def test_a_period_too_short_for_a_coarse_clock_is_warned_of(period_s, warned):
    warnings = parse_config(document(A=loop_table(period_s=period_s))).warnings(tick_s=1 / 64)
    assert any("will miss cycles" in warning for warning in warnings) == warned


def test_the_defaults_are_the_safe_ones(tmp_path):
    table = document()
    del table["devices"]["plc"]["security"], table["loops"]["A"]["start_mode"]
    config = parse_config(table, folder=tmp_path)
    assert config.loops["A"].start_mode is Mode.SHADOW
    assert config.devices["plc"].security == "encrypted"
    assert config.http.listen.host == "127.0.0.1"
    assert config.service.state_dir == tmp_path / "state"


def test_all_mistakes_are_reported_together():
    broken = loop_table(pv={"setpoint": 120, "unti": "K"}, op={"limits": [0, 110]}, period_s=-1, start_mode="atuo")
    broken["controller"] = {"kind": "pid", "gian": 2.0, "integral_time_s": "30"}
    found = mistakes(document(A=broken, B=loop_table("B", device="plc2", controller={"kind": "pdi"})))
    expected = [
        'loops.A.controller.integral_time_s = "30": must be a number',
        "loops.A.controller.gian = 2.0: unknown key; .* Did you mean gain?",
        "loops.A.period_s = -1: must be greater than 0",
        'loops.A.start_mode = "atuo": must be "off", "shadow", "manual" or "auto"',
        "loops.A.measurements.pv.setpoint = 120: must be from 0 to 100",
        'loops.A.measurements.pv.unti = "K": .* Did you mean unit?',
        r"loops.A.outputs.op.limits = \[0, 110\]: must lie within the range, 0 to 100",
        'loops.B.device = "plc2": must be one of: plc',
        'loops.B.controller.kind = "pdi": .* Did you mean pid?',
    ]
    assert len(found) == len(expected)
    for pattern, line in zip(expected, found, strict=True):
        assert re.match(pattern, line)


@pytest.mark.parametrize(
    ("loop", "expected"),
    [
        (loop_table(pv={"setpoint": None}), "pv.setpoint: is missing"),
        (loop_table(pv={"setpoint_node": "s=A.SP"}), "cannot stand beside setpoint"),
        (loop_table(pv={"range": [0, 5, 100]}), "must be [low, high]"),
        (loop_table(pv={"range": [0, float("inf")]}), "must be [low, high]"),
        (loop_table(pv={"size": 3}), "pid needs a single value"),
        (loop_table(pv={"node": "TIC101.PV"}), "must be a node id"),
        (loop_table(handshake="no"), 'or "none"'),
        ({k: v for k, v in loop_table().items() if k != "handshake"}, "handshake: is missing"),
        (loop_table(period_s=0.001), "has to run in the device"),
        (loop_table(period_s=True), "must be a number"),
        (loop_table(controller=PI | {"gain": float("nan")}), "must be a finite number"),
        (loop_table(controller=PI | {"gain": 0}), "above or below zero"),
        (loop_table(controller=PI | {"bias": 3}), "controller.bias = 3: has no effect"),
    ],
)
def test_one_mistake_gets_one_line(loop, expected):
    (found,) = mistakes(document(A=loop))
    assert expected in found


def test_a_node_has_only_one_writer_however_it_is_spelt():
    second = loop_table("B", op={"node": "nsu=urn:bumpless:plant;s=TIC101.RemoteOut"}, device="alias")
    table = document(A=loop_table(), B=second)
    table["devices"]["alias"] = table["devices"]["plc"]
    (found,) = mistakes(table)
    assert "already written by loops.A.outputs.op.node" in found


def test_shadow_is_refused_in_lockstep():
    (found,) = mistakes(document({"lockstep": True}, A=loop_table(start_mode="shadow")))
    assert "shadow writes no heartbeat" in found


def test_a_period_too_long_for_the_heater_gains_is_refused():
    table = shipped_config("feedwater-heater")
    table["loops"]["LIC101"]["period_s"] = 2.0
    (found,) = mistakes(table)
    assert "controller.feedback_rate = 0.27: must be at most 0.15" in found


def test_secrets_stay_out_of_the_report():
    table = document({"pasword": "hunter2"})
    table["devices"]["plc"]["endpoint"] = "opc.tcp://me:hunter2@127.0.0.1:4840"
    found = mistakes(table)
    assert len(found) == 2
    assert "hunter2" not in "".join(found)


def test_a_loop_without_a_handshake_is_warned_about():
    (warning,) = parse_config(document(A=loop_table(handshake="none"))).warnings()
    assert "A has no handshake" in warning


def places(table, at=()):
    for key, value in table.items():
        yield (*at, key)
        if isinstance(value, dict):
            yield from places(value, (*at, key))


JUNK = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(places(shipped_config("feedwater-heater")))), JUNK)
def test_any_value_anywhere_is_accepted_or_explained(place, junk):
    whole = table = shipped_config("feedwater-heater")
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = junk
    try:
        outcome = list(parse_config(whole).loops)
    except SettingsError as error:
        outcome = [str(mistake) for mistake in error.mistakes]
    assert outcome


def test_elements_of_an_array_have_one_writer_each_and_none_beside_the_whole():
    def writing(name, element):
        return loop_table(name, op={"node": "s=Outs" if element is None else {"id": "s=Outs", "element": element}})

    assert len(parse_config(document(A=writing("A", 0), B=writing("B", 1))).loops) == 2
    for first, second in [(1, 1), (None, 1), (1, None)]:
        assert "already written" in mistakes(document(A=writing("A", first), B=writing("B", second)))[0]


@pytest.mark.parametrize(("part", "rest"), [({"bit": 3}, "word"), ({"member": "Value"}, "structure")])
def test_a_bit_or_a_member_cannot_be_written(part, rest):
    (mistake,) = mistakes(document(A=loop_table(op={"node": {"id": "s=Out", **part}})))
    assert f"would race with the PLC over the rest of its {rest}" in mistake


def test_a_redundant_loop_takes_its_setpoint_from_the_plc():
    assert "needs setpoint_node" in mistakes(document(A=loop_table(redundant=True)))[0]
