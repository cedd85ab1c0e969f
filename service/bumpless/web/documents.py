"""The JSON that the page and the command line exchange with the service."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field

from bumpless.assessment.health import Health
from bumpless.common.errors import InputError
from bumpless.common.settings import NonNegative, Settings
from bumpless.config import Config, Mode
from bumpless.config.tuning import keys_of
from bumpless.loop import (
    AbortTest,
    Command,
    FreezeLearning,
    ResetTrip,
    SetManual,
    SetMode,
    SetSetpoint,
    Snapshot,
    StartTest,
    Tune,
)
from bumpless.supervision.interface import Trend
from bumpless.supervision.status import CycleStatus, Status

Document = dict[str, Any]

_PLAIN: dict[str, Command] = {
    "reset_trip": ResetTrip(),
    "freeze_learning": FreezeLearning(True),
    "resume_learning": FreezeLearning(False),
    "start_test": StartTest(),
    "abort_test": AbortTest(),
}


class Login(Settings):
    name: str = Field(max_length=100)
    password: str = Field(max_length=1000)


class Acknowledgement(Settings):
    alarm: str = Field(max_length=300)
    occurrence: str | None = None
    comment: str = Field(default="", max_length=1000)


class Press(Settings):
    button: str


class Order(Settings):
    loop: str
    command: Literal[
        "mode",
        "setpoint",
        "manual",
        "reset_trip",
        "freeze_learning",
        "resume_learning",
        "start_test",
        "abort_test",
        "tune",
        "revert_tune",
    ]
    mode: Annotated[Mode, Field(strict=False)] | None = None
    signal: str | None = Field(default=None, max_length=300)
    key: str = Field(default="", max_length=300)
    value: float | None = None
    ramp_s: NonNegative = 0.0

    def as_command(self) -> Command:
        if self.command in _PLAIN:
            return _PLAIN[self.command]
        if self.command == "mode" and self.mode:
            return SetMode(self.mode)
        if self.command == "setpoint" and self.value is not None:
            return SetSetpoint(self.signal or "pv", self.value, self.ramp_s)
        if self.command == "manual" and self.value is not None:
            return SetManual(self.signal or "op", self.value)
        if self.command == "tune" and self.value is not None:
            return Tune(self.key, self.value)
        if self.command == "revert_tune":
            return Tune(self.key, None)
        raise InputError(f"The command {self.command} needs its {'mode' if self.command == 'mode' else 'value'}.")


def finite(value: object) -> float | None:
    """JSON has no NaN, and an array is too much for a faceplate."""
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def trend_document(trend: Trend, start: float, end: float) -> Document:
    series = {name: list(map(finite, values)) for name, values in trend.series.items()}
    return {"start": start, "end": end, "times": trend.times, "series": series}


def status_document(status: Status, config: Config, only: str | None = None) -> Document:
    """Describe every loop, or `only` the one of that name, which then has its controller's numeric keys too."""
    keys = {}
    if only in config.loops:
        keys["keys"] = {name: key.value for name, key in keys_of(config.loops[only].controller).items()}
    return {
        "devices": [device._asdict() for device in status.devices],
        "loops": [
            _loop(loop, cycle, config) | {"health": _health(status.health.get(loop.name))} | keys
            for cycle in status.cycles
            for loop in cycle.loops
            if loop.name in config.loops and only in (None, loop.name)
        ],
        "alarms": [alarm._asdict() for alarm in status.alarms if alarm.standing],
    }


def _health(health: Health | None) -> Document | None:
    return health._asdict() | {"findings": health.findings, "severity": health.severity} if health else None


def _loop(loop: Snapshot, cycle: CycleStatus, whole: Config) -> Document:
    config = whole.loops[loop.name]
    limits = [span for name in config.controller.settings.ports().outputs for span in config.outputs[name].spans]
    return {
        "name": loop.name,
        "device": cycle.device,
        "controller": config.controller.kind,
        "period_s": cycle.period_s,
        "time": cycle.time,
        "sample_s": max(cycle.period_s / whole.devices[cycle.device].speed, whole.history.resolution_s),
        "stalled": cycle.stalled,
        "linked": cycle.linked,
        "mode": loop.mode,
        "state": loop.state,
        "reason": loop.reason,
        "fault": loop.fault and loop.fault.cause,
        "warning": loop.warning,
        "delay_s": loop.delay_s,
        "controller_failed": loop.controller_fault is not None,
        "learning_frozen": loop.learning_frozen,
        "tuned": {name: {"value": each.value, "file": each.file_value} for name, each in loop.tuned.items()},
        "can_test": loop.can_test,
        "parameters": {name: value for name, value in loop.parameters.items() if math.isfinite(value)},
        "measurements": [
            {
                "name": each.name,
                "unit": each.unit,
                "range": table.range[0],
                "array": table.size is not None,
                "value": finite(each.reading.value),
                "problem": each.reading.problem,
                "setpoint": finite(each.setpoint),
                "working_setpoint": finite(each.working_setpoint),
                "setpoint_in_plc": table.setpoint_node is not None,
                "setpoint_limits": (table.setpoint_limits or table.range[0]) if controlled else None,
            }
            for each in loop.measurements
            for table in [config.measurements[each.name]]
            for controlled in [table.setpoint is not None or table.setpoint_node is not None]
        ],
        "outputs": [
            {
                "name": each.signal.name,
                "unit": each.signal.unit,
                "range": (each.signal.low, each.signal.high),
                "limits": span,
                "command": finite(each.command),
                "readback": finite(each.readback),
                "manual": finite(each.manual),
                "saturated": each.saturated,
            }
            for each, span in zip(loop.outputs, limits, strict=True)
        ],
    }
