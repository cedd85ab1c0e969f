"""The gains of OMRAC, from linear-quadratic weights, and the checks that they must pass before they may run."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bumpless.common.arrays import Array
from bumpless.common.settings import NonNegative, Positive, SettingError, Settings
from bumpless.control.blocks.lq import lq_gain
from bumpless.control.blocks.statespace import discretise
from bumpless.controllers.omrac.nominal import Matrix, NominalModel, require_shape


def _as_list(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


Weights = Annotated[list[Positive], BeforeValidator(_as_list)]


class ReferenceSettings(Settings):
    state_weights: list[NonNegative] = Field(description="the cost of each state's squared deviation")


class CorrectionSettings(Settings):
    """Either a `form` with its weights, or the gains themselves."""

    form: Literal["p", "pi", "pid"] | None = None
    error_weights: Weights | None = None
    integral_weights: Weights | None = None
    proportional: Matrix | None = None
    integral: Matrix | None = None
    derivative: Matrix | None = None
    derivative_filter_s: NonNegative = 10.0

    @model_validator(mode="after")
    def _is_given_one_way(self) -> Self:
        if self.form is None:
            needed, barred, case = ["proportional"], ["error_weights", "integral_weights"], "without form"
        else:
            needed, barred, case = ["error_weights"], ["proportional", "integral", "derivative"], f"for {self.form}"
            (barred if self.form == "p" else needed).append("integral_weights")
        for key in barred:
            if getattr(self, key) is not None:
                raise SettingError(key, f"has no meaning {case}; give either a form with its weights, or gains")
        for key in needed:
            if getattr(self, key) is None:
                raise SettingError(key, f"is needed {case}")
        return self


class Gains(NamedTuple):
    """Each has a row for each effort and a column for each controlled state."""

    proportional: Array
    integral: Array
    derivative: Array


def diagonal(key: str, weights: list[float] | None, size: int) -> Array:
    if weights is None or len(weights) != size:
        raise SettingError(key, f"must list {size} weight{'s' * (size != 1)} for this model")
    return np.diag(weights)


def design_reference(model: NominalModel, settings: ReferenceSettings, effort_cost: Array, period_s: float) -> Array:
    """Return the state feedback of the optimal reference."""
    key = "reference.state_weights"
    gain = _optimal(key, model.a, model.b, diagonal(key, settings.state_weights, len(model.a)), effort_cost)
    a, b = _sampled(model, period_s)
    _require_stable("reference", a - b @ gain, period_s)
    return gain


def design_correction(
    model: NominalModel, settings: CorrectionSettings, effort_cost: Array, held: int, period_s: float
) -> Gains:
    """Return the gains on the errors of the first `held` states."""
    if settings.form:
        gains = _from_weights(model, settings, effort_cost, held)
    else:
        gains = Gains(*(_given(key, getattr(settings, key), len(effort_cost), held) for key in Gains._fields))
    # Dropping the gains on the other states voids the stability that an optimal design has, and so does sampling.
    _require_stable("correction", _closed_loop(model, gains, settings.derivative_filter_s, period_s), period_s)
    return gains


def adaptivity(unadapted_error: Array, adapted_error: Array) -> Array:
    """Return Chao's index: the percentage of the unadapted law's squared model error that the correction removes.

    Each error is the model's controlled state less the plant's, with time along the first axis.

    >>> float(adaptivity(np.array([2.0, -2.0]), np.array([1.0, 1.0])))
    75.0
    """
    return np.asarray(100 * (1 - np.sum(adapted_error**2, axis=0) / np.sum(unadapted_error**2, axis=0)))


def _given(key: str, rows: Matrix | None, efforts: int, held: int) -> Array:
    if rows is None:
        return np.zeros((efforts, held))
    require_shape(f"correction.{key}", rows, efforts, held)
    return np.array(rows)


def _from_weights(model: NominalModel, settings: CorrectionSettings, effort_cost: Array, held: int) -> Gains:
    """Solve the problem with the errors' integrals as further states, and keep what acts through the errors."""
    key, states = "correction.error_weights", len(model.a)
    integrals = 0 if settings.form == "p" else held
    a, b = np.pad(model.a, (0, integrals)), np.pad(model.b, ((0, integrals), (0, 0)))
    cost = np.pad(diagonal(key, settings.error_weights, held), (0, len(a) - held))
    if integrals:
        a[states:, :held] = np.eye(held)
        cost[states:, states:] = diagonal("correction.integral_weights", settings.integral_weights, held)
    gain = _optimal(key, a, b, cost, effort_cost)
    proportional, on_others, integral = np.split(gain, [held, states], axis=1)
    derivative = np.zeros_like(proportional)
    if settings.form == "pid":
        if model.b[:held].any():
            raise SettingError(
                "correction.form", 'must be "p" or "pi" where an output drives a controlled state directly'
            )
        # The errors' rates reveal the other states, or as much of them as acts on the controlled ones.
        derivative = on_others @ np.linalg.pinv(model.a[:held, held:])
        proportional = proportional - derivative @ model.a[:held, :held]

    # The plant's steady gain is taken under the whole state feedback, so that an unstable plant has one too.
    steady_gain = -np.linalg.solve(model.a - model.b @ gain[:, :states], model.b)[:held]
    if np.linalg.eigvals(steady_gain @ proportional).real.min() <= 0:
        raise SettingError(key, "gives a proportional gain of the wrong sign, which would add to an error; raise it")
    return Gains(proportional, integral if integrals else np.zeros_like(proportional), derivative)


def _optimal(key: str, a: Array, b: Array, state_cost: Array, effort_cost: Array) -> Array:
    try:
        return lq_gain(a, b, state_cost, effort_cost)
    except ValueError:
        raise SettingError(
            key, "gives no stable design: weigh each unstable state, and let an output move it"
        ) from None


def _sampled(model: NominalModel, period_s: float) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        return discretise(model.a, model.b, period_s)


def _closed_loop(model: NominalModel, gains: Gains, filter_s: float, period_s: float) -> Array:
    """Return one period's map of (state, integral, last error, last rate), with the reference at rest."""
    a, b = _sampled(model, period_s)
    states, held = len(a), gains.proportional.shape[1]
    state, total, last_error, last_rate = np.split(np.eye(states + 3 * held), states + held * np.arange(3))
    error = -state[:held]
    rate = (filter_s * last_rate + error - last_error) / (filter_s + period_s)
    effort = gains.proportional @ error + gains.integral @ total + gains.derivative @ rate
    # An integral that drives nothing would leave a pole at 1 that is no part of the loop.
    summed = (total + period_s * error) * gains.integral.any(axis=0, keepdims=True).T
    return np.vstack([a @ state + b @ effort, summed, error, rate])


def _require_stable(key: str, transition: Array, period_s: float) -> None:
    radius = abs(np.linalg.eigvals(transition)).max() if np.isfinite(transition).all() else np.inf
    if radius >= 1:
        raise SettingError(
            key,
            f"makes the model's loop unstable at a period of {period_s:g} s (a pole of size {radius:.4g}); "
            "check the signs, ask for less, or shorten period_s",
        )
