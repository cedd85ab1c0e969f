"""The loop: the one place that decides who has the output."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from bumpless.choices import choose_from
from bumpless.config import LoopConfig, Mode
from bumpless.control import Job, Sample
from bumpless.loop.checkpoint import Checkpoint, UnfitCheckpointError, identity_of, require_same
from bumpless.loop.commands import (
    AbortTest,
    Command,
    FreezeLearning,
    RefusedError,
    ResetTrip,
    SetManual,
    SetMode,
    SetSetpoint,
    StartTest,
    require_within,
)
from bumpless.loop.delay import Delay
from bumpless.loop.guard import ControllerError, GuardedController
from bumpless.loop.handshake import Handshake, NoHandshake
from bumpless.loop.incidents import Incidents
from bumpless.loop.measurement import Measurement
from bumpless.loop.output import Channel, Output
from bumpless.loop.ownership import Ownership, Phase
from bumpless.loop.quality import Trust
from bumpless.loop.readback import Verdict
from bumpless.loop.snapshot import Cause, Fault, Snapshot, State
from bumpless.tags import Node, Reading, TagInfo, Write

LONGEST_STEP_PERIODS = 3
"""After a longer gap the controller's memory of the plant is stale, and it has to take over afresh."""
SETTLED_PERIODS = 3
"""Learning waits until the device has followed this many commands in a row."""
USUAL_HOLD_PERIODS = 3

_CONTROLLER_INPUTS = (Cause.MEASUREMENT, Cause.SETPOINT, Cause.READBACK)
_PLC_TOOK_BACK = Fault(Cause.PLC, "the PLC took the output back")

T = TypeVar("T")


