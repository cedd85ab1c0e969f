"""The `pid` controller."""

from collections.abc import Sequence
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import NonNegative, NonZero, Positive, SettingError
from bumpless.control.blocks.filters import Lag
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.control.contract import Controller, ControllerSettings, Sample, Wiring


class PidSettings(ControllerSettings):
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


class Pid(Controller[PidSettings]):
    """A PID controller in the standard (ISA) form."""

    settings_type = PidSettings

    def __init__(self, settings: PidSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        (output,) = wiring.outputs
        self._pv = Lag(settings.filter_s)
        self._law = PidLaw(
            kp=settings.gain,
            ki=settings.gain / settings.integral_time_s if settings.integral_time_s else 0.0,
            kd=settings.gain * settings.derivative_time_s,
            weight=settings.setpoint_weight,
            derivative_filter_s=settings.derivative_time_s / settings.derivative_filter,
            integral=(output.low + output.high) / 2 if settings.bias is None else settings.bias,
            tracking_s=settings.tracking_time_s,
        )

    def track(self, sample: Sample) -> Sequence[float]:
        self._pv.value = sample.pv[0]
        return (self._law.start(sample.pv[0], sample.sp[0], sample.applied[0]),)

    def step(self, sample: Sample) -> Sequence[float]:
        if sample.overridden:
            self._law.align(sample.applied[0])
        pv = self._pv.update(sample.pv[0], sample.elapsed_s)
        return (self._law.step(pv, sample.sp[0], sample.elapsed_s, sample.low[0], sample.high[0]),)
