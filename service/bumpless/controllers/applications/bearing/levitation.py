"""What the controllers that command a bearing's current have in common."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from pydantic import Field

from bumpless.common.settings import NonNegative, Positive, SettingError
from bumpless.control.blocks.basis import Basis
from bumpless.control.blocks.filters import clip
from bumpless.control.blocks.minmax import Estimate, ModelFollower, Tracking
from bumpless.control.blocks.swings import SLOW_LINK_PERIODS, SwingGuard
from bumpless.control.contract import Activity, Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.applications.bearing.magnets import GRAVITY, MICROMETRE, MILLIMETRE, MagnetSettings

_CLEARANCE = 1.05
"""A healthy transmitter reads a little past its range, and even then the model's gap must not close."""


class LevitationSettings(ControllerSettings):
    model_rate: Positive = Field(description="the double pole of the model that the rotor should follow, in rad/s")
    gravity: float = GRAVITY
    measured_velocity: bool = True

    def ports(self) -> Ports:
        return Ports(observed=("velocity",) if self.measured_velocity else ())


class InversionSettings(LevitationSettings):
    """For the laws that invert a model of the magnets."""

    magnets: MagnetSettings = Field(description="a table with force_constant, gap_um and bias_a")
    feedback_rate: NonNegative = Field(description="the feedback on the composite error, in 1/s")
    dead_zone: Positive = Field(description="the composite error below which nothing adapts, in m/s")

    def require_clearance(self, key: str, gap_um: float, wiring: Wiring) -> None:
        position = wiring.measurements[0]
        if gap_um <= (reach_um := _CLEARANCE * max(-position.low, position.high)):
            raise SettingError(key, f"allows a gap of {gap_um:g} um, but the range of pv needs over {reach_um:g} um")


class _Pending(NamedTuple):
    """The rates that the last command set going. They take effect once it is known to have been applied."""

    setpoint_m: float
    model_error_m: float = 0.0
    drives: Sequence[float] = ()


SettingsT = TypeVar("SettingsT", bound=LevitationSettings)


class Levitation(Controller[SettingsT]):
    """Makes the rotor follow a critically damped model. `pv` is in um, `velocity` in mm/s and `op` in A.

    While the current is at a limit, the integral and all estimates stand still.
    """

    def __init__(
        self, settings: SettingsT, wiring: Wiring, estimates: dict[str, Estimate], feedback: float, dead_zone: float
    ) -> None:
        super().__init__(settings, wiring)
        rate = settings.model_rate
        self._follower = ModelFollower([rate * rate, 2 * rate], feedback, dead_zone, wiring.period_s)
        self._guard = SwingGuard(wiring)
        self._estimates = estimates
        self._basis = Basis(settings, "magnets", "mass_kg", "input_gain", "gravity")  # whichever of them the kind has
        self._started = False
        self._pending: _Pending | None = None
        self._position_m = 0.0
        self._link_is_slow = False

    @abstractmethod
    def _law(self, position_m: float, velocity: float, tracking: Tracking) -> tuple[float, Sequence[float]]:
        """Return the control current, and what drives each estimate if that current flows."""

    def start_model(self, position_m: float, velocity: float) -> None:
        """Say where the model stands at the next step. After `track`, it starts wherever the rotor is."""
        self._follower.start([position_m, velocity])
        self._started, self._pending = True, None

    def track(self, sample: Sample) -> Sequence[float]:
        self._position_m = sample.pv[0] * MICROMETRE
        self._started = False
        command = self._command(sample)
        self._started = False
        return command

    def step(self, sample: Sample) -> Sequence[float]:
        self._guard.watch(sample)
        return self._command(sample)

    def _command(self, sample: Sample) -> Sequence[float]:
        self._link_is_slow = round(sample.delay_s / self.wiring.period_s) >= SLOW_LINK_PERIODS
        state, setpoint_m = self._observe(sample), sample.sp[0] * MICROMETRE
        if sample.overridden or not self._started:
            self.start_model(*state)
        elif pending := self._pending:
            self._follower.advance(pending.setpoint_m, pending.model_error_m, sample.elapsed_s)
            if sample.learn and pending.drives and not self._link_is_slow:
                for estimate, drive in zip(self._estimates.values(), pending.drives, strict=True):
                    estimate.adapt(drive * sample.elapsed_s)

        tracking = self._follower.compare(state, setpoint_m)
        demand, drives = self._law(*state, tracking)
        current = clip(demand, sample.low[0], sample.high[0])
        self._pending = (
            _Pending(setpoint_m, tracking.model_error, drives) if current == demand else _Pending(setpoint_m)
        )
        return (current,)

    @property
    def model_position_m(self) -> float:
        return self._follower.model[0]

    def diagnostics(self) -> Mapping[str, float]:
        return {**self._values(), "model_position": self.model_position_m / MICROMETRE}

    def activity(self) -> Activity:
        if self._link_is_slow:
            return Activity(
                warning="the link is too slow for this law, which has stopped learning and may lose the rotor"
            )
        return Activity()

    def save(self) -> dict[str, Any]:
        return self._values() | self._basis.save()

    def restore(self, learned: Mapping[str, Any]) -> None:
        self._basis.require_same(learned)
        for name, estimate in self._estimates.items():
            estimate.restore(learned[name])

    def _values(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self._estimates.items()}

    def _observe(self, sample: Sample) -> tuple[float, float]:
        before_m, self._position_m = self._position_m, sample.pv[0] * MICROMETRE
        if self.settings.measured_velocity:
            return self._position_m, sample.pv[1] * MILLIMETRE
        return self._position_m, (self._position_m - before_m) / sample.elapsed_s
