"""The `multi-pid` controller: several PID loops that are granted, and shed, together."""

from collections.abc import Iterator, Sequence

from pydantic import Field, field_validator

from bumpless.control.contract import Controller, ControllerSettings, Ports, Sample, Wiring
from bumpless.controllers.pid import FeedbackSettings, Pid, PidSettings


class Pair(FeedbackSettings):
    measurement: str = Field(description="the name of the measurement that this pair controls")
    output: str = Field(description="the name of the output that it moves")

    def as_pid(self) -> PidSettings:
        return PidSettings(**self.model_dump(include=set(FeedbackSettings.model_fields)))


class MultiPidSettings(ControllerSettings):
    pairs: list[Pair] = Field(min_length=1, description="a table for each loop: measurement, output and the pid keys")

    def ports(self) -> Ports:
        return Ports(
            controlled=tuple(pair.measurement for pair in self.pairs), outputs=tuple(pair.output for pair in self.pairs)
        )

    @field_validator("pairs")
    @classmethod
    def _share_nothing(cls, pairs: list[Pair]) -> list[Pair]:
        if min(len({pair.measurement for pair in pairs}), len({pair.output for pair in pairs})) < len(pairs):
            raise ValueError("must not use a measurement or an output twice")
        return pairs


class MultiPid(Controller[MultiPidSettings]):
    """One PID for each pair of a measurement and an output. None of them knows of the others."""

    settings_type = MultiPidSettings

    def __init__(self, settings: MultiPidSettings, wiring: Wiring) -> None:
        super().__init__(settings, wiring)
        self._pids = [
            Pid(pair.as_pid(), Wiring(wiring.period_s, (measurement,), (output,)))
            for pair, measurement, output in zip(settings.pairs, wiring.measurements, wiring.outputs, strict=True)
        ]

    def track(self, sample: Sample) -> Sequence[float]:
        return [pid.track(share)[0] for pid, share in self._shares(sample)]

    def step(self, sample: Sample) -> Sequence[float]:
        return [pid.step(share)[0] for pid, share in self._shares(sample)]

    def _shares(self, sample: Sample) -> Iterator[tuple[Pid, Sample]]:
        signals = zip(self._pids, sample.pv, sample.sp, sample.applied, sample.low, sample.high, strict=True)
        for pid, pv, sp, applied, low, high in signals:
            yield pid, sample._replace(pv=(pv,), sp=(sp,), applied=(applied,), low=(low,), high=(high,))
