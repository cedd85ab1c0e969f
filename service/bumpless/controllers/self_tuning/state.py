"""What the controller has learned, in the form in which it is saved."""

from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field

from bumpless.common.settings import NonNegative, Positive
from bumpless.identification.model import ModelFile, ProcessModel
from bumpless.tuning.pid_design import Tuning
from bumpless.tuning.spec import TuningSpec


class Conditions(NamedTuple):
    """What a tuning depends on, besides the process and its noise."""

    period_s: Positive
    delay_s: NonNegative
    sensitivity_peak: Positive
    valve_noise: Positive

    @classmethod
    def of(cls, spec: TuningSpec) -> Self:
        return cls(spec.period_s, spec.delay_s, spec.sensitivity_peak, spec.valve_noise)


class TunedModel(BaseModel):
    """A model of the process without the link's delay, and the tuning that was designed for it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    model: ProcessModel
    fit: float = Field(ge=0, le=1)
    noise: Positive
    noise_measured: bool
    margin_s: NonNegative
    """Dead time that the design allows for beyond the model's, because the model is in doubt."""
    tuning: Tuning
    designed_for: Conditions | None = None
    """The first release did not save them."""

    @classmethod
    def of(cls, model: ProcessModel, fit: float, noise: float | None, spec: TuningSpec, margin_s: float = 0.0) -> Self:
        """Design for a model. This is slow."""
        return cls(
            model=model,
            fit=fit,
            noise=spec.assumed_noise(noise),
            noise_measured=noise is not None,
            margin_s=margin_s,
            tuning=spec.design(model, noise, margin_s),
            designed_for=Conditions.of(spec),
        )

    @property
    def delay_s(self) -> float:
        return self.designed_for.delay_s if self.designed_for else 0.0

    def suits(self, spec: TuningSpec) -> bool:
        return self.designed_for == Conditions.of(spec)

    def redesigned(self, spec: TuningSpec) -> Self:
        return self.of(self.model, self.fit, self.noise if self.noise_measured else None, spec, self.margin_s)

    def without_link(self, delay_s: float) -> Self:
        """Take the link's delay out of a model that was fitted and designed for with it."""
        assert self.designed_for
        link_s = min(delay_s, self.model.dead_time_s)
        model = self.model.changed(dead_time_s=self.model.dead_time_s - link_s)
        return self.model_copy(update={"model": model, "designed_for": self.designed_for._replace(delay_s=link_s)})

    def safe_share(self, spec: TuningSpec) -> float:
        """Return the share of the gain that is safe if the loop now has more dead time than was designed for."""
        slower_s = spec.period_s - self.designed_for.period_s if self.designed_for else 0.0
        added_s = max(0.0, spec.delay_s - self.delay_s + slower_s)
        # A loop's gain goes inversely with its dead time, which is a sixth of its cycle or more.
        return 1 / (1 + 6 * added_s / self.tuning.cycle_s)

    def is_sound(self) -> bool:
        gain, integral_s, derivative_s, filter_s, weight, cycle_s = self.tuning
        positive = min(gain * self.model.gain, integral_s, cycle_s) > 0
        return positive and min(derivative_s, filter_s) >= 0 and 0 <= weight <= 1


class TunerState(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    version: Literal[1]
    given: ModelFile | None
    """What the settings gave. If that changes, the engineer wants a fresh start from it."""
    first: ProcessModel
    """The model that was tested, watched or given. It bounds how far the later ones may stray."""
    present: TunedModel
    proven: TunedModel
    """The last one under which the loop stayed calm for a long time."""

    def redesigned(self, spec: TuningSpec) -> Self:
        """Keep the models, and design both tunings anew. This is slow."""
        present = self.present.redesigned(spec)
        proven = present if self.proven == self.present else self.proven.redesigned(spec)
        return self.model_copy(update={"present": present, "proven": proven})
