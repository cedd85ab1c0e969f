"""What happens to one plant of the demo: its scenario, until a visitor takes over."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial

from bumpless.field import Link, LinkError
from bumpless.loop import RefusedError, Snapshot, State
from bumpless.runtime import Service
from bumpless.security.certificates import pki_of
from bumpless_plants.demo.plant_process import PlantProcess
from bumpless_plants.demo.view import View
from bumpless_plants.plc.proxy import Proxy
from bumpless_plants.studies.live import SCRIPT, ScenarioPlayer

CUT_S = 6.0


class Script:
    def __init__(self, plant_process: PlantProcess, endpoint: str, proxy: Proxy, service: Service, view: View) -> None:
        self._plant_process = plant_process
        self._proxy = proxy
        self._service = service
        self._view = view
        self._players = [ScenarioPlayer(plant_process.scenario, loop) for loop in plant_process.loops]
        self._lead = self._players[0].loop
        self._state: State | None = None
        self._playing = True
        # The script has a link of its own, which goes past the proxy and so is never cut.
        device = service.config.devices[plant_process.plant].model_copy(update={"endpoint": endpoint})
        uses = [use for player in self._players for use in player.uses]
        self.link = Link(plant_process.plant, device, uses, pki_of(service.config))

    def buttons(self) -> dict[str, Callable[[], Awaitable[None]]]:
        upsets = self._plant_process.scenario.buttons.items()
        return {
            **{f"{self._lead}: {label}": partial(self._upset, label, tags) for label, tags in upsets},
            f"{self._lead}: Cut the link for {CUT_S:g} s": self._cut,
        }

    async def tick(self, loops: Mapping[str, Snapshot]) -> None:
        lead = loops[self._lead]
        if self._state not in (None, lead.state):
            self._view.say(lead.name, f"{lead.state}: {lead.reason}")
        self._state = lead.state
        if any(self._service.last_actor.get(loop, SCRIPT) is not SCRIPT for loop in self._plant_process.loops):
            self._hand_over()
        for player in self._players if self._playing else ():
            with suppress(LinkError, RefusedError):  # the loop's own state tells why
                for event in await player.tick(loops[player.loop], self._service, self.link.session()):
                    if event.say and player.loop == self._lead:
                        self._view.say(self._lead, event.say)

    def _hand_over(self) -> None:
        if self._playing:
            self._playing = False
            self._view.say(self._lead, "You have taken over, so the story stops here.")

    async def _upset(self, label: str, tags: Mapping[str, float]) -> None:
        self._hand_over()
        self._view.say(self._lead, f"{label}.")
        for player in self._players:
            await player.set(tags, self.link.session())

    async def _cut(self) -> None:
        if not self._proxy.cut:
            self._view.say(self._lead, f"The link is cut for {CUT_S:g} s. The PLC's watchdog takes the output back.")
            self._proxy.cut = True
            asyncio.get_running_loop().call_later(CUT_S, setattr, self._proxy, "cut", False)