class Loop:
    """One controller with its signals. It does no I/O and reads no clock.

    Its driver calls `bind` with the device's tags, then in each period either `cycle`, followed by `confirm` once
    the writes are answered, or `lose_link`.
    """

    def __init__(self, name: str, config: LoopConfig) -> None:
        self.name = name
        self.config = config
        self.mode = config.start_mode
        self.incidents = Incidents(config.trip_after_sheds, config.shed_window_s)
        self.uses = config.uses()
        self.reads = tuple(dict.fromkeys(use.node for use in self.uses if not use.written))
        """The tags that `cycle` needs, in the order that it needs them."""
        self._period_s = config.period_s
        self._delay = Delay()

        ports = config.controller.settings.ports()
        self._measurements = {
            name: Measurement(name, config.measurements[name], dispensable=name in ports.dispensable)
            for name in ports.measurements
        }
        self._inferred = tuple(self._measurements[name] for name in ports.inferred)
        self._outputs = tuple(
            Output(name, config.outputs[name], config.period_s, self._delay) for name in ports.outputs
        )
        self._channels = tuple(channel for output in self._outputs for channel in output.channels)
        self._handshake = Handshake(config.handshake, self._delay) if config.handshake else NoHandshake()
        self._ownership = Ownership(self._handshake, self._delay)
        self._controller = GuardedController(config)
        self._trust = Trust()

        self._unreadable: Mapping[Node, Reading] = {}
        self._unwritable: Mapping[Node, str] = {}
        self._refusals: Mapping[Node, str] = {}
        self._fault: Fault | None = Fault(Cause.LINK, "not connected yet")
        self._aligned = False
        self._followed = 0
        self._moves_while_asking = 0
        self._frozen = False
        self._time_s = self._sampled_s = 0.0

    @property
    def _owning(self) -> bool:
        return self._ownership.has_output

    # The cycle

    def bind(self, tags: Mapping[Node, TagInfo]) -> None:
        """Learn each tag's type and whether it can be used. Call it on each connection, and when a tag changes."""
        problems = [(use, problem) for use in self.uses if (problem := use.problem(tags[use.node]))]
        self._unreadable = {use.node: Reading(float("nan"), text) for use, text in problems if not use.written}
        self._unwritable = {use.node: text for use, text in problems if use.written}
        for part in (*self._outputs, self._handshake):
            part.bind(tags)

    def cycle(self, readings: Sequence[Reading], elapsed_s: float) -> list[Write]:
        """Take one period's readings, and return what to write, in order."""
        self._time_s += elapsed_s
        faults = self._read(readings, elapsed_s)
        self._fault = next(filter(self._matters, faults), None)
        had_output = self._owning
        self._trust.note(good=self._fault is None, patient=had_output)

        wants_output = self.mode.writes and not self.incidents.trip
        pending = any(abs(each.written - each.readback) > each.check.sent.tolerance for each in self._channels)
        self._ownership.decide(ready=wants_output and self._trust.earned, commands_pending=pending)
        if had_output and wants_output and not self._owning:
            self.incidents.note_shed(self._fault or _PLC_TOOK_BACK, self._time_s)
            if self.incidents.trip:
                self._ownership.give_up()
        if self._ownership.phase is not Phase.ASKING:
            self._moves_while_asking = 0
        elif pending:
            self._moves_while_asking += 1

        usable = not any(fault.cause in _CONTROLLER_INPUTS for fault in faults)
        self._act(elapsed_s, usable=usable, continuing=had_output)
        writes = self._writes() if self.mode.writes else self._handshake.withdraw()
        self._count_period()
        return [write for write in writes if write.node not in self._unwritable]

    @property
    def expects_answer(self) -> bool:
        """If not, `confirm` may be left out when nothing was refused."""
        return self._handshake.awaits_confirmation or bool(self._refusals or self._unwritable)

    def confirm(self, refusals: Mapping[Node, str]) -> None:
        """Take the device's answer to the last writes: a reason for each one that it refused."""
        self._refusals = {**self._unwritable, **refusals}
        self._handshake.confirm(self._refusals)

    def lose_link(self, problem: str, elapsed_s: float) -> None:
        """Let a period pass without the device. Whatever was being written may or may not have arrived."""
        self._time_s += elapsed_s
        self._fault = Fault(Cause.LINK, problem)
        if self._owning:
            self.incidents.note_shed(self._fault, self._time_s)
        self._ownership.lose_link(round(elapsed_s / self._period_s))
        self._aligned = False
        self._refusals = {}
        self._handshake.lose_link()
        for measurement in self._measurements.values():
            measurement.lose("cannot be read")
        for channel in self._channels:
            channel.lose_readback(ours=False)
            channel.manual = None
            channel.move(channel.position)
        self._count_period()

    def release(self) -> list[Write]:
        """Return the writes that hand the output back to the PLC for good. The mode is kept for the next start."""
        return [write for write in self._handshake.withdraw() if write.node not in self._unwritable]

    def _count_period(self) -> None:
        self._delay.count_period()
        for channel in self._channels:
            channel.check.sent.add(channel.written)

    def _read(self, in_order: Sequence[Reading], elapsed_s: float) -> list[Fault]:
        readings = dict(zip(self.reads, in_order, strict=True))
        readings.update(self._unreadable)
        faults = self._handshake.read(readings)
        for measurement in self._measurements.values():
            faults += measurement.read(readings, elapsed_s)
        for output in self._outputs:
            faults += output.read(readings, self._handshake.echo, ours=self._owning and self._handshake.granted)
        if refusals := self._unwritable or self._refusals:
            faults += [Fault(Cause.WRITE, f"{node} {problem}") for node, problem in refusals.items()]
        if self._owning and elapsed_s > (LONGEST_STEP_PERIODS + 0.5) * self._period_s:
            faults.append(Fault(Cause.LATE, f"the cycle came more than {LONGEST_STEP_PERIODS} periods after the last"))
        return faults

    def _matters(self, fault: Fault) -> bool:
        if fault.cause in (Cause.WRITE, Cause.STOPPED):
            return self.mode.writes
        return fault.cause is not Cause.MEASUREMENT or self.mode is not Mode.MANUAL

    def _act(self, elapsed_s: float, *, usable: bool, continuing: bool) -> None:
        """Run or track the controller, and set every command. Unless something may move it, an output stays put."""
        free = self._owning and self._fault is None
        controlling = free and self.mode is Mode.AUTO
        stepping = controlling and self._aligned and continuing
        self._aligned = False
        self._followed += 1
        for channel in self._channels:
            if channel.overridden or channel.check.verdict is not Verdict.FOLLOWING:
                self._followed = 0
        demands = None
        if running := usable and self.mode is not Mode.OFF and not self.incidents.trip:
            try:
                demands = self._run_controller(stepping)
                self._aligned = controlling
            except ControllerError as error:
                self._trip(error.fault)
        for measurement in self._inferred:
            measurement.infer(self._controller.parameters.get(measurement.name) if running else None)
        for place, channel in enumerate(self._channels):
            if channel.manual is not None and not (self._owning and self.mode is Mode.MANUAL):
                channel.manual = None
            if demands:
                channel.move(demands[place], elapsed_s)
            else:
                channel.move(channel.manual if free and channel.manual is not None else channel.position)

    def _run_controller(self, stepping: bool) -> Sequence[float] | None:
        measurements = self._measurements.values()
        periods = round((self._time_s - self._sampled_s) / self._period_s) or 1
        self._sampled_s = self._time_s
        followed = self._followed >= SETTLED_PERIODS if stepping else self._followed > 0
        if not stepping:
            self._followed = SETTLED_PERIODS
        sample = Sample(
            elapsed_s=periods * self._period_s,
            pv=tuple(value for each in measurements for value in each.sampled),
            sp=tuple(each.setpoint for each in measurements if each.setpoint is not None),
            applied=tuple(channel.position for channel in self._channels),
            low=tuple(channel.low for channel in self._channels),
            high=tuple(channel.high for channel in self._channels),
            overridden=stepping and any(channel.overridden for channel in self._channels),
            learn=followed and not self._frozen,
            delay_s=self._delay.usual * self._period_s if self._owning else 0.0,
        )
        if not stepping:
            self._controller.track(sample)
            return None
        for measurement in measurements:
            if fault := measurement.runaway():
                raise ControllerError(*fault)
        return self._controller.step(sample)

    def _writes(self) -> list[Write]:
        writes: list[Write] = []
        if self._ownership.may_write_output:
            for output in self._outputs:
                writes += output.writes()
        return writes + self._handshake.writes(asking=self._ownership.requests)

    @contextmanager
    def _tripping(self) -> Iterator[None]:
        try:
            yield
        except ControllerError as error:
            self._trip(error.fault)

    def _trip(self, fault: Fault) -> None:
        self.incidents.note_trip(fault)
        self._ownership.give_up()
        self._aligned = False

    # Between cycles

    def apply(self, command: Command) -> None:
        """Carry out an operator's command, or raise `RefusedError`. The device notices it in the next cycle."""
        match command:
            case SetMode(mode):
                self.mode, self.incidents.last_shed = mode, None
            case SetSetpoint(name, value, ramp_s):
                _named(self._measurements, name, "measurement").aim(value, ramp_s)
            case SetManual(name, value):
                channel = _named({channel.signal.name: channel for channel in self._channels}, name, "output")
                require_within(f"The manual value of {name}", value, *channel.limits)
                if self.mode is not Mode.MANUAL or not self._owning:
                    raise RefusedError("A manual value needs manual mode, and the output granted by the PLC.")
                channel.manual = value
            case ResetTrip():
                self.incidents.reset()
            case FreezeLearning(frozen):
                self._frozen = frozen
            case StartTest() if self.mode is not Mode.AUTO or not self._owning:
                raise RefusedError("A test needs auto mode, and the output granted by the PLC.")
            case StartTest() | AbortTest():
                with self._tripping():
                    self._controller.test(start=command == StartTest())

    @property
    def has_jobs(self) -> bool:
        return self._controller.has_jobs

    def take_job(self) -> Job | None:
        """Return the controller's slow work, if it has any. The driver runs it and calls `finish_job`."""
        with self._tripping():
            return None if self.incidents.trip else self._controller.take_job()
        return None

    def finish_job(self, outcome: Callable[[], Any]) -> None:
        with self._tripping():
            self._controller.finish_job(outcome)

    def checkpoint(self) -> Checkpoint:
        with self._tripping():
            self._controller.save()
        return Checkpoint(
            identity=identity_of(self.config),
            mode=self.mode,
            trip=self.incidents.trip,
            setpoints={
                name: measurement.target
                for name, measurement in self._measurements.items()
                if measurement.target is not None and not measurement.config.setpoint_node
            },
            learning_frozen=self._frozen,
            learned=self._controller.learned,
            ramps={name: ramp for name, each in self._measurements.items() if (ramp := each.unfinished_ramp())},
        )

    @classmethod
    def restored(cls, name: str, config: LoopConfig, checkpoint: Checkpoint) -> "Loop":
        """Make a loop that goes on from a checkpoint, or raise `UnfitCheckpointError`."""
        require_same(checkpoint.identity, identity_of(config))
        loop = cls(name, config)
        loop.mode, loop.incidents.trip, loop._frozen = checkpoint.mode, checkpoint.trip, checkpoint.learning_frozen
        try:
            for measurement, value in checkpoint.setpoints.items():
                loop._measurements[measurement].resume(value, checkpoint.ramps.get(measurement))
            if checkpoint.learned is not None:
                loop._controller.restore(checkpoint.learned)
        except Exception as error:
            raise UnfitCheckpointError(f"it no longer fits ({str(error).rstrip('.')})") from error
        return loop

    def snapshot(self) -> Snapshot:
        state, reason = self._describe()
        controller = self._controller
        return Snapshot(
            name=self.name,
            mode=self.mode,
            state=state,
            reason=reason,
            fault=self.incidents.trip or self._fault,
            shed=None if self._owning else self.incidents.last_shed,
            time_s=self._time_s,
            measurements=tuple(map(Measurement.view, self._measurements.values())),
            outputs=tuple(map(Channel.view, self._channels)),
            parameters=controller.parameters,
            warning=controller.activity.warning,
            can_test=controller.can_test,
            learning_frozen=self._frozen,
            sheds=self.incidents.sheds,
            trips=self.incidents.trips,
            delay_s=self._delay.usual * self._period_s if self._delay.measured else None,
            not_following=self._not_following(),
        )

    def _not_following(self) -> str:
        for channel in self._channels if self._owning else ():
            if channel.check.ignores_commands:
                cause = "is limiting it" if self._handshake.echo else "is limiting it, or has stopped"
                return f"{channel.signal.name} has not followed its commands for a long time: the PLC {cause}"
        return ""

    def _describe(self) -> tuple[State, str]:
        fault = self._fault
        if self.mode is Mode.OFF:
            return State.OFF, "switched off"
        if self.incidents.trip:
            return State.TRIPPED, f"{self.incidents.trip.text}; it stays with the PLC until the trip is reset"
        if self.mode is Mode.SHADOW:
            return State.SHADOW, fault.text if fault else "watching only: nothing is written"
        if not self._owning:
            if fault or not self._trust.earned:
                return State.WAITING, fault.text if fault else f"needs {Trust.PERIODS} good periods to ask again"
            shed = f" (it shed because {self.incidents.last_shed.text})" if self.incidents.last_shed else ""
            if self._ownership.phase is Phase.SETTLING:
                return State.WAITING, f"waiting for the readback to catch up with the PLC{shed}"
            role = "standing by, " if self.config.redundant else ""
            return State.WAITING, f"{role}asking the PLC for the output{shed}{self._hold_hint()}"
        if self.mode is not Mode.AUTO:
            state, doing = State.MANUAL, "the operator sets the output"
        else:
            testing, text, _ = self._controller.activity
            state, doing = State.TESTING if testing else State.AUTO, text or "in control"
        if fault:
            return state, f"holding the output: {fault.text}"
        if self._followed:
            return state, doing
        if any(channel.check.verdict is Verdict.OVERDUE for channel in self._channels):
            return state, "waiting for the readback: the link has slowed, or the PLC is limiting the output"
        return state, "the PLC is limiting the output"

    def _hold_hint(self) -> str:
        """Say so if the delay may be what keeps a command from ever matching an output that the PLC is moving."""
        delay = self._delay
        if self.config.redundant or self._moves_while_asking <= 2 * USUAL_HOLD_PERIODS:
            return ""
        if not delay.measured:
            return "; it keeps moving the output, so if it allows remote control, its hold is too short for the delay"
        if delay.longest < USUAL_HOLD_PERIODS:
            return ""
        return f"; with a delay of {delay.longest} periods, its hold must be {delay.longest + 2} heartbeats or more"


def _named(things: Mapping[str, T], name: str, what: str) -> T:
    if name not in things:
        raise RefusedError(f"There is no {what} {name!r}; it {choose_from(name, list(things))}")
    return things[name]
