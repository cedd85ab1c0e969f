"""One loop's controller, or the process that it fits models in, must not harm another loop or itself."""

import asyncio
import os
import threading
from functools import partial

import pytest

from bumpless.loop import Cause, SetSetpoint, State
from bumpless.loop.guard import HungError
from bumpless.runtime.isolation import _call_in_thread
from tests.support.configs import device_table, loop_config, service_config
from tests.support.network import Plc, reaches, running, until
from tests.support.rig import Spy


class Blocking(Spy):
    """Stands still in one of its methods until it is let go."""

    where, entered, let_go = "", threading.Event(), threading.Event()

    def block(self, method):
        if method == self.where:
            self.entered.set()
            self.let_go.wait(60)

    def step(self, sample):
        self.block("step")
        return super().step(sample)

    def save(self):
        self.block("save")
        return super().save()


@pytest.mark.parametrize("where", ["step", "save"])
async def test_while_a_plug_in_stands_still_its_neighbour_on_the_same_device_goes_on(tmp_path, monkeypatch, where):
    monkeypatch.setattr("bumpless.loop.guard.LONGEST_CALL_S", 60)
    for name in ("entered", "let_go"):
        monkeypatch.setattr(Blocking, name, threading.Event())
    plc, loops = Plc("A", "B"), {"A": loop_config("A", controller=Blocking), "B": loop_config("B")}
    async with plc.serving() as endpoint:
        async with running(service_config(tmp_path, {"plc": device_table(endpoint, lockstep=True)}, loops)) as service:
            await reaches(service, "A", State.AUTO)
            monkeypatch.setattr(Blocking, "where", where)
            commanding = asyncio.create_task(service.command("A", SetSetpoint("pv", 55)))
            try:
                await until(Blocking.entered.is_set)
                stuck, going = plc["A.Heartbeat"], plc["B.Heartbeat"]
                await until(lambda: plc["B.Heartbeat"] > going + 20)
                assert plc["A.Heartbeat"] <= stuck + 1
            finally:
                Blocking.let_go.set()
                await commanding


def test_a_call_that_is_slow_is_given_up_though_it_would_return():
    let_go = threading.Event()
    with pytest.raises(HungError, match="did not return within 0.1 s"):
        _call_in_thread(partial(let_go.wait, 60), 0.1)
    let_go.set()
    assert _call_in_thread(lambda: 7, 60) == 7


def die_once(mark):
    if not mark.exists():
        mark.touch()
        os._exit(9)
    return 42


async def test_a_job_whose_process_is_killed_is_tried_again(tmp_path):
    results = []

    class Fitting(Spy):
        def take_job(self):
            return partial(die_once, tmp_path / "died") if self.learned == 1 else None

        def finish_job(self, result):
            results.append(result)

    async with Plc().serving() as endpoint:
        devices = {"plc": device_table(endpoint, lockstep=True)}
        async with running(service_config(tmp_path, devices, {"TIC101": loop_config(controller=Fitting)})) as service:
            await until(lambda: results or service.latest("TIC101")[0].trips[Cause.CONTROLLER], 60)
            assert (results, service.latest("TIC101")[0].state) == ([42], State.AUTO)
