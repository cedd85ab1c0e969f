"""The `pid` controller."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import NonNegative, NonZero, Positive, SettingError, Settings
from bumpless.control.blocks.feedforward import Compensation, Feedforward
from bumpless.control.blocks.filters import Lag
from bumpless.control.blocks.gain_schedule import GainSchedule, PidTuning
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring


class FeedbackSettings(ControllerSettings):
    """The keys of the PID law itself, which the pairs of `multi-pid` have too."""

    gain: NonZero = Field(description="output units per measurement unit, negative if the output lowers the latter")
    integral_time_s: Positive | None = None
    derivative_time_s: NonNegative = 0.0
    derivative_filter: float = Field(default=10.0, ge=1)
    setpoint_weight: float = Field(default=1.0, ge=0, le=1)
    filter_s: NonNegative = 0.0
    bias: float | None = None
    tracking_time_s: Positive | None = None

    @model_validator(mode="after")
    def _suits_the_integral_action(self) -> Self:
        if self.integral_time_s is None and self.setpoint_weight != 1:
            raise SettingError("setpoint_weight", "must be 1 without integral_time_s, or the offset would never go")
        if self.integral_time_s is not None and self.bias is not None:
            raise SettingError("bias", "has no effect beside integral_time_s; leave one of them out")
        if self.integral_time_s is None and self.tracking_time_s is not None:
            raise SettingError("tracking_time_s", "has no effect without integral_time_s; leave it out")
        return self


class FeedforwardSettings(Settings):
    gain: float = Field(description="how far the output must move for each unit that the disturbance rises")
    lead_s: NonNegative = 0.0
    lag_s: NonNegative = 0.0
    dead_time_s: float = Field(default=0.0, ge=0, le=86_400)


class SchedulePoint(Settings):
    """A key that is left out has the value of the controller's own."""

    at: float = Field(description="the value of schedule_by at which this tuning holds")
    gain: NonZero | None = None
    integral_time_s: Positive | None = None
    derivative_time_s: NonNegative | None = None

    def tuning(self, default: PidTuning) -> PidTuning:
        return default._replace(**self.model_dump(exclude={"at"}, exclude_none=True))


class PidSettings(FeedbackSettings):
    feedforward: dict[str, FeedforwardSettings] = Field(default_factory=dict)
    schedule_by: str | None = None
    schedule: list[SchedulePoint] = Field(default_factory=list)

    def ports(self) -> Ports:
        observed = tuple(self.feedforward)
        if self.schedule_by is not None and self.schedule_by not in (*observed, "sp", "op"):
            observed += (self.schedule_by,)
        return Ports(observed=observed, dispensable=observed)

    @model_validator(mode="after")
    def _names_other_measurements(self) -> Self:
        for name in ("pv", "sp", "op"):
            if name in self.feedforward:
                raise SettingError(f"feedforward.{name}", "must be named after a measurement other than pv, sp or op")
        if self.schedule_by == "pv":
            raise SettingError("schedule_by", 'must be "sp", "op" or the name of a measurement without a setpoint')
        return self

    @model_validator(mode="after")
    def _has_a_sound_schedule(self) -> Self:
        points = self.schedule
        if points and self.schedule_by is None:
            raise SettingError("schedule_by", 'is missing: "sp", "op" or the measurement that the schedule follows')
        if self.schedule_by is not None and len(points) < 2:
            raise SettingError("schedule", "must have two points or more, such as { at = 20.0, gain = 1.5 }")
        if len({point.at for point in points}) < len(points):
            raise SettingError("schedule", "must not have two points with the same at")
        if any(point.gain is not None and (point.gain > 0) != (self.gain > 0) for point in points):
            raise SettingError("schedule", f"must have gains of the same sign as gain, which is {self.gain:g}")
        if self.integral_time_s is None and any(point.integral_time_s is not None for point in points):
            raise SettingError("integral_time_s", "is missing: a schedule can change integral action, but not add it")
        return self


class Pid(Controller[PidSettings]):
    """A PID controller in the standard (ISA) form, with optional feedforward and gain scheduling."""

    settings_type = PidSettings

    def __init__(self, settings: PidSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        (output,) = wiring.outputs
        self._pv = Lag(settings.filter_s)
        self._bias = (output.low + output.high) / 2 if settings.bias is None else settings.bias
        self._law = PidLaw(kp=settings.gain, weight=settings.setpoint_weight, tracking_s=settings.tracking_time_s)
        tuning = PidTuning(settings.gain, settings.integral_time_s or 0.0, settings.derivative_time_s)
        self._retune(tuning)
        self._law.integral = self._bias
        points = {point.at: point.tuning(tuning) for point in settings.schedule}
        self._schedule = GainSchedule(points) if points else None
        self._places = {name: place for place, name in enumerate(settings.ports().measurements)}
        self._feedforwards: list[tuple[int, Feedforward]] = []
        for name, table in settings.feedforward.items():
            feedforward = Feedforward(wiring.period_s)
            feedforward.compensation = Compensation(table.gain, table.lead_s, table.lag_s, table.dead_time_s)
            self._feedforwards.append((self._places[name], feedforward))

    def track(self, sample: Sample) -> Sequence[float]:
        self._pv.value = sample.pv[0]
        if self._schedule:
            self._follow(self._schedule, sample)
        for place, feedforward in self._feedforwards:
            feedforward.start(sample.pv[place])
        self._law.integral = self._bias  # with integral action, `start` replaces it
        return (self._law.start(sample.pv[0], sample.sp[0], sample.applied[0]),)

    def step(self, sample: Sample) -> Sequence[float]:
        if sample.overridden:
            self._law.align(sample.applied[0])
        if self._schedule:
            self._follow(self._schedule, sample)
        # As part of the law's own demand, the feedforward counts when the law decides whether it may integrate.
        for place, feedforward in self._feedforwards:
            self._law.integral += feedforward.move(sample.pv[place], sample.elapsed_s)
        pv = self._pv.update(sample.pv[0], sample.elapsed_s)
        return (self._law.step(pv, sample.sp[0], sample.elapsed_s, sample.low[0], sample.high[0]),)

    def diagnostics(self) -> Mapping[str, float]:
        return self._tuning._asdict() if self._schedule else {}

    def _follow(self, schedule: GainSchedule, sample: Sample) -> None:
        value = self._operating_point(sample)
        if not math.isnan(value):
            self._retune(schedule.at(value))

    def _operating_point(self, sample: Sample) -> float:
        name = self.settings.schedule_by
        if name == "sp":
            return sample.sp[0]
        if name == "op":
            return sample.applied[0]
        assert name is not None
        return sample.pv[self._places[name]]

    def _retune(self, tuning: PidTuning) -> None:
        self._tuning = tuning
        gain, integral_time_s, derivative_time_s = tuning
        self._law.retune(kp=gain, ki=gain / integral_time_s if integral_time_s else 0.0, kd=gain * derivative_time_s)
        self._law.derivative_filter_s = derivative_time_s / self.settings.derivative_filter
