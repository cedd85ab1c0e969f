"""Which changes of the file leave a loop the same: the table under Reloading in `docs/guides/running.md`."""

import json

import pytest

from bumpless.loop.identity import compare, identity_of
from tests.support.configs import PI, as_loop, loop_config, loop_table
from tests.support.gateway import WITH_ECHO
from tests.support.rig import Spy

IN_THE_PLC = {"setpoint": None, "setpoint_node": "s=T.SP"}
OPTIONAL = {key: f"s=T.{key}" for key in ("low_limit_node", "high_limit_node", "limited_low", "limited_high")}
COUNTS = {"raw": [0, 27648]}


def stored(config):
    return json.loads(json.dumps(identity_of(config)))


@pytest.mark.parametrize(
    ("before", "after", "process", "tags"),
    [
        ({}, {"controller": PI | {"gain": 9.0}, "period_s": 5.0, "handshake": WITH_ECHO, "op": OPTIONAL}, [], []),
        ({}, {"pv": {"unit": "K"}, "op": {"range": [0, 50]}}, [], []),
        ({"pv": COUNTS}, {"pv": COUNTS | {"unit": "K"}}, [], []),
        ({}, {"controller": Spy}, ["controller.kind"], []),
        ({}, {"pv": {"node": "s=T.Other"}}, ["measurements.pv"], []),
        ({}, {"op": COUNTS}, ["outputs.op"], []),
        ({"op": COUNTS}, {"op": COUNTS | {"range": [0, 50]}}, ["outputs.op"], []),
        ({}, {"pv": {"unit": "K", "range": [0, 400]}}, ["measurements.pv"], []),
        ({}, {"op": {"readback": "s=T.Other"}}, [], ["outputs.op.readback"]),
        ({}, {"pv": IN_THE_PLC}, [], ["measurements.pv.setpoint_node"]),
        ({}, {"handshake": "none"}, [], ["handshake.granted", "handshake.heartbeat", "handshake.request"]),
        (
            {"pv": IN_THE_PLC | {"setpoint_raw": [0, 10]}},
            {"pv": IN_THE_PLC | {"setpoint_raw": [0, 20]}},
            [],
            ["measurements.pv.setpoint_raw"],
        ),
        ({"op": {"size": 2}}, {"op": {"size": 3}}, [], ["the size of op"]),
    ],
)
def test_a_change_is_of_the_process_or_of_other_tags_or_of_neither(before, after, process, tags):
    changes = compare(stored(loop_config(**before)), identity_of(loop_config(**after)))
    assert (changes.process, changes.tags, changes.keys) == (process, tags, process + tags)
    assert changes.keeps_measurement("pv") is (process != ["measurements.pv"])


def test_a_signal_that_is_added_or_removed_changes_the_process():
    table = loop_table()
    table["measurements"]["feed"] = {"node": "s=T.Feed", "range": [0, 1]}
    one, two = identity_of(loop_config()), identity_of(as_loop(table))
    assert compare(one, two) == compare(two, one) == (["measurements.feed"], [])


def test_what_the_first_release_saved_is_the_same_loop():
    signal = {"unit": "", "range": [[0, 100]], "raw": None}
    saved = {
        "controller.kind": "pid",
        "measurements.pv": signal | {"node": "s=TIC101.PV"},
        "outputs.op": signal | {"node": "s=TIC101.RemoteOut"},
    }
    assert compare(saved, identity_of(loop_config())).keys == []
