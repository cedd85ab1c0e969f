"""A measurement and its setpoint."""

import math
from collections.abc import Mapping

from bumpless.config.signals import MeasurementConfig
from bumpless.control.filters import clip
from bumpless.loop.checkpoint import Ramp
from bumpless.loop.commands import RefusedError, require_within
from bumpless.loop.quality import Gauge
from bumpless.loop.snapshot import Cause, Fault, MeasurementView
from bumpless.tags import Node, Reading


class Measurement:
    def __init__(self, name: str, config: MeasurementConfig, *, dispensable: bool) -> None:
        self.name = name
        self.config = config
        self._gauge = Gauge(config.signals(name), config.raw)
        self._setpoint_gauge = Gauge(config.signals(name), config.setpoint_raw)
        self._limits = config.setpoint_limits or config.range[0]
        self._essential = config.node is not None and not dispensable
        self._reading = Reading((math.nan,) * config.size if config.size else math.nan, "has not been read yet")
        self._unchanged_s = 0.0
        self._error_integral = 0.0
        self._values: tuple[float, ...] = ()
        self.sampled: tuple[float, ...] = ()
        """What the controller is given."""
        self.target = config.setpoint
        self.setpoint = config.setpoint
        """The working setpoint, which follows `target` no faster than the configured rate and `ramp_rate`."""
        self.ramp_rate = math.inf

    def read(self, readings: Mapping[Node, Reading], elapsed_s: float) -> list[Fault]:
        """Take this cycle's measurement and setpoint, and return what is wrong with them."""
        faults = []
        config = self.config
        if config.node:
            self._measure(readings[config.node], elapsed_s)
        if self._reading.problem and self._essential:
            faults.append(Fault(Cause.MEASUREMENT, f"measurement {self.name} {self._reading.problem}"))
        if config.setpoint_node:
            (target,), problem = self._setpoint_gauge.judge(readings[config.setpoint_node])
            if problem:
                faults.append(Fault(Cause.SETPOINT, f"the setpoint of {self.name} {problem}"))
            else:
                self.target = clip(target, *self._limits)
        if self.target is not None:
            if self.setpoint is None or self.setpoint != self.target:
                self.setpoint = self._ramp(self.target, elapsed_s)
            if not faults and not self._reading.problem:
                self._error_integral += abs(self.setpoint - self._values[0]) * elapsed_s
        return faults

    def infer(self, estimate: float | None) -> None:
        """Take the controller's estimate of a quantity that has no tag, or None if it has made none in this cycle."""
        if estimate is None:
            self.lose("is not being estimated")
        else:
            self._values, self._reading = (estimate,), Reading(estimate)

    def lose(self, problem: str) -> None:
        """Keep the last value on show, marked as bad."""
        self._reading = self._reading._replace(problem=problem)

    def aim(self, target: float, ramp_s: float = 0.0) -> None:
        if self.config.setpoint_node:
            raise RefusedError(f"The setpoint of {self.name} is set in the PLC, at {self.config.setpoint_node}.")
        if self.target is None:
            raise RefusedError(f"{self.name} has no setpoint.")
        require_within(f"The setpoint of {self.name}", target, *self._limits)
        distance = abs(target - (self.target if self.setpoint is None else self.setpoint))
        self.target, self.ramp_rate = target, distance / ramp_s if ramp_s > 0 and distance else math.inf

    def resume(self, target: float, ramp: Ramp | None) -> None:
        """Go on from a checkpoint."""
        self.aim(target)
        self.setpoint = clip(ramp.at, *self._limits) if ramp else target
        self.ramp_rate = ramp.rate_per_s or math.inf if ramp else math.inf

    def unfinished_ramp(self) -> Ramp | None:
        if self.setpoint is None or self.setpoint == self.target or self.config.setpoint_node:
            return None
        return Ramp(self.setpoint, self.ramp_rate if math.isfinite(self.ramp_rate) else None)

    def runaway(self) -> Fault | None:
        if self.config.trip_limits and not self._reading.problem:
            low, high = self.config.trip_limits
            if not all(low <= value <= high for value in self._values):
                return Fault(Cause.DIVERGED, f"{self.name} left its trip limits, {low:g} to {high:g}")
        return None

    def view(self) -> MeasurementView:
        return MeasurementView(
            name=self.name,
            unit=self.config.unit,
            reading=self._reading,
            setpoint=self.target,
            working_setpoint=self.setpoint,
            error_integral=self._error_integral,
        )

    def _measure(self, reading: Reading, elapsed_s: float) -> None:
        values, problem = self._gauge.judge(reading)
        if frozen_after_s := self.config.frozen_after_s:
            self._unchanged_s = self._unchanged_s + elapsed_s if values == self._values else 0.0
            if not problem and self._unchanged_s >= frozen_after_s:
                problem = f"has not changed for {frozen_after_s:g} s"
        self._values = values
        self._reading = Reading(values if self.config.size else values[0], problem, reading.timestamp)
        self.sampled = (math.nan,) * len(values) if problem else values

    def _ramp(self, target: float, elapsed_s: float) -> float:
        reach = min(self.config.setpoint_rate_per_s or math.inf, self.ramp_rate) * elapsed_s
        if self.setpoint is None or not math.isfinite(reach):
            return target
        return clip(target, self.setpoint - reach, self.setpoint + reach)
