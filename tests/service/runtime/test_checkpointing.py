import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from bumpless.config import Mode
from bumpless.loop import FreezeLearning, SetMode, SetSetpoint, State
from bumpless.loop.continuity import checkpoint_of
from bumpless.runtime.checkpointing import Checkpointer
from bumpless.store import CheckpointStore, StoreError
from tests.support.configs import PI, device_table, loop_config, loop_table, service_config
from tests.support.rig import Rig, Spy


async def restore(folder, **keys):
    """Start a loop as the service does."""

    async def checkpoint(name):
        return checkpoint_of(devices.loops[name])

    devices = SimpleNamespace(checkpoint=checkpoint)
    checkpointer = Checkpointer(CheckpointStore(folder), devices)
    config = service_config(folder, {"plc": device_table("opc.tcp://127.0.0.1:0")}, {"TIC101": loop_config(**keys)})
    devices.loops = await checkpointer.restore(["TIC101"], config)
    await checkpointer.save()
    rig = Rig(loop=devices.loops["TIC101"])
    rig.save = checkpointer.save
    return rig


def sql(folder, statement):
    with closing(sqlite3.connect(folder / "checkpoints.sqlite")) as database, database:
        return database.execute(statement).fetchall()


async def test_mode_setpoint_and_learning_survive(tmp_path):
    rig = await restore(tmp_path, controller=Spy)
    rig.take_over()
    rig.run(7)
    for command in (SetSetpoint("pv", 61.5), SetMode(Mode.MANUAL), FreezeLearning()):
        rig.loop.apply(command)
    await rig.save()

    again = await restore(tmp_path, controller=Spy, op={"rate_per_s": 3})
    again.take_over()
    now = again.now
    assert (now.state, now.measurements[0].setpoint, now.learning_frozen) == (State.MANUAL, 61.5, True)
    assert now.parameters == {"learned": 7}


@pytest.mark.parametrize(
    "change",
    [
        {"controller": PI | {"gain": 3.0}},
        {"period_s": 2.0},
        {"pv": {"unit": "degC"}},
        {"pv": {"range": [0, 200]}},
        {"handshake": loop_table()["handshake"] | {"echo": "s=TIC101.Echo"}},
    ],
)
async def test_new_settings_for_the_same_signals_keep_everything(tmp_path, change):
    rig = await restore(tmp_path)
    rig.loop.apply(SetSetpoint("pv", 70))
    await rig.save()
    now = (await restore(tmp_path, **change)).now
    assert (now.mode, now.measurements[0].setpoint, now.not_kept) == (Mode.AUTO, 70, "")


@pytest.mark.parametrize(
    ("change", "why", "setpoint", "set_aside"),
    [
        ({"pv": {"node": "s=Other.PV"}}, "measurements.pv changed", 50, 1),
        ({"pv": {"raw": [0, 27648]}}, "measurements.pv changed", 50, 1),
        ({"pv": {"unit": "degF", "range": [32, 212]}}, "measurements.pv changed", 50, 1),
        ({"op": {"node": "s=Other.RemoteOut"}}, "outputs.op changed", 70, 1),
        ({"controller": Spy}, "controller.kind changed", 70, 1),
        ({"op": {"readback": "s=Other.Out"}}, "outputs.op.readback changed", 70, 0),
        ({"pv": {"node": "nsu=urn:other;s=TIC101.PV"}}, "measurements.pv.node changed", 70, 0),
    ],
)
async def test_other_signals_or_another_kind_mean_shadow_with_a_reason(tmp_path, change, why, setpoint, set_aside):
    rig = await restore(tmp_path)
    rig.loop.apply(SetSetpoint("pv", 70))
    await rig.save()
    for _ in range(2):
        now = (await restore(tmp_path, **change)).now
        assert (now.state, now.measurements[0].setpoint) == (State.SHADOW, setpoint)
        assert why in now.not_kept
    assert ['"pv":70' in kept for (kept,) in sql(tmp_path, "SELECT checkpoint FROM set_aside")] == [True] * set_aside


async def test_a_setpoint_outside_new_limits_goes_to_the_nearest_with_a_reason(tmp_path):
    rig = await restore(tmp_path)
    rig.loop.apply(SetSetpoint("pv", 70))
    await rig.save()
    now = (await restore(tmp_path, pv={"setpoint_limits": [40, 60]})).now
    assert (now.mode, now.measurements[0].setpoint) == (Mode.AUTO, 60)
    assert "60 in place of 70" in now.not_kept


async def test_a_model_file_may_be_reached_by_another_path(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "m.json").write_text('{"version": 1, "model": {"gain": 1, "time_constant_s": 20, "dead_time_s": 2}}')
    tuner = {"kind": "self-tuning", "test_step": 5.0, "test_band": 10.0, "response_time_s": 30.0}
    rig = await restore(tmp_path, controller=tuner | {"model_file": str(tmp_path / "m.json")})
    rig.loop.apply(SetSetpoint("pv", 70))
    await rig.save()
    now = (await restore(tmp_path, controller=tuner | {"model_file": str(tmp_path / "sub/../m.json")})).now
    assert (now.mode, now.measurements[0].setpoint, now.not_kept) == (Mode.AUTO, 70, "")


