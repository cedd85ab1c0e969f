"""What each command needs, and how the audit trail words it."""

from typing import NamedTuple

from bumpless.config.network import Role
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
    State,
)


class Description(NamedTuple):
    role: Role
    what: str
    before: str
    after: str


def describe(command: Command, loop: Snapshot) -> Description:
    match command:
        case SetMode(mode):
            return Description(Role.OPERATOR, "Mode", loop.mode, mode)
        case SetSetpoint(name, value, ramp_s):
            before = next((each.setpoint for each in loop.measurements if each.name == name), None)
            ramp = f" over {ramp_s:g} s" if ramp_s else ""
            return Description(Role.OPERATOR, f"{name}.SP", _number(before), _number(value) + ramp)
        case SetManual(name, value):
            before = next((each.manual for each in loop.outputs if each.signal.name == name), None)
            return Description(Role.OPERATOR, f"{name}.MVMan", _number(before), _number(value))
        case ResetTrip():
            return Description(Role.OPERATOR, "ResetTrip", loop.reason if loop.state is State.TRIPPED else "", "")
        case AbortTest():
            return Description(Role.OPERATOR, "AbortTest", "", "")
        case StartTest():
            return Description(Role.ENGINEER, "StartTest", "", "")
        case FreezeLearning(frozen):
            return Description(Role.ENGINEER, "LearningFrozen", str(loop.learning_frozen).lower(), str(frozen).lower())


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.12g}"
