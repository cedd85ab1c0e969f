"""A controller stepped straight against a simulated process, as its loop would step it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.processes import Process, Simulation
from bumpless.config.controller import parse_controller
from bumpless.control import Controller, Sample, Signal, Wiring

REST = 50.0
SELF_TUNING = {"kind": "self-tuning", "test_step": 5.0, "test_band": 10.0, "response_time_s": 30.0}


class Units(NamedTuple):
    """How the controller sees signals that run from 0 to 100, and a period of one sample."""

    pv_scale: float = 1.0
    pv_offset: float = 0.0
    output_scale: float = 1.0
    period_s: float = 1.0


PERCENT = Units()


def build(table: dict, units: Units = PERCENT) -> Controller:
    pv = Signal("pv", "", *sorted([units.pv_offset, units.pv_offset + 100 * units.pv_scale]))
    config = parse_controller(table, "the trial")
    return config.build(
        config.settings, Wiring(units.period_s, (pv,), (Signal("op", "", 0, 100 * units.output_scale),))
    )


class Trial:
    """The process's input is gain x (valve - 50) + load, and a command acts one sample late."""

    def __init__(self, process: Process, controller: Controller, seed=0, noise=0.05, units: Units = PERCENT) -> None:
        self.controller, self.simulation, self.units = controller, Simulation(process), units
        self.noise, self.random = noise, np.random.default_rng(seed)
        self.setpoint = self.true = self.output = REST
        self.gain, self.load, self.learn = 1.0, 0.0, True
        self.valve: Callable[[float], float] = float
        self.sensor: Callable[[float], float] = float
        self.monitor: Controller | None = None
        """Another controller, which is shown every sample and moves nothing."""
        self.errors: list[float] = []
        self.outputs: list[float] = []

    def run(self, samples: int, each: Callable[[int], object] | None = None) -> np.ndarray:
        """Run on, calling `each` with the count before every sample. Return the true errors."""
        scale, offset, output_scale, period_s = self.units
        controller, high = self.controller, 100 * output_scale
        for count, noise in enumerate((self.noise * self.random.standard_normal(samples)).tolist()):
            if each:
                each(count)
            pv, setpoint = offset + scale * self.sensor(self.true + noise), offset + scale * self.setpoint
            sample = Sample(
                period_s, (pv,), (setpoint,), (self.output * output_scale,), (0,), (high,), False, self.learn
            )
            (command,) = controller.step(sample) if self.errors else controller.track(sample)
            if self.monitor:
                self.monitor.track(sample._replace(sp=(offset + scale * REST,)))
            for busy in (controller, self.monitor):
                if busy and (job := busy.take_job()):
                    busy.finish_job(job())
            self.errors.append(self.setpoint - self.true)
            self.true = REST + self.simulation.advance(self.gain * (self.valve(self.output) - REST) + self.load)
            self.output = min(max(command / output_scale, 0.0), 100.0)
            self.outputs.append(self.output)
        return np.array(self.errors[-samples:])

    def cycle(self, gain: float | None = None, phase: int = 150, load: float = 5.0) -> np.ndarray:
        """Step the setpoint by 5 and back, then the load. Meanwhile the gain ramps geometrically to `gain`."""
        growth = ((gain or self.gain) / self.gain) ** (1 / (4 * phase))

        def play(count: int) -> None:
            self.gain *= growth
            self.setpoint, self.load = REST + 5 * (count < phase), load * (2 * phase <= count < 3 * phase)

        return self.run(4 * phase, play)
