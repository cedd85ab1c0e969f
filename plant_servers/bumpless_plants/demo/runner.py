"""Running the demo from its first process to its last."""

import asyncio
import logging
import math
import socket
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from bumpless.common.tasks import in_background
from bumpless.config import Config, parse_config
from bumpless.config.network import Address, HttpConfig, Role, ServerConfig
from bumpless.runtime import Service, stop_on_signals
from bumpless.security.users import Actor
from bumpless_plants.demo.plant_process import Stage
from bumpless_plants.demo.script import Story
from bumpless_plants.demo.view import View
from bumpless_plants.plc.proxy import Cable

VISITOR = Actor("visitor", Role.ENGINEER, "the demo's link")

_TICK_S = 0.1


async def run_demo(stages: Sequence[Stage], duration_s: float | None) -> None:
    stop = stop_on_signals()
    logging.getLogger("bumpless").setLevel(logging.ERROR)  # the story tells the rest
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="bumpless-demo-")))
        processes = [await stack.enter_async_context(stage.launched(folder)) for stage in stages]
        endpoints = [await stage.endpoint(process, folder) for stage, process in zip(stages, processes, strict=True)]
        cables = [Cable(endpoint) for endpoint in endpoints]
        config = _configure(stages, [await stack.enter_async_context(cable.serving()) for cable in cables], folder)

        service, view = Service(config), View({name: loop.controller.kind for name, loop in config.loops.items()})
        stories = [Story(*parts, service, view) for parts in zip(stages, endpoints, cables, strict=True)]
        service.buttons |= {label: press for story in stories for label, press in story.buttons().items()}

        async def tell() -> None:
            await service.started.wait()
            if duration_s:
                stack.callback(asyncio.get_running_loop().call_later(duration_s, stop.set).cancel)
            with view.showing(_heading(stages, endpoints, service)):
                while True:
                    await asyncio.sleep(_TICK_S)
                    loops = service.status().loops
                    for story in stories:
                        await story.tick(loops)
                    view.update(list(loops.values()))

        async with in_background([tell(), *(story.link.run() for story in stories)]):
            await service.run(stop)
    print("\nEvery loop was handed back to its PLC, and the plants have stopped.")


def _configure(stages: Sequence[Stage], endpoints: Sequence[str], folder: Path) -> Config:
    document = {
        "version": 1,
        "http": {"listen": str(_free(HttpConfig().listen))},
        "server": {
            "endpoint": f"opc.tcp://{_free(ServerConfig().address)}",
            "security": "none",
            "anonymous": "operator",
        },
        "history": {"resolution_s": 0.1},
        "devices": {stage.plant: stage.device(endpoint) for stage, endpoint in zip(stages, endpoints, strict=True)},
        "loops": {name: loop for stage in stages for name, loop in stage.loops.items()},
    }
    return parse_config(document, "The demo", folder)


def _free(usual: Address) -> Address:
    """Return the usual address if it is free, and otherwise one with any port."""
    try:
        socket.create_server(usual).close()
    except OSError:
        return usual._replace(port=0)
    return usual


def _heading(stages: Sequence[Stage], endpoints: Sequence[str], service: Service) -> str:
    lines = ["Bumpless is controlling simulated plants over OPC UA. Ctrl-C ends the demo.", ""]
    for stage, endpoint in zip(stages, endpoints, strict=True):
        speed = service.config.devices[stage.plant].speed
        lines += [f"  {stage.scenario.description}", f"    {endpoint}, at {speed:g} times real time"]
    return "\n".join(
        [
            *lines,
            "",
            f"  Operator page: {service.http_url}/#token={service.sessions.open(VISITOR, math.inf)}",
            f"  For an HMI:    {service.server_url}",
            f"  Metrics:       {service.http_url}/metrics",
        ]
    )
