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


class Order(NamedTuple):
    role: Role
    what: str
    before: str
    after: str


def describe(command: Command, loop: Snapshot) -> Order:
    match command:
        case SetMode(mode):
            return Order(Role.OPERATOR, "Mode", loop.mode, mode)
        case SetSetpoint(name, value, ramp_s):
            before = next((each.setpoint for each in loop.measurements if each.name == name), None)
            ramp = f" over {ramp_s:g} s" if ramp_s else ""
            return Order(Role.OPERATOR, f"{name}.SP", _number(before), _number(value) + ramp)
        case SetManual(name, value):
            before = next((each.manual for each in loop.outputs if each.signal.name == name), None)
            return Order(Role.OPERATOR, f"{name}.MVMan", _number(before), _number(value))
        case ResetTrip():
            return Order(Role.OPERATOR, "ResetTrip", loop.reason if loop.state is State.TRIPPED else "", "")
        case AbortTest():
            return Order(Role.OPERATOR, "AbortTest", "", "")
        case StartTest():
            return Order(Role.ENGINEER, "StartTest", "", "")
        case FreezeLearning(frozen):
            return Order(Role.ENGINEER, "LearningFrozen", str(loop.learning_frozen).lower(), str(frozen).lower())


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.12g}"
