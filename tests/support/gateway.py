"""A first-order process behind a PLC and a gateway that is late in any way that a test asks for."""

import math
import random

from tests.support.configs import loop_table
from tests.support.rig import Rig

SHOWN = ("PV", "Out", "Granted", "Echo")
WITH_ECHO = loop_table()["handshake"] | {"echo": "s=TIC101.Echo"}


def steady(periods):
    return lambda cycle: periods


def cached(periods):
    return lambda cycle: cycle % periods


def jittering(least, most):
    return lambda cycle: random.Random(cycle).randint(least, most)


class SlowRig(Rig):
    """A process of gain 1 with a lag of 20 periods, at rest at 50 with its valve at 37."""

    def __init__(self, late=None, *, only=SHOWN, writes_late=0, echo=False, noise=0.0, **keys):
        super().__init__(**({"handshake": WITH_ECHO} if echo else {}) | keys)
        self.late, self.only, self.writes_late, self.noise = late or steady(0), only, writes_late, noise
        self.plc = {"PV": 50.0, "Out": 37.0, "Granted": False, "Echo": 0, "Request": False, "Heartbeat": 0}
        self.stopped, self.local, self.level = False, lambda output: output, 50.0
        self.valve, self.levels = [37.0], []
        self._past, self._on_the_way = [dict(self.plc)], []

    def cycle(self, periods=1):
        shown = self._past[max(0, len(self._past) - 1 - self.late(len(self._past)))]
        self.values = self.plc | {name: shown[name] for name in self.only}
        written = super().cycle(periods)
        self.scan(written)
        return written

    def scan(self, written):
        plc = self.plc
        self._on_the_way.append(written)
        while len(self._on_the_way) > self.writes_late:
            plc |= self._on_the_way.pop(0)
        self.level += -math.expm1(-1 / 20) * (self._drive() + 13 - self.level)
        if not self.stopped:
            plc["PV"] = self.level + random.Random(len(self._past)).gauss(0, self.noise)
        self._past.append(dict(plc))
        self.valve.append(plc["Out"])
        self.levels.append(self.level)

    def _drive(self):
        plc = self.plc
        if not self.stopped:
            matched = plc["Granted"] or abs(plc.get("RemoteOut", math.nan) - plc["Out"]) <= 0.01
            plc["Granted"], plc["Echo"] = self.willing and plc["Request"] and matched, plc["Heartbeat"]
            plc["Out"] = self.apply(plc["RemoteOut"]) if plc["Granted"] else self.local(plc["Out"])
        return plc["Out"]

    def take_over(self):
        self.run(60)
        assert self.now.state == "auto", self.now.reason

    @property
    def moves(self):
        return [after - before for before, after in zip(self.valve, self.valve[1:], strict=False)]

    @property
    def travel(self):
        return sum(map(abs, self.moves))
