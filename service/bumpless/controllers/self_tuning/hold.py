"""The gentle PI that works beneath a test's pulses, and the level that it holds."""

import math

from bumpless.control.blocks.filters import Lag, clip
from bumpless.control.blocks.pid_law import PidLaw
from bumpless.control.contract import Sample
from bumpless.identification.model import ProcessModel
from bumpless.tuning.spec import TuningSpec

_FAR_SHARE = 0.7
"""Beyond this share of the band, holding the measurement comes before keeping the output within `test_step`."""


class Hold:
    def __init__(self, spec: TuningSpec, output: float, level: float, setpoint: float) -> None:
        self.base = output
        """The output without the pulses."""
        self.following = False
        """The setpoint has been changed, and is now the target."""
        self.error = self.away = 0.0
        """The measurement less its target, and how far it is from anywhere on its way there."""
        self.direction = 0
        """The sign of the process's gain, once it is known."""
        self.answer_rows = 0
        self._spec, self._centre, self._setpoint = spec, output, setpoint
        self._target = self._came_from = level
        self._law: PidLaw | None = None
        self._filter = Lag(0.0, level)

    @property
    def has_model(self) -> bool:
        return self.direction != 0

    def note(self, pv: float, setpoint: float) -> None:
        if setpoint != self._setpoint:
            self._setpoint = self._target = setpoint
            self.following = True
        self.error = pv - self._target
        if abs(self.error) < self._spec.test_band / 4:
            self._came_from = self._target
        low, high = sorted((self._came_from, self._target))
        self.away = abs(pv - clip(pv, low, high))

    def take(self, model: ProcessModel, pulse_rows: int) -> None:
        """Tune by the SIMC rule (Skogestad, 2003), to answer more slowly than the longest pulse."""
        period_s = self._spec.period_s
        lag_s = period_s if model.damping else max(period_s, model.time_constant_s)
        rest_s = model.response_time_s + period_s - (0.0 if model.damping or model.integrating else lag_s)
        ringing_s = 2 * model.time_constant_s / model.damping if model.damping else 0.0
        answer_s = max(1.5 * pulse_rows * period_s, 3 * rest_s, 3 * model.lead_s, ringing_s)
        gain = (1.0 if model.integrating else lag_s) / (model.gain * answer_s)
        integral_s = 4 * answer_s if model.integrating else min(lag_s, 4 * answer_s)
        self._law = PidLaw(kp=gain, ki=gain / integral_s)
        self._filter = Lag(answer_s / 10, self._filter.value)
        self._law.start(self._filter.value, self._target, self.base)
        self.direction, self.answer_rows = round(math.copysign(1, model.gain)), self._spec.rows(answer_s)

    def rest_at(self, output: float) -> None:
        step = self._spec.test_step
        self._law, self.base = None, clip(output, self._centre - step, self._centre + step)

    def command(self, pv: float, pulse: float, sample: Sample) -> float:
        """Return the output with a pulse on it. It stays within `test_step` of where it began, if it can."""
        step, (low,), (high,) = self._spec.test_step, sample.low, sample.high
        filtered = self._filter.update(pv, sample.elapsed_s)
        if self._law:
            # Under a rate limit the pulses keep the output from the base, which is no reason to stop the integral.
            least, most = min(self.base, low), max(self.base, high)
            demand = self._law.step(filtered, self._target, sample.elapsed_s, least, most)
            if self.following or self.away > _FAR_SHARE * self._spec.test_band:
                self._centre = clip(self._centre, demand - step / 2, demand + step / 2)
            self.base = clip(demand, self._centre - step, self._centre + step)
            if self.base != demand:
                self._law.align(self.base)
        return clip(self.base + pulse, self._centre - step, self._centre + step)
