"""A controller of the product on a loop, driven through its public contract."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from benchmarks.realistic.fixed_pid import FixedPid, Tuning
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.plant import Plant
from benchmarks.realistic.record import Record, Scores
from benchmarks.realistic.rivals import rival_tuning
from benchmarks.realistic.timeline import SAMPLES
from bumpless.config.controller import parse_controller
from bumpless.control import Controller, Sample, TripError, Wiring

HELD_AFTER_A_TRIP = 100

Hook = Callable[[int, Sample], Sample]
"""It is given the sample's number and the sample, and returns what the controller is to see."""


@dataclass(frozen=True)
class Run:
    """What happened. Each event is under the number of its sample."""

    record: Record
    ready_at: int | None
    """The first sample at which the controller had the output, and was not testing."""
    trips: dict[int, str]
    warnings: dict[int, str]
    """Each warning, when it appeared."""
    tunings: dict[int, Tuning]
    """Each recommendation, when it appeared."""

    @property
    def scores(self) -> Scores:
        return self.record.scores()

    @property
    def first_test_passed(self) -> bool:
        return self.ready_at is not None and all(sample > self.ready_at for sample in self.trips)


def build(loop: Loop, table: Mapping[str, Any] | None = None) -> Controller:
    """Build a controller from its table, by default the loop's self-tuner. The feed is wired if it asks for it."""
    config = parse_controller(dict(table or loop.self_tuning_table()), f"the loop {loop.name}")
    feeds = (loop.feed.signal,) if loop.feed and config.settings.ports().observed else ()
    return config.build(config.settings, Wiring(loop.period_s, (loop.pv, *feeds), (loop.op,)))


def recommendation(controller: Controller) -> Tuning | None:
    shown = controller.diagnostics()
    keys = {key: shown[f"recommended_{key}"] for key in Tuning._fields if f"recommended_{key}" in shown}
    return Tuning(**keys) if keys else None


def take_sample(plant: Plant, wiring: Wiring, now: int, periods: int = 1) -> Sample:
    """Measure the plant for a controller that was last called so many periods ago."""
    (op,) = wiring.outputs
    feeds = (plant.feeds[now],) if len(wiring.measurements) > 1 else ()
    return Sample(
        elapsed_s=periods * wiring.period_s,
        pv=(float(plant.measure()), *feeds),
        sp=(plant.setpoints[now],),
        applied=(float(plant.output),),
        low=(op.low,),
        high=(op.high,),
    )


def do_job(controller: Controller) -> None:
    if job := controller.take_job():
        controller.finish_job(job())


def run(loop: Loop, controller: Controller, seed: int = 0, hook: Hook | None = None, *, samples: int = SAMPLES) -> Run:
    """Put a controller in auto from the first sample. After a trip the rival PI holds the loop until a reset."""
    plant, stand_in = Plant(loop, seed), None
    takeover_at, last_called_at, ready_at = 0, -1, None
    trips, warnings, tunings = {}, {}, {}
    last_warning, last_tuning = "", None
    for now in range(samples):
        sample = take_sample(plant, controller.wiring, now, now - last_called_at)
        if now >= takeover_at:
            last_called_at = now
            seen = hook(now, sample) if hook else sample
            try:
                (command,) = controller.track(seen) if now == takeover_at else controller.step(seen)
                do_job(controller)
            except TripError as error:
                trips[now], takeover_at = str(error), now + HELD_AFTER_A_TRIP
                stand_in = FixedPid(loop, rival_tuning(loop, "pi"), sample.pv[0], sample.sp[0], plant.output)
        if now < takeover_at:
            plant.advance(stand_in.step(sample.pv[0], sample.sp[0]))
            continue
        plant.advance(min(max(command, seen.low[0]), seen.high[0]))

        activity, tuning = controller.activity(), recommendation(controller)
        if ready_at is None and now > takeover_at and not activity.testing:
            ready_at = now
        if activity.warning and activity.warning != last_warning:
            warnings[now] = activity.warning
        if tuning and tuning != last_tuning:
            tunings[now] = tuning
        last_warning, last_tuning = activity.warning, tuning
    return Run(plant.record(), ready_at, trips, warnings, tunings)
