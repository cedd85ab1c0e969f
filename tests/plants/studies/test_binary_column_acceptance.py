"""The soft sensor and LQ control of order 15 against the full column, with the bounds of an independent study."""

import asyncio

import numpy as np
import pytest

from bumpless.config import DeviceConfig
from bumpless.control import Sample
from bumpless.field import Session
from bumpless.loop import State
from bumpless.runtime import Service
from bumpless.security.certificates import Pki
from bumpless_plants.studies import scores
from bumpless_plants.studies.live import ScenarioPlayer
from bumpless_plants.studies.selection import find_scenario, select_loops
from tests.support.column import subject
from tests.support.configs import device_table, service_config, shipped_loop, trial
from tests.support.network import Plc

PLANT = "binary-column"


def test_four_temperatures_tell_both_purities():
    column, sensor = subject(), shipped_loop(PLANT, "untrimmed").build_controller()
    true = np.array([column.read(state) for state in column.truth])
    temperatures = true[:, 2:] + np.random.default_rng(0).normal(0, 0.05, (len(true), 4))
    estimates = []
    for readings, (*flows, feed) in zip(temperatures, column.test.inputs[:, :3] + [2.70629, 3.20629, 1], strict=True):
        sensor.track(Sample(60, (*readings, feed), (0.99, 0.01), tuple(flows), (0, 0), (5, 5.5)))
        estimates.append([sensor.diagnostics()[name] for name in ("XD", "XB")])
    top, bottom = np.sqrt(np.mean((estimates - true[:, :2]) ** 2, axis=0))
    assert top <= 0.0025
    assert bottom <= 0.0009


async def test_through_opc_ua_it_holds_both_products_against_the_feed_upsets(tmp_path):
    scenario = find_scenario(PLANT, "feed-upsets")
    (config,) = select_loops(PLANT, scenario).values()
    plc, player = Plc("AIC601", plant=PLANT, period_s=60, **scenario.plant), ScenarioPlayer(scenario, "AIC601")
    rows, stop = [], asyncio.Event()

    async def direct(cycle):
        (loop,) = cycle.loops
        if rows or loop.state is State.AUTO:
            rows.append([plc[f"AIC601.{name}"] for name in ("XD", "XB", "Reflux", "Boilup")])
        if len(rows) >= 1000:
            stop.set()
        await player.tick(loop, service, session)

    async with plc.serving() as endpoint:
        device = device_table(endpoint, lockstep=True)
        service = Service(service_config(tmp_path, {"column": device}, {"AIC601": config}), direct)
        async with Session.open("column", DeviceConfig(**device), player.uses, Pki(tmp_path)) as session:
            await service.run(stop)
    products, flows = np.hsplit(np.array(rows), 2)
    errors = abs(products - [0.99, 0.01])
    assert flows[:, 0].max() > 3.2, "the feed never rose"
    assert np.all(errors.sum(axis=0) <= [0.25, 0.28])
    assert np.all(errors.max(axis=0) <= [0.002, 0.005])
    assert abs(np.diff(flows, axis=0)).sum() <= 18


def test_the_two_pi_loops_give_the_reference_error():
    record = trial(PLANT, "feed-upsets", "pi")
    assert [scores.score(record, name).iae / 60 for name in ("XD", "XB")] == pytest.approx([0.43, 0.56], rel=0.1)


def test_with_a_wrong_volatility_the_analysers_leave_no_offset():
    record = trial(PLANT, "lasting-offset")
    for name, (_, true, target) in record.traces.items():
        assert abs(np.mean((true - target)[-300:])) < 1e-4
        # So much would the estimate be off without its trim: near 0.99 or 0.01, a logit of 1 is 0.0099.
        assert 0.0099 * abs(record.parameters[f"{name}_trim"][-300:].mean()) > 5e-4
