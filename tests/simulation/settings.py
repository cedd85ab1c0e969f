"""The simulated site's configuration file, and the edits that are made to it."""

from typing import NamedTuple

from bumpless.common.settings import parse
from bumpless.config.controller import ControllerConfig
from bumpless.config.schema import LoopConfig
from bumpless.controllers.pid import Pid, PidSettings
from tests.support.configs import as_loop, device_table, loop_table, service_config

RESUME_WITHIN_S = 120.0
INTEGRAL_TIME_S = 12.0


class Counting(Pid):
    """A PI from another package, whose learning is a count of its steps."""

    broken = False

    def __init__(self, settings, wiring):
        super().__init__(settings, wiring)
        self.steps = 0

    def track(self, sample):
        if self.broken:
            raise ArithmeticError("it is broken")
        return super().track(sample)

    def step(self, sample):
        if self.broken:
            raise ArithmeticError("it is broken")
        self.steps += sample.learn
        return super().step(sample)

    def diagnostics(self):
        return {"steps": self.steps}

    def save(self):
        return {"steps": self.steps}

    def restore(self, learned):
        self.steps = learned["steps"]


class File(NamedTuple):
    start_mode: str = "shadow"
    echo: bool = True
    plug_in: bool = False
    gain: float = 0.3
    limits: tuple = (0, 100)
    rate: float | None = None
    period_s: float = 1.0
    setpoint_limits: tuple = (0, 100)
    setpoint_rate: float | None = None
    high_alarm: float | None = None
    neighbour: bool = False
    host: str = "127.0.0.1"
    timeout_s: float = 2.0
    samples: bool = False

    def of(self, name):
        """Return the settings of one loop. The neighbour's are never edited."""
        return self if name == "A" else File(start_mode="auto", echo=self.echo)

    @property
    def names(self):
        return ["A", "B"] if self.neighbour else ["A"]

    def config(self, folder):
        return service_config(
            folder,
            {"plc": device_table(f"opc.tcp://{self.host}:0", timeout_s=self.timeout_s)},
            {name: self.of(name)._loop(name) for name in self.names},
            service={"resume_within_s": RESUME_WITHIN_S},
            history={"samples": self.samples},
            assessment={"period_s": 0.0},
        )

    def _loop(self, name):
        pv = {
            "setpoint_limits": list(self.setpoint_limits),
            "setpoint_rate_per_s": self.setpoint_rate,
            "alarms": {"high": self.high_alarm} if self.high_alarm else {},
        }
        op = {"limits": list(self.limits), "rate_per_s": self.rate}
        keys = {"gain": self.gain, "integral_time_s": INTEGRAL_TIME_S}
        table = loop_table(name, pv, op, start_mode=self.start_mode, period_s=self.period_s)
        if self.echo:
            table["handshake"]["echo"] = f"s={name}.Echo"
        if not self.plug_in:
            return as_loop(table | {"controller": {"kind": "pid", **keys}})
        controller = ControllerConfig("counting", Counting, PidSettings(**keys))
        return parse(LoopConfig, table | {"controller": controller}, "test")
