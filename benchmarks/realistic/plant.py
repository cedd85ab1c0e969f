"""A loop's equipment in motion."""

import zlib

import numpy as np

from benchmarks.realistic.loop import Loop, to_percent, to_units
from benchmarks.realistic.parts import Values, limited
from benchmarks.realistic.record import Record
from benchmarks.realistic.timeline import SAMPLES


class Plant:
    """At each sample, call `measure` and then `advance`. Both are in engineering units.

    With a `shape`, it simulates an array of copies of the loop under the same upsets, each with its own output.
    """

    def __init__(self, loop: Loop, seed: int, shape: tuple[int, ...] = ()) -> None:
        self._loop, process = loop, loop.process
        for_loads, for_sensor, for_feed = np.random.default_rng([zlib.crc32(loop.plant_name.encode()), seed]).spawn(3)
        setpoints, throughputs = loop.setpoint.values(), process.throughput.values()
        self.setpoints: list[float] = to_units(setpoints, loop.pv).tolist()
        self.feeds: list[float] = []
        self.output: Values = to_units(loop.valve.start, loop.op)

        feed_effects = np.zeros(SAMPLES)
        if loop.feed:
            readings, feed_effects = loop.feed.draw(for_feed, throughputs)
            self.feeds = to_units(readings, loop.feed.signal).tolist()
        self._feed_effects = feed_effects.tolist()
        self._loads = sum((load.draw(for_loads) for load in loop.loads), np.zeros(SAMPLES)).tolist()
        self._sensor_errors = np.transpose(loop.sensor.draw(for_sensor)).tolist()
        self._throughputs = throughputs.tolist()
        self._gain_factors = process.gain_factor.values().tolist()

        self._first_flow = loop.valve.curve.apply(loop.valve.start)
        self._rest = process.curve.invert(float(setpoints[0]))
        self._deviation: Values = 0.0
        self._stages: list[Values] = [0.0] * len(process.lags)
        self._positions: list[Values] = [loop.valve.start]
        self._trues, self._readings, self._outputs = np.empty((3, SAMPLES, *shape))
        self._now = 0

    def measure(self) -> Values:
        now, loop = self._now, self._loop
        true = loop.process.curve.apply(self._rest + self._deviation) + self._feed_effects[now]
        factor, offset = self._sensor_errors[now]
        reading = to_units(limited(factor * true + offset, 0.0, 100.0), loop.pv)
        self._trues[now], self._readings[now] = true, reading
        return reading

    def advance(self, output: Values) -> None:
        """Hold an output for one period."""
        now, wear = self._now, self._loop.valve.wear
        self.output = self._outputs[now] = output
        command = to_percent(output, self._loop.op)
        self._positions.append(wear.move(self._positions[-1], command) if wear else command)
        self._respond(self._drive(now), self._throughputs[now])
        self._now += 1

    def _drive(self, now: int) -> Values:
        """Return the deviation that the valve and the loads would bring about, or for an integrator its rate."""
        process, curve, throughput = self._loop.process, self._loop.valve.curve, self._throughputs[now]
        position = self._positions[max(0, now + 1 - process.dead_time_at(throughput))]
        flow = curve.apply(position)
        from_loads = curve.apply(position + self._loads[now]) - flow
        from_valve = self._gain_factors[now] * (flow / throughput - self._first_flow)
        return process.gain * (from_valve + from_loads)

    def _respond(self, value: Values, throughput: float) -> None:
        process, before = self._loop.process, self._stages[-1]
        for index, pole in enumerate(process.poles_at(throughput)):
            value = self._stages[index] = value + pole * (self._stages[index] - value)
        if process.lead:
            value = value + process.lead * (value - before)
        if process.integrating:  # a vessel runs dry or overflows
            value = limited(self._deviation + value, -self._rest, 100 - self._rest)
        self._deviation = value

    def record(self) -> Record:
        """Return the run so far."""
        count = self._now
        return Record(
            self._loop,
            sp=np.array(self.setpoints[:count]),
            pv=self._readings[:count].T,
            true=to_units(self._trues[:count].T, self._loop.pv),
            op=self._outputs[:count].T,
            feed=np.array(self.feeds[:count]),
        )
