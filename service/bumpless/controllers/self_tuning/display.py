"""What the self-tuner shows of what it has learned."""

from collections.abc import Sequence

from bumpless.controllers.self_tuning.state import TunedModel, TunerState

_FAR_GAIN = 2.5


def model_parameters(tuned: TunedModel, delay_s: float) -> dict[str, float]:
    model = tuned.model
    return {
        "gain": model.gain,
        "time_constant_s": model.time_constant_s,
        "dead_time_s": model.dead_time_s + delay_s,
        "second_time_constant_s": model.second_time_constant_s,
        "lead_s": model.lead_s,
        "damping": model.damping or 1.0,
        "integrating": float(model.integrating),
        "fit": tuned.fit,
        "doubt": tuned.doubt,
        "valve_dead_band": 2 * tuned.valve.band if tuned.valve else 0.0,
    }


def recommendation(tuned: TunedModel) -> dict[str, float]:
    tuning = tuned.tuning
    return {
        "recommended_gain": tuning.gain,
        "recommended_integral_time_s": tuning.integral_time_s,
        "recommended_derivative_time_s": tuning.derivative_time_s,
        "recommended_setpoint_weight": tuning.setpoint_weight,
        "recommended_filter_s": tuning.filter_s,
    }


def feedforward_gains(known: TunerState, names: Sequence[str]) -> dict[str, float]:
    return {f"feedforward_{name}": -known.effects[name].gain if name in known.effects else 0.0 for name in names}


def gain_warning(known: TunerState) -> str:
    """With a schedule the gain is expected to vary, and there is no warning."""
    ratio = known.present.model.gain / known.first.gain
    if known.regions or 1 / _FAR_GAIN < ratio < _FAR_GAIN:
        return ""
    advice = "look for a blocked valve or a failing sensor" if ratio < 1 else "check that this is expected"
    return f"the process's gain is {ratio:.2g} times what it was at first: {advice}"
