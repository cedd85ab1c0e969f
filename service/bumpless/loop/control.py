"""Running the controller: what it is given, and when it may step."""

from collections.abc import Sequence

from bumpless.control import Sample
from bumpless.loop.guard import ControllerError, GuardedController
from bumpless.loop.signals import Signals

SETTLED_PERIODS = 3
"""Learning waits until the device has followed this many commands in a row."""


class Control:
    """Hands a controller its samples. Each run of steps begins with the controller tracking for one cycle."""

    def __init__(self, controller: GuardedController) -> None:
        self.controller = controller
        self.learning_frozen = False
        self._may_step = False
        self._followed_periods = 0
        self._unsampled_s = 0.0

    def let_time_pass(self, elapsed_s: float) -> None:
        self._unsampled_s += elapsed_s

    def interrupt(self) -> None:
        """The controller has to track again before its next step."""
        self._may_step = False

    def run(self, signals: Signals, period_s: float, *, has_output: bool, in_control: bool) -> Sequence[float] | None:
        """Return the controller's demands, or None if it only tracks. Raises `ControllerError`."""
        stepping = in_control and self._may_step
        self._may_step = False
        sample = self._sample(signals, period_s, has_output=has_output, stepping=stepping)
        demands = None
        if stepping:
            for measurement in signals.measurements.values():
                if runaway := measurement.runaway():
                    raise ControllerError(*runaway)
            demands = self.controller.step(sample)
        else:
            self.controller.track(sample)
        self._may_step = in_control
        return demands

    def _sample(self, signals: Signals, period_s: float, *, has_output: bool, stepping: bool) -> Sample:
        channels, measurements = signals.channels, signals.measurements.values()
        periods = max(1, round(self._unsampled_s / period_s))
        self._unsampled_s = 0.0
        if not all(channel.is_followed for channel in channels):
            self._followed_periods = 0
        elif stepping:
            self._followed_periods += 1
        else:
            self._followed_periods = SETTLED_PERIODS
        return Sample(
            elapsed_s=periods * period_s,
            pv=tuple(value for each in measurements for value in each.sampled),
            sp=tuple(each.setpoint for each in measurements if each.setpoint is not None),
            applied=tuple(channel.position for channel in channels),
            low=tuple(channel.low for channel in channels),
            high=tuple(channel.high for channel in channels),
            overridden=stepping and any(channel.overridden for channel in channels),
            learn=self._followed_periods >= SETTLED_PERIODS and not self.learning_frozen,
            delay_s=signals.delay.usual * period_s if has_output else 0.0,
        )
