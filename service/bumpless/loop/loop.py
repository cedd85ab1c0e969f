"""The loop: each period it reads, decides who has the output, sets the commands, and says what to write."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from bumpless.choices import choose_from
from bumpless.config import LoopConfig, Mode
from bumpless.control import Job
from bumpless.loop import reasons
from bumpless.loop.checkpoint import Checkpoint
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
from bumpless.loop.control import Control
from bumpless.loop.guard import ControllerError, GuardedController
from bumpless.loop.identity import Changes, compare, identity_of
from bumpless.loop.incidents import Incidents
from bumpless.loop.measurement import Measurement
from bumpless.loop.output import Channel
from bumpless.loop.ownership import Ownership
from bumpless.loop.resuming import Absence, ResumeRule, less_active
from bumpless.loop.signals import Signals
from bumpless.loop.snapshot import Cause, Fault, Snapshot, State
from bumpless.tags import Node, Reading, TagInfo, TagUse, Write

LONGEST_STEP_PERIODS = 3
"""After a longer gap the controller's memory of the plant is stale, and it has to take over afresh."""

_CONTROLLER_INPUTS = (Cause.MEASUREMENT, Cause.SETPOINT, Cause.READBACK)
_NOT_CONNECTED = Fault(Cause.LINK, "not connected yet")
_PLC_TOOK_BACK = Fault(Cause.PLC, "the PLC took the output back")
_LATE = Fault(Cause.LATE, f"the cycle came more than {LONGEST_STEP_PERIODS} periods after the last")

T = TypeVar("T")