@pytest.mark.parametrize("loss", ["emptied", "deleted", "table dropped"])
async def test_a_store_that_has_lost_its_content_counts_as_damaged(tmp_path, loss):
    rig = await restore(tmp_path)
    rig.loop.apply(SetMode(Mode.OFF))
    await rig.save()
    path = tmp_path / "checkpoints.sqlite"
    if loss == "emptied":
        path.write_bytes(b"")
    elif loss == "deleted":
        path.unlink()
    else:
        sql(tmp_path, "DROP TABLE checkpoints")
    for _ in range(2):
        now = (await restore(tmp_path)).now
        assert (now.mode, "checkpoints were lost" in now.not_kept) == (Mode.SHADOW, True)


@pytest.mark.parametrize("change", [{}, {"controller": PI | {"gain": 3.0}}])
async def test_a_trip_survives_even_a_new_configuration(tmp_path, change):
    rig = await restore(tmp_path, pv={"trip_limits": [0, 10]})
    rig.run(4)
    await rig.save()
    again = await restore(tmp_path, **change)
    assert not any(again.cycle().get("Request") for _ in range(5))
    assert "left its trip limits" in again.now.reason


async def test_a_damaged_checkpoint_is_set_aside(tmp_path):
    await restore(tmp_path)
    sql(tmp_path, "UPDATE checkpoints SET checkpoint = '{'")
    assert (await restore(tmp_path)).now.state is State.SHADOW
    assert sql(tmp_path, "SELECT checkpoint FROM set_aside") == [("{",)]


@pytest.mark.parametrize(("age_s", "mode"), [(10, Mode.MANUAL), (3 * 86_400, Mode.SHADOW), (-3600, Mode.SHADOW)])
async def test_a_store_of_format_1_opens_whole(tmp_path, age_s, mode):
    """The text below is what the first release wrote. It must never be edited."""
    signal = '{{"node":"s=TIC101.{}","unit":"","range":[[0.0,100.0]],"raw":null}}'.format
    checkpoint = (
        f'{{"identity":{{"period_s":1.0,"controller.kind":"Spy","measurements.pv":{signal("PV")},'
        f'"outputs.op":{signal("RemoteOut")}}},"mode":"manual","trip":["diverged","it ran away"],'
        '"setpoints":{"pv":61.5},"learning_frozen":true,"learned":{"learned":7}}'
    )
    sql(tmp_path, "CREATE TABLE checkpoints (loop TEXT PRIMARY KEY, saved_at TEXT NOT NULL, checkpoint TEXT NOT NULL)")
    sql(tmp_path, "CREATE TABLE set_aside (loop TEXT, saved_at TEXT, checkpoint TEXT, why TEXT)")
    saved_at = f"{datetime.fromtimestamp(time.time() - age_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
    sql(tmp_path, f"INSERT INTO checkpoints VALUES ('TIC101', '{saved_at}', '{checkpoint}')")
    sql(tmp_path, "PRAGMA user_version = 1")
    now = (await restore(tmp_path, controller=Spy, start_mode="shadow")).now
    assert (now.mode, now.fault.text, now.measurements[0].setpoint) == (mode, "it ran away", 61.5)
    assert (now.learning_frozen, Spy.latest.learned) == (True, 7)


async def test_a_tuned_key_is_read_as_it_was_first_stored(tmp_path):
    await restore(tmp_path)
    tuned = '{"gain":[3.0,2.0,true,null],"filter_s":[1.5,0.0,false,null]}'
    sql(tmp_path, f"UPDATE checkpoints SET checkpoint = json_set(checkpoint, '$.tuned', json('{tuned}'))")
    settings = (await restore(tmp_path)).loop.config.controller.settings
    assert (settings.gain, settings.filter_s) == (3, 1.5)


async def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    sql(tmp_path, "PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="has format 99"):
        await restore(tmp_path)
    assert sql(tmp_path, "PRAGMA user_version") == [(99,)]


@pytest.mark.parametrize("spoilt", [slice(0, 16), slice(4096, 4200), slice(8192, 8300)])
async def test_a_corrupt_store_is_kept_as_it_was_and_the_loops_stay_in_shadow(tmp_path, spoilt):
    await restore(tmp_path)
    data = bytearray((tmp_path / "checkpoints.sqlite").read_bytes())
    data[spoilt] = b"\xff" * len(data[spoilt])
    (tmp_path / "checkpoints.sqlite").write_bytes(data)
    assert [(await restore(tmp_path)).now.state for _ in range(2)] == [State.SHADOW] * 2
    assert [path.read_bytes() for path in tmp_path.glob("*.corrupt-*[0-9]")] == [data]
