"""The PID law (Astrom and Hagglund, Advanced PID Control, 2006, chapter 3) and the `pid` controller."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import NonNegative, NonZero, Positive, SettingError
from bumpless.control.blocks.filters import Lag, clip
from bumpless.control.contract import Controller, ControllerSettings, Sample, Wiring


@dataclass(slots=True)
class PidLaw:
    """u = kp (weight sp - pv) + ki integral(sp - pv) - kd d(pv)/dt, with the derivative filtered.

    Integration stops while the output is beyond a limit and the error pushes it further. With `tracking_s` it goes
    on, and the integral is instead drawn back towards the limit with that time constant (back-calculation).
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    weight: float = 1.0
    derivative_filter_s: float = 0.0
    integral: float = 0.0
    """Without integral action, this stays as given: the output at zero error."""
    tracking_s: float | None = None

    _pv: float = field(default=0.0, init=False)
    _sp: float = field(default=0.0, init=False)
    _slope: float = field(default=0.0, init=False)
    _excess: float = field(default=0.0, init=False)

    def start(self, pv: float, sp: float, output: float) -> float:
        """Forget the past and go on from `output` if the law can. Return its present demand."""
        self._pv, self._sp, self._slope, self._excess = pv, sp, 0.0, 0.0
        self.align(output)
        return self._direct() + self.integral

    def align(self, output: float) -> None:
        """Set the integral so that the last demand would have been `output`."""
        if self.ki:
            self.integral = output - self._direct()
        if self.tracking_s:
            self._excess = 0.0

    def step(self, pv: float, sp: float, elapsed_s: float, low: float, high: float) -> float:
        increment = self.ki * (self._sp - self._pv) * elapsed_s
        if self.tracking_s:
            self.integral += increment - self._excess * min(1.0, elapsed_s / self.tracking_s)
        elif increment * self._excess <= 0:
            self.integral += increment
        lag_s = self.derivative_filter_s
        self._slope = (lag_s * self._slope + pv - self._pv) / (lag_s + elapsed_s)
        self._pv, self._sp = pv, sp
        demand = self._direct() + self.integral
        output = clip(demand, low, high)
        self._excess = demand - output
        return output

    def _direct(self) -> float:
        return self.kp * (self.weight * self._sp - self._pv) - self.kd * self._slope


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
