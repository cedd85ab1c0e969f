"""A loop's values under the names that every interface uses: as OPC UA nodes, in history and on trends."""

import math

from bumpless.loop import Snapshot

TEXTS = ("Mode", "State", "Reason")


def names(loop: Snapshot) -> tuple[str, ...]:
    """Name the values of `numbers`. They change only when the controller's parameters do."""
    found = []
    for measurement in loop.measurements:
        if not isinstance(measurement.reading.value, tuple):
            found += [f"{measurement.name}.PV", f"{measurement.name}.SP"]
    for output in loop.outputs:
        found += [f"{output.signal.name}.MV", f"{output.signal.name}.MVMan"]
    return (*found, *(f"Parameters.{name}" for name in loop.parameters))


def numbers(loop: Snapshot) -> list[float]:
    """Return the scalar values. One that is bad or not known is NaN."""
    found: list[float] = []
    for measurement in loop.measurements:
        value, problem, *_ = measurement.reading
        if not isinstance(value, tuple):
            found += (
                math.nan if problem else value,
                math.nan if measurement.setpoint is None else measurement.setpoint,
            )
    for output in loop.outputs:
        found += (output.command, output.manual)
    found += loop.parameters.values()
    return found


def units(loop: Snapshot) -> dict[str, str]:
    found = {f"{each.name}.{role}": each.unit for each in loop.measurements for role in ("PV", "SP")}
    return found | {f"{each.signal.name}.{role}": each.signal.unit for each in loop.outputs for role in ("MV", "MVMan")}