class Loop:
    """One controller with its signals. It does no I/O and reads no clock.

    Its driver calls `bind` with the device's tags, then in each period either `cycle`, followed by `confirm` once
    the writes are answered, or `lose_link`.
    """

    def __init__(self, name: str, config: LoopConfig, controller: GuardedController | None = None) -> None:
        self.name = name
        self.config = config
        self.mode = config.start_mode
        self.incidents = Incidents(config.trip_after_sheds, config.shed_window_s)
        self.absence = Absence(ResumeRule())
        self._signals = Signals(config)
        self._ownership = Ownership(self._signals)
        self._control = Control(controller or GuardedController(config))
        self._fault: Fault | None = _NOT_CONNECTED
        self._time_s = 0.0

    @property
    def uses(self) -> list[TagUse]:
        return self._signals.uses

    @property
    def reads(self) -> tuple[Node, ...]:
        """The tags that `cycle` needs, in the order that it needs them."""
        return self._signals.reads

    @property
    def has_output(self) -> bool:
        return self._ownership.has_output

    # The cycle

    def bind(self, tags: Mapping[Node, TagInfo], server: str = "") -> None:
        """Learn the server's name, and each tag's type. Call it on each connection, and when a tag changes."""
        if reason := self.absence.connect(server):
            self.fall_back(self.config.start_mode, reason)
        self._signals.bind(tags)

    def cycle(self, readings: Sequence[Reading], elapsed_s: float) -> list[Write]:
        """Take one period's readings, and return what to write, in order."""
        period_s, ownership = self.config.period_s, self._ownership
        self._let_time_pass(elapsed_s)
        if elapsed_s > period_s:
            self._miss(elapsed_s - period_s)
        self.absence.end()
        faults = self._signals.read(readings, elapsed_s, has_output=ownership.has_output)
        if ownership.has_output and elapsed_s > (LONGEST_STEP_PERIODS + 0.5) * period_s:
            faults.append(_LATE)
        self._fault = next(filter(self._matters, faults), None)
        mode_writes = self.mode.writes
        self._decide_ownership(wanted=mode_writes and not self.incidents.trip)
        demands = self._run_controller(faults)
        self._set_commands(demands, elapsed_s)
        if mode_writes:
            writes = self._signals.writes(outputs=ownership.may_write_output, request=ownership.requests)
        else:
            writes = self._signals.withdraw()
        self._signals.end_period()
        return writes

    def confirm(self, refusals: Mapping[Node, str]) -> None:
        """Take the device's answer to the last writes: a reason for each one that it refused."""
        self._signals.confirm(refusals)

    def lose_link(self, problem: str, elapsed_s: float) -> None:
        """Let time pass without the device. Whatever was being written may or may not have arrived."""
        self._fault = Fault(Cause.LINK, problem)
        if self.has_output and self.mode.writes:
            self.incidents.note_shed(self._fault, self._time_s + elapsed_s)
        self._let_time_pass(elapsed_s)
        self._miss(elapsed_s)
        self._ownership.lose_link(round(elapsed_s / self.config.period_s))
        self._control.interrupt()
        self._signals.lose_link(elapsed_s)
        if elapsed_s:
            self._signals.end_period()

    def release(self) -> list[Write]:
        """Return the writes that hand the output back to the PLC. The mode is kept."""
        self._ownership.give_up()
        self._control.interrupt()
        return self._signals.withdraw()

    def _let_time_pass(self, elapsed_s: float) -> None:
        self._time_s += elapsed_s
        self._control.let_time_pass(elapsed_s)

    def _miss(self, missed_s: float) -> None:
        if reason := self.absence.miss(missed_s, self.config.period_s):
            self.fall_back(self.config.start_mode, reason)

    def _matters(self, fault: Fault) -> bool:
        if fault.cause in (Cause.WRITE, Cause.STOPPED):
            return self.mode.writes
        if fault.cause is Cause.MEASUREMENT:
            return self.mode is not Mode.MANUAL
        return True

    def _decide_ownership(self, *, wanted: bool) -> None:
        ownership = self._ownership
        had_output = ownership.has_output
        ownership.decide(wanted=wanted, data_is_good=self._fault is None)
        if ownership.has_output and not had_output:
            self.incidents.note_grant()
        if had_output and wanted and not ownership.has_output:
            self.incidents.note_shed(self._fault or _PLC_TOOK_BACK, self._time_s)
            if self.incidents.trip:
                ownership.give_up()

    def _run_controller(self, faults: list[Fault]) -> Sequence[float] | None:
        """Return the controller's demands, or None if it is not in control."""
        running = self._may_run_controller(faults)
        demands = None
        if running:
            has_output = self._ownership.has_output
            in_control = has_output and self._fault is None and self.mode is Mode.AUTO
            try:
                demands = self._control.run(self._signals, has_output=has_output, in_control=in_control)
            except ControllerError as error:
                self._controller_failed(error.fault)
        else:
            self._control.interrupt()
        for measurement in self._signals.inferred:
            measurement.infer(self._control.controller.parameters.get(measurement.name) if running else None)
        return demands

    def _may_run_controller(self, faults: list[Fault]) -> bool:
        if self.incidents.trip or self.incidents.controller_fault or self.mode is Mode.OFF:
            return False
        return not (faults and any(fault.cause in _CONTROLLER_INPUTS for fault in faults))

    def _set_commands(self, demands: Sequence[float] | None, elapsed_s: float) -> None:
        """Unless the controller or the operator may move it, an output stays where it is."""
        for place, channel in enumerate(self._signals.channels):
            if channel.manual is not None and not (self.has_output and self.mode is Mode.MANUAL):
                channel.manual = None
            if demands is not None:
                channel.move(demands[place], controlled_s=elapsed_s)
            elif channel.manual is not None and self._fault is None:
                channel.move(channel.manual)
            else:
                channel.move(channel.position)

    def _controller_failed(self, fault: Fault) -> None:
        """A controller that fails trips the loop, except in manual, which does not need it."""
        self._control.interrupt()
        if self.mode is Mode.MANUAL:
            self.incidents.controller_fault = fault
        else:
            self.incidents.note_trip(fault)
            self._ownership.give_up()

    @contextmanager
    def _guarding(self) -> Iterator[None]:
        try:
            yield
        except ControllerError as error:
            self._controller_failed(error.fault)

    # Between cycles

    def apply(self, command: Command) -> None:
        """Carry out an operator's command, or raise `RefusedError`. The device notices it in the next cycle."""
        match command:
            case SetMode(mode):
                self._set_mode(mode)
            case SetSetpoint(name, value, ramp_s):
                _named(self._signals.measurements, name, "measurement").aim(value, ramp_s)
            case SetManual(name, value):
                channel = _named({each.signal.name: each for each in self._signals.channels}, name, "output")
                require_within(f"The manual value of {name}", value, *channel.limits)
                self._require_output(Mode.MANUAL, "A manual value")
                channel.manual = value
            case ResetTrip():
                self.incidents.reset()
            case FreezeLearning(frozen):
                self._control.learning_frozen = frozen
            case StartTest():
                self._require_output(Mode.AUTO, "A test")
                with self._guarding():
                    self._control.controller.test(start=True)
            case AbortTest():
                with self._guarding():
                    self._control.controller.test(start=False)

    def _set_mode(self, mode: Mode) -> None:
        if mode is Mode.AUTO and (fault := self.incidents.controller_fault):
            raise RefusedError(f"Auto is refused, because {fault.text}. Reset the trip to try the controller again.")
        self.mode = mode
        self.absence.end()
        self.incidents.dismiss_not_kept()
        # A standby cannot tell whether its twin has the output, so a person has to say that all is well.
        if self.config.redundant or not mode.writes:
            self.incidents.last_shed = None

    def _require_output(self, mode: Mode, what: str) -> None:
        if self.mode is not mode or not self.has_output:
            raise RefusedError(f"{what} needs {mode} mode, and the output granted by the PLC.")

    def take_job(self) -> Job | None:
        """Return the controller's slow work, if it has any. The driver runs it and calls `finish_job`."""
        controller = self._control.controller
        if controller.has_jobs and not (self.incidents.trip or self.incidents.controller_fault):
            with self._guarding():
                return controller.take_job()
        return None

    def finish_job(self, outcome: Callable[[], Any]) -> None:
        with self._guarding():
            self._control.controller.finish_job(outcome)

    # Restarts and reloads

    def fall_back(self, most: Mode, reason: str) -> None:
        """Do no more than the mode `most`. If that is a change, raise an alarm with the reason."""
        mode = less_active(self.mode, most)
        if mode is not self.mode:
            self.incidents.note_not_kept(f"it is in {mode} in place of {self.mode}, because {reason}")
            self.mode = mode

    def checkpoint(self) -> Checkpoint:
        if not self.incidents.controller_fault:
            with self._guarding():
                self._control.controller.save()
        measurements, delay = self._signals.measurements, self._signals.delay
        return Checkpoint(
            identity=identity_of(self.config),
            mode=self.mode,
            trip=self.incidents.trip,
            setpoints={
                name: each.target
                for name, each in measurements.items()
                if each.target is not None and not each.config.setpoint_node
            },
            learning_frozen=self._control.learning_frozen,
            learned=self._control.controller.learned,
            ramps={name: ramp for name, each in measurements.items() if (ramp := each.ramp_to_save())},
            shed=self.incidents.last_shed,
            had_output=self.has_output,
            not_kept=self.incidents.not_kept,
            server=self.absence.server,
            away_s=self.absence.away_s,
            delay_s=delay.longest * self.config.period_s if delay.is_known else None,
        )

    def restore(self, saved: Checkpoint, stopped_s: float = 0.0) -> str:
        """Make a new loop go on from a checkpoint of `stopped_s` ago. Return why its learning was of no use, or ""."""
        changes = compare(saved.identity, identity_of(self.config))
        self.mode = saved.mode
        self.incidents.trip = saved.trip
        self.incidents.not_kept = saved.not_kept
        if saved.shed and not self.config.redundant:
            # As after a lost link, its alarm is raised again unless the PLC grants soon.
            self.incidents.last_shed = Fault(Cause.LINK, saved.shed.text)
        self._control.learning_frozen = saved.learning_frozen
        if saved.delay_s is not None:
            self._signals.delay.recall(round(saved.delay_s / self.config.period_s))
        gap_s = self.absence.rule.on_the_device(max(stopped_s, 0.0))
        # The checkpoint of a killed service may be much older than its last command.
        stopped_periods = 0 if saved.had_output else int(gap_s / self.config.period_s)
        self._ownership.restart(stopped_periods, had_output=saved.had_output)
        unlearned = ""
        if saved.learned is not None and not changes.process:
            unlearned = self._control.controller.restore(saved.learned)
        self._note_lost_learning(unlearned)
        for name, measurement in self._signals.measurements.items():
            if f"measurements.{name}" not in changes.process:
                measurement.resume(saved.setpoints.get(name), saved.ramps.get(name), gap_s)
        self._keep_setpoints_within_limits()
        self._note_rewiring(changes)
        away_s = stopped_s if stopped_s < 0 else stopped_s + saved.away_s
        if reason := self.absence.restart(saved.server, away_s):
            self.fall_back(self.config.start_mode, reason)
        return f"{', '.join(changes.process)} changed" if changes.process else unlearned

    def reconfigure(self, config: LoopConfig, controller: GuardedController | None, unlearned: str = "") -> list[Write]:
        """Take new settings while running. Return the writes that hand the output back, if they need that.

        `controller` replaces the present one, and `unlearned` says why it lacks that one's learning, if it does.
        """
        changes = compare(identity_of(self.config), identity_of(config))
        writes = []
        if changes.keys:
            writes = self.release()
            self._rewire(config, changes)
        else:
            self._signals.configure(config)
        self.config = config
        self.incidents.configure(config.trip_after_sheds, config.shed_window_s)
        if controller:
            if self._control.controller.activity.testing and self.has_output and self.mode is Mode.AUTO:
                self.incidents.note_not_kept("its test was dropped, because its controller was changed")
            self._control.controller = controller
            self._control.interrupt()
            self.incidents.controller_fault = None
            self._note_lost_learning(unlearned)
        self._keep_setpoints_within_limits()
        self._note_rewiring(changes)
        return writes

    def _rewire(self, config: LoopConfig, changes: Changes) -> None:
        before = self._signals.measurements
        self._signals = Signals(config)
        self._ownership = Ownership(self._signals)
        self._fault = _NOT_CONNECTED
        for name, measurement in self._signals.measurements.items():
            if f"measurements.{name}" not in changes.process:
                measurement.resume(before[name].target, before[name].ramp_to_save(), gap_s=0.0)

    def _note_rewiring(self, changes: Changes) -> None:
        if changes.keys:
            self.fall_back(Mode.SHADOW, f"{', '.join(changes.keys)} changed")
        if changes.process:
            self.incidents.note_not_kept(
                "what it had learned, and the setpoint of a changed measurement, were set aside"
            )

    def _note_lost_learning(self, reason: str) -> None:
        if reason:
            self.incidents.note_not_kept(f"what it had learned was set aside, because {reason}")

    def _keep_setpoints_within_limits(self) -> None:
        for measurement in self._signals.measurements.values():
            if change := measurement.keep_within_limits():
                self.incidents.note_not_kept(change)
        for channel in self._signals.channels:
            low, high = channel.limits
            if channel.manual is not None and not low <= channel.manual <= high:
                self.incidents.note_not_kept(f"the manual value of {channel.signal.name} is outside its new limits")
                channel.manual = None

    # What it shows

    def snapshot(self) -> Snapshot:
        state, reason = self._describe()
        signals, incidents, controller = self._signals, self.incidents, self._control.controller
        has_output = self._ownership.has_output
        return Snapshot(
            name=self.name,
            mode=self.mode,
            state=state,
            reason=reason,
            fault=incidents.trip or self._fault,
            shed=None if has_output else incidents.last_shed,
            time_s=self._time_s,
            measurements=tuple(map(Measurement.view, signals.measurements.values())),
            outputs=tuple(map(Channel.view, signals.channels)),
            parameters=controller.parameters,
            warning=controller.activity.warning,
            can_test=controller.can_test,
            learning_frozen=self._control.learning_frozen,
            sheds=incidents.sheds,
            trips=incidents.trips,
            delay_s=signals.delay.usual * signals.period_s if signals.delay.measured else None,
            not_following=reasons.long_ignored(signals) if has_output else "",
            not_kept=incidents.not_kept,
            controller_fault=incidents.controller_fault,
        )

    def _describe(self) -> tuple[State, str]:
        if self._ownership.has_output and self.mode.writes:
            return self._describe_control()
        fault, trip = self._fault, self.incidents.trip
        if self.mode is Mode.OFF:
            return State.OFF, "switched off"
        if trip:
            return State.TRIPPED, f"{trip.text}; it stays with the PLC until the trip is reset"
        if self.mode is Mode.SHADOW:
            return State.SHADOW, fault.text if fault else "watching only: nothing is written"
        if fault:
            return State.WAITING, fault.text
        shed, redundant = self.incidents.last_shed, self.config.redundant
        return State.WAITING, reasons.why_waiting(self._ownership, self._signals, shed, redundant=redundant)

    def _describe_control(self) -> tuple[State, str]:
        activity = self._control.controller.activity
        if self.mode is Mode.MANUAL:
            state, doing = State.MANUAL, "the operator sets the output"
        else:
            state, doing = State.TESTING if activity.testing else State.AUTO, activity.text or "in control"
        if self._fault:
            return state, f"holding the output: {self._fault.text}"
        return state, reasons.why_not_followed(self._signals) or doing


def _named(things: Mapping[str, T], name: str, what: str) -> T:
    if name not in things:
        raise RefusedError(f"There is no {what} {name!r}; it {choose_from(name, list(things))}")
    return things[name]
