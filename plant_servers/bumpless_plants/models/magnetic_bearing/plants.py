"""The bearing's two arrangements, with their tags."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import chain
from random import Random
from typing import Literal, TypeVar

from pydantic import Field

from bumpless.common.tags import TagType, Value
from bumpless.controllers.applications.bearing.magnets import MICROMETRE, MILLIMETRE
from bumpless_plants.models.contract import Actuator, Disturbance, Interlock, Knob, Plant, PlantSettings, Sensor
from bumpless_plants.models.magnetic_bearing.firmware import BLOCK_NUMBERS, TICK_S, TUNINGS, FastLoop, Recorder
from bumpless_plants.models.magnetic_bearing.rotor import CONTROL_LIMIT_A, MAGNETS, STOP_M, Amplifier, Rotor, State

NOMINAL_GAP_UM = 400.0
GAPS_UM = (280.0, 600.0)
FORCE_FACTORS = (0.5, 2.0)
NOISE_UM = 0.2
GAIN_LIMIT = 2.0
"""The fast loop's gain grows with gap factor^2 / force factor. Above this, it can crash a narrow bearing."""

_ERROR_WINDOW_TICKS = 500
_SENSORS = (
    Sensor("Position", "um", (-200, 200), noise=NOISE_UM),
    Sensor("Velocity", "mm/s", (-500, 500)),
    Sensor("UpperCurrent", "A", (0, 4)),
    Sensor("LowerCurrent", "A", (0, 4)),
    Sensor("State", "", (min(State), max(State)), type=TagType.Int32),
    Sensor("TouchdownCount", "", (0, TagType.Int32.highest), type=TagType.Int32),
)
_LEVITATE = Knob("Levitate", "", (0, 1), True, TagType.Boolean)


class BearingSettings(PlantSettings):
    gap_um: float = Field(default=NOMINAL_GAP_UM, ge=GAPS_UM[0], le=GAPS_UM[1])
    force_factor: float = Field(default=1.0, ge=FORCE_FACTORS[0], le=FORCE_FACTORS[1])


class BareSettings(BearingSettings):
    start_um: float = Field(default=0.0, ge=-200, le=200)
    late: bool = False
    """Each command takes effect one period late."""


class SupervisedSettings(BearingSettings):
    fast_loop: Literal["model", "stiff-model", "pid", "pid-narrow", "pid-wide"] = "model"


SettingsT = TypeVar("SettingsT", bound=BearingSettings)


class _Bearing(Plant[SettingsT]):
    unit = "ZIC501"
    watchdog_s = 1.0
    interlocks = (Interlock("touchdown", "State", (State.LANDED, State.LEVITATED), latching=False),)

    def __init__(self, settings: SettingsT, position_m: float) -> None:
        super().__init__(settings)
        self._rotor = Rotor(position_m, settings.gap_um * MICROMETRE, settings.force_factor)
        self._amplifier = Amplifier(self._rotor)
        self.disturbances = (
            Disturbance("Gap", "um", GAPS_UM, settings.gap_um),
            Disturbance("K", "", FORCE_FACTORS, settings.force_factor),
            Disturbance("Load", "m/s2", (-5, 5), 0.0),
        )

    def measure(self) -> Mapping[str, Value]:
        return {
            "Position": self._rotor.position_m / MICROMETRE,
            "Velocity": self._rotor.velocity / MILLIMETRE,
            "UpperCurrent": self._amplifier.currents[0],
            "LowerCurrent": self._amplifier.currents[1],
            "State": int(self._amplifier.state),
            "TouchdownCount": self._amplifier.touchdowns,
        }

    def _disturb(self, disturbances: Mapping[str, float]) -> None:
        rotor = self._rotor
        rotor.gap_m = disturbances["Gap"] * MICROMETRE
        rotor.force_factor, rotor.load = disturbances["K"], disturbances["Load"]


class BareBearing(_Bearing[BareSettings]):
    """A magnetic bearing whose current the service commands, in lock-step only."""

    settings_type = BareSettings
    needs_lockstep = (
        "an error in the rotor's position doubles every 3 ms, and a network round trip takes up to a millisecond and "
        "now and then stalls for many. For real time serve magnetic-bearing, whose device closes the fast loop"
    )
    period_s = 1 / 15_000
    sensors = _SENSORS
    knobs = (_LEVITATE,)

    def __init__(self, settings: BareSettings) -> None:
        super().__init__(settings, settings.start_um * MICROMETRE)
        self.actuators = (Actuator("Current", "A", (-CONTROL_LIMIT_A, CONTROL_LIMIT_A), self._rotor.holding_current()),)
        self._commands: deque[float] = deque(maxlen=2 if settings.late else 1)

    def advance(self, step_s: float, positions: Sequence[float], disturbances: Mapping[str, float]) -> None:
        self._disturb(disturbances)
        self._amplifier.ask(bool(disturbances["Levitate"]))
        self._commands.append(positions[0])
        self._amplifier.drive(step_s, self._commands[0])


