"""The PID law (Astrom and Hagglund, Advanced PID Control, 2006)."""

from dataclasses import dataclass, field

from bumpless.control.blocks.filters import clip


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

    def retune(self, kp: float, ki: float, kd: float, weight: float | None = None) -> None:
        """Change the gains, and shift the integral so that the last demand would have been the same."""
        before = self._direct()
        self.kp, self.ki, self.kd = kp, ki, kd
        if weight is not None:
            self.weight = weight
        self.integral += before - self._direct()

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
