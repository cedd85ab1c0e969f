"""The self-tuner only watching, while a badly tuned PI follows five steps of its setpoint."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from benchmarks.realistic.fixed_pid import FixedPid, Tuning
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.plant import Plant
from benchmarks.realistic.record import Record
from benchmarks.realistic.rivals import rival_tuning
from benchmarks.realistic.runs import build, do_job, recommendation, take_sample
from benchmarks.realistic.sensitivity import corner_samples, sensitivity_peak
from benchmarks.realistic.tables import print_header, print_row
from benchmarks.realistic.timeline import Profile
from bumpless.control import Controller, TripError

Manner = Literal["sluggish", "ringing"]

WATCHED_SAMPLES = 2200
_STEPS = {330: -0.5, 720: 0.0, 1060: 0.5, 1450: 0.0, 1810: 0.45}
"""Where the setpoint goes at each of these samples, in test bands from its start."""
_RINGING_PEAK = 3.6
_SLUGGISH_DIVISOR = 4.0


class Watch(NamedTuple):
    record: Record
    trips: dict[int, str]
    recommended_at: int | None
    """The sample of the first recommendation."""
    tuning: Tuning | None
    """The recommendation at the end."""
    peak: float | None
    """Its true sensitivity peak, on the process as it is at the end."""


def _with_steps(loop: Loop) -> Loop:
    start = float(loop.setpoint.values()[0])
    changes = {sample: start + share * loop.hints.test_band for sample, share in _STEPS.items()}
    return replace(loop, setpoint=Profile.steps(start, changes))


def poor_tuning(loop: Loop, manner: Manner) -> Tuning:
    """Spoil the rival PI."""
    rival = rival_tuning(loop, "pi")
    if manner == "sluggish":
        divisor = 1.0 if loop.averaging_band else _SLUGGISH_DIVISOR  # any slower, and a surge drum would overflow
        # An integrator would swing slowly if its gain alone were lowered.
        return Tuning(rival.gain / divisor, rival.integral_time_s * (divisor if loop.process.integrating else 1.0))
    factors = np.geomspace(1, 100, 300)
    harder = Tuning(rival.gain * factors, rival.integral_time_s / factors)
    watched = [sample for sample in corner_samples(loop) if sample < WATCHED_SAMPLES] + [WATCHED_SAMPLES - 1]
    first = np.argmax(sensitivity_peak(loop, harder, at=watched) >= _RINGING_PEAK)
    return Tuning(float(harder.gain[first]), float(harder.integral_time_s[first]))


def watch(loop: Loop, controller: Controller, manner: Manner, seed: int = 0) -> Watch:
    """Let a controller track the loop under a poor PI. The five steps replace the loop's own setpoint moves."""
    loop = _with_steps(loop)
    plant, pi = Plant(loop, seed), None
    trips, recommended_at = {}, None
    for now in range(WATCHED_SAMPLES):
        sample = take_sample(plant, controller.wiring, now)
        try:
            controller.track(sample)
            do_job(controller)
        except TripError as error:
            trips[now] = str(error)
        if recommended_at is None and recommendation(controller):
            recommended_at = now
        pi = pi or FixedPid(loop, poor_tuning(loop, manner), sample.pv[0], sample.sp[0], plant.output)
        plant.advance(pi.step(sample.pv[0], sample.sp[0]))
    tuning = recommendation(controller)
    peak = float(sensitivity_peak(loop, tuning, at=[WATCHED_SAMPLES - 1])) if tuning else None
    return Watch(plant.record(), trips, recommended_at, tuning, peak)


def _tell(title: str, result: Watch) -> None:
    verdict = "no recommendation"
    if result.tuning:
        verdict = f"first recommended at {result.recommended_at}, true peak {result.peak:.2f} at the end"
    print(f"{title}: {verdict}", file=sys.stderr)
    for sample, text in result.trips.items():
        print(f"{sample:6} trip: {text}", file=sys.stderr)


def report(loops: Iterable[Loop], seeds: int, keys: Mapping[str, Any], *, verbose: bool) -> None:
    manners = get_args(Manner)
    print_header("Loop", *(f"Recommended beside a {manner} PI" for manner in manners), "Worst true peak")
    runs, all_peaks = 0, []
    for loop in loops:
        counts, peaks = dict.fromkeys(manners, 0), []
        for manner, seed in product(manners, range(seeds)):
            result = watch(loop, build(loop, loop.self_tuning_table() | keys), manner, seed)
            runs += 1
            if result.tuning:
                counts[manner] += 1
                peaks.append(result.peak)
            if verbose:
                _tell(f"{loop.name}, {manner}, seed {seed}", result)
        print_row(loop.name, *(f"{count}/{seeds}" for count in counts.values()), f"{max(peaks):.2f}" if peaks else "-")
        all_peaks += peaks

    print(f"\nA tuning was recommended in {len(all_peaks)} of {runs} runs ({len(all_peaks) / runs:.0%}).")
    if all_peaks:
        print(f"The worst true sensitivity peak of these is {max(all_peaks):.2f}.")