def _estimate(bounds: tuple[float, float], nominal: float) -> Actuator:
    """The fast loop moves to a new estimate by at most its nominal value in a second."""
    return Actuator(
        "Estimates", "", bounds, nominal, rate_per_s=nominal, command_tag="Estimates", readback_tag="ActiveEstimates"
    )


class SupervisedBearing(_Bearing[SupervisedSettings]):
    """A magnetic bearing whose device closes the fast loop, with a gap and a force that the service estimates.

    It has no fallback but the last estimates that it accepted: a current that is zeroed or frozen drops the rotor.
    """

    settings_type = SupervisedSettings
    stale_tag = "SupervisorStale"
    period_s = 0.05
    longest_step_s = 0.002
    sensors = (
        *_SENSORS,
        Sensor("ModelPosition", "um", (-200, 200)),
        Sensor("TrackingError", "um", (0, 400)),
        Sensor("Blocks", "", (-1000, BLOCK_NUMBERS)),
    )
    actuators = (_estimate(GAPS_UM, NOMINAL_GAP_UM), _estimate(FORCE_FACTORS, 1.0))
    knobs = (
        _LEVITATE,
        Knob("Setpoint", "um", (-100, 100), 0.0),
        Knob("SineAmplitude", "um", (0, 100), 0.0),
        Knob("SineFrequency", "Hz", (0, 50), 5.0),
    )

    def __init__(self, settings: SupervisedSettings) -> None:
        super().__init__(settings, -STOP_M)
        self.disturbances = (*self.disturbances, Disturbance("Noise", "um", (0, 1), NOISE_UM))
        self._random = Random(settings.seed)
        self._loop = FastLoop(TUNINGS[settings.fast_loop], -STOP_M)
        self._recorder = Recorder(-STOP_M)
        self._errors_m = deque([0.0] * _ERROR_WINDOW_TICKS, maxlen=_ERROR_WINDOW_TICKS)
        self._command_a = self._phase = self._owed_s = 0.0

    def accepts(self, actuator: str, command: Sequence[float]) -> bool:
        gap_um, force_factor = command
        return (gap_um / NOMINAL_GAP_UM) ** 2 <= GAIN_LIMIT * force_factor

    def advance(self, step_s: float, positions: Sequence[float], disturbances: Mapping[str, float]) -> None:
        self._disturb(disturbances)
        rotor, amplifier = self._rotor, self._amplifier
        if amplifier.ask(bool(disturbances["Levitate"])):
            self._loop, self._command_a = FastLoop(TUNINGS[self.settings.fast_loop], rotor.position_m), 0.0
        gap_factor, force_factor = positions[0] * MICROMETRE / MAGNETS.gap_m, positions[1]
        noise_m = self.settings.noise * disturbances["Noise"] * MICROMETRE
        centre_m, amplitude_m = disturbances["Setpoint"] * MICROMETRE, disturbances["SineAmplitude"] * MICROMETRE
        # The sine gives way to the setpoint, so that the two together stay within half the travel.
        amplitude_m = min(amplitude_m, STOP_M / 2 - abs(centre_m))
        turn = math.tau * disturbances["SineFrequency"] * TICK_S
        ticks = round((self._owed_s + step_s) / TICK_S)
        self._owed_s += step_s - ticks * TICK_S

        for _ in range(ticks):
            measured_m = rotor.position_m + self._random.gauss(0.0, noise_m)
            self._errors_m.append(rotor.position_m - self._loop.model_m)
            applied_a = self._command_a
            if amplifier.on:
                setpoint_m = centre_m + amplitude_m * math.sin(self._phase)
                self._command_a = self._loop.tick(measured_m, setpoint_m, gap_factor, force_factor)
            amplifier.drive(TICK_S, applied_a)
            self._recorder.tick(measured_m, *amplifier.currents)
            self._phase = (self._phase + turn) % math.tau

    def measure(self) -> Mapping[str, Value]:
        return {
            **super().measure(),
            "ModelPosition": self._loop.model_m / MICROMETRE,
            "TrackingError": math.hypot(*self._errors_m) / math.sqrt(_ERROR_WINDOW_TICKS) / MICROMETRE,
            "Blocks": tuple(chain.from_iterable(self._recorder.blocks)),
        }
