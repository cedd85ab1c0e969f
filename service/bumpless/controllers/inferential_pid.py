"""The `inferential-pid` controller: PID loops on stand-ins such as tray temperatures, in ratio to a feed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

from pydantic import Field, model_validator

from bumpless.common.settings import SettingError
from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.multi_pid import MultiPid, MultiPidSettings, Pair


class InferentialPair(Pair):
    inferred: str = Field(description="the name of the quantity that the measurement stands in for")
    working_measurement: float = Field(description="the measurement at some steady state")
    working_inferred: float = Field(description="the quantity at that steady state")
    slope: float = Field(description="the change of the quantity for each unit of the measurement")
    ratio: float = Field(description="the change of the output for each unit of the feed")


class InferentialPidSettings(ControllerSettings):
    feed: str = Field(description="the name of the measurement that the outputs are in ratio to")
    pairs: list[InferentialPair] = Field(min_length=1, description="a table for each loop")

    def ports(self) -> Ports:
        return Ports(
            controlled=(),
            observed=(*(pair.measurement for pair in self.pairs), self.feed),
            outputs=tuple(pair.output for pair in self.pairs),
            inferred=tuple(pair.inferred for pair in self.pairs),
        )

    @model_validator(mode="after")
    def _shares_nothing(self) -> Self:
        if any(len(set(names)) < len(names) for names in (self.ports().measurements, self.ports().outputs)):
            raise SettingError("pairs", "must not use a measurement or an output twice")
        return self


class InferentialPid(Controller[InferentialPidSettings]):
    """Each PID holds a straight-line estimate, and adds its output to the feed's share."""

    settings_type = InferentialPidSettings

    def __init__(self, settings: InferentialPidSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        inferred = wiring._replace(measurements=wiring.measurements[-len(settings.pairs) :])
        self._pids = MultiPid(MultiPidSettings(pairs=[*settings.pairs]), inferred)
        self._estimates: dict[str, float] = {}
        self._shares: list[float] = []

    def track(self, sample: Sample) -> Sequence[float]:
        return self._through(self._pids.track, sample)

    def step(self, sample: Sample) -> Sequence[float]:
        return self._through(self._pids.step, sample)

    def diagnostics(self) -> Mapping[str, float]:
        return self._estimates

    def _through(self, law: Callable[[Sample], Sequence[float]], sample: Sample) -> Sequence[float]:
        *readings, feed = sample.pv
        self._estimates = {
            pair.inferred: pair.working_inferred + pair.slope * (reading - pair.working_measurement)
            for pair, reading in zip(self.settings.pairs, readings, strict=True)
        }
        self._shares = [pair.ratio * feed for pair in self.settings.pairs]
        applied, low, high = (self._shifted(values, -1) for values in (sample.applied, sample.low, sample.high))
        rest = sample._replace(pv=tuple(self._estimates.values()), applied=applied, low=low, high=high)
        return self._shifted(law(rest), +1)

    def _shifted(self, values: Sequence[float], sign: int) -> tuple[float, ...]:
        return tuple(value + sign * share for value, share in zip(values, self._shares, strict=True))
