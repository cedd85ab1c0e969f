"""A plant made ready for reduction: at rest, linearised, and with a run to learn from and another to be judged on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.common.suggestions import choose_from
from bumpless.controllers.reduced_lq.model import Variable
from bumpless_plants.models import Actuator, Disturbance, Experiment, Knob, Plant, Pulse
from bumpless_plants.models.numerics import jacobian, settle
from bumpless_plants.reduction.balancing import System
from bumpless_plants.reduction.dynamics import Course, Linear, Nonlinear

SAMPLES = 3000


class Subject:
    """`inputs` chooses among those that the plant offers. The others stay at rest in every run."""

    def __init__(self, name: str, plant: Plant[Any], inputs: Sequence[str] = ()) -> None:
        if (equations := plant.equations()) is None:
            raise InputError(
                f"The plant {name} cannot be reduced, because it does not give its state equations: "
                "its class has no equations() method."
            )
        self.name, self.equations = name, equations
        offered: list[Actuator | Disturbance | Knob] = [*plant.actuators, *plant.disturbances, *plant.knobs]
        sources, sensors = {each.name: each for each in offered}, {each.name: each for each in plant.sensors}
        names, resting = list(dict.fromkeys(inputs or equations.steps)), {each.name: each.start for each in offered}
        start = np.array(equations.state, dtype=np.float64, ndmin=1)
        _require_among(f"The input of {name}", names, list(equations.steps))
        _require_among(f"In the equations of {name}, the input", names, list(sources))
        _require_among(f"In the equations of {name}, the output", list(equations.outputs(start)), list(sensors))
        if not (names and all(equations.steps.values())):
            raise InputError(f"The equations of {name} need at least one input, and a step other than 0 for each.")
        rest, keys = np.array([resting[each] for each in names]), [*names, *equations.loops(start)]

        def slopes(state: Array, moves: Array, looped: Array) -> Array:
            values = dict(zip(keys, (rest + moves).tolist() + looped.tolist(), strict=True))
            return np.asarray(equations.slopes(state, resting | values), dtype=np.float64)

        def loops(state: Array) -> Array:
            return np.array(list(equations.loops(state).values()), dtype=np.float64)

        try:
            self.rest = settle(lambda state: slopes(state, 0 * rest, loops(state)), start)
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"The plant {name} cannot be reduced: {error}.") from error
        self.open = Nonlinear(slopes, loops, self.rest, np.array([abs(equations.steps[each]) for each in names]))
        self.linear = self.open.stabilised().linearised()
        poles = np.linalg.eigvals(self.linear.a)
        if poles.real.max() >= -1e-10 * abs(poles).max():
            raise InputError(
                f"The plant {name} cannot be reduced, because it is not stable at rest. "
                "Give its equations the loops that hold it there."
            )
        self.slowest_s = float(-1 / poles.real.max())
        self.inputs = [Variable(name=each, unit=sources[each].unit, rest=float(resting[each])) for each in names]
        self.outputs = [
            Variable(name=each, unit=sensors[each].unit, rest=float(value), bounds=bounds)
            for each, value in equations.outputs(self.rest).items()
            for bounds in [list(equations.bounds[each]) if each in equations.bounds else None]
        ]
        self.output_sizes = np.array(
            [1.0 if each.bounds else np.ptp(sensors[each.name].range) for each in self.outputs]
        )

    def system(self, linear: Linear) -> System:
        """Add the outputs to a linear form, in the coordinates of a model file."""
        c = jacobian(self.read, self.rest) * np.array([[each.slope] for each in self.outputs])
        return System(linear.a, linear.b, c @ linear.back, np.zeros((len(self.outputs), len(self.inputs))))

    def read(self, state: Array) -> Array:
        return np.array(list(self.equations.outputs(state).values()), dtype=np.float64)

    def course(self, experiment: Experiment) -> Course:
        step_s, names = experiment.duration_s / SAMPLES, [each.name for each in self.inputs]
        inputs = np.zeros((SAMPLES, len(names)))
        for name, size, from_s, to_s in experiment.pulses:
            if name in names:
                inputs[round(from_s / step_s) : round(to_s / step_s), names.index(name)] += size
        return Course(step_s, inputs)

    @cached_property
    def training(self) -> Course:
        hold_s = 2 * self.slowest_s
        pulses = [
            Pulse(name, sign * size, (3 * turn + late) * hold_s, (3 * turn + late + 1) * hold_s)
            for turn, (name, size) in enumerate(self._steps())
            for late, sign in enumerate((1, -1))
        ]
        return self.course(self.equations.training or Experiment(3 * len(self.inputs) * hold_s, pulses))

    @cached_property
    def test(self) -> Course:
        hold_s = 1.5 * self.slowest_s
        pulses = [
            Pulse(name, 0.6 * (-1) ** turn * size, (turn + 0.5) * hold_s, (turn + 2.2) * hold_s)
            for turn, (name, size) in enumerate(reversed(self._steps()))
        ]
        return self.course(self.equations.test or Experiment((len(self.inputs) + 3) * hold_s, pulses))

    @cached_property
    def snapshots(self) -> Array:
        """The full plant's state at each sample of the training run."""
        return self._run(self.training, "training")

    @cached_property
    def truth(self) -> Array:
        """Likewise for the test run."""
        return self._run(self.test, "test")

    def _steps(self) -> list[tuple[str, float]]:
        return [(each.name, self.equations.steps[each.name]) for each in self.inputs]

    def _run(self, course: Course, purpose: str) -> Array:
        states = self.open.stabilised().run(course)
        if np.isnan(states).any():
            raise InputError(f"The plant {self.name} itself diverges on the {purpose} run. Give it smaller steps.")
        return states


def _require_among(what: str, names: Sequence[str], allowed: list[str]) -> None:
    for name in names:
        if name not in allowed:
            raise InputError(f"{what} is {name!r}, but it {choose_from(name, allowed)}")
