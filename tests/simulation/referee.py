"""What the service promises, checked against what was asked of it and what reached the PLC."""

import asyncio
from collections import deque
from dataclasses import dataclass, field

from bumpless.config import Mode
from bumpless.control.blocks.filters import clip
from tests.simulation.settings import INTEGRAL_TIME_S, RESUME_WITHIN_S

TOLERANCE = 0.06
"""The default tolerance of a readback, and the PLC's own for a match."""
ALARM_WITHIN_S = 100
LIMIT_NOTICED_S = 50
"""Twice the longest delay and a little: by then a limit has been seen, and the command that answers it has landed."""
RANKS = list(Mode)


class BrokenPromiseError(AssertionError):
    pass


@dataclass
class Written:
    command: float
    error: float
    held_back: float
    """What the rate limit may have left for later."""


@dataclass
class Account:
    """What is known of one loop from outside."""

    modes: set
    """The modes that it may be in with no alarm. More than one after a command that was not answered, or not saved."""
    setpoints: set = field(default_factory=lambda: {50.0})
    frozen: set = field(default_factory=lambda: {False})
    tuned_gains: set = field(default_factory=lambda: {None})
    """None stands for the file's gain."""
    may_fall_back: bool = False
    """Something has happened after which the loop may do less than was asked, with an alarm."""
    most: Mode = Mode.AUTO
    """After some things it must do no more than this."""
    manual: deque = field(default_factory=lambda: deque(maxlen=2))
    """The last two outputs set by hand. The cycle that took the first may still be writing when the second is set."""
    server: str | None = None
    server_changed_s: float = -1000.0
    contact_s: float = 0.0
    measured: float = 50.0
    last: Written | None = None
    limited_s: float = -1000.0
    ungranted_s: float = 0.0
    astray_since_s: float | None = None
    pending: int = 0
    stopped_periods: int = 0
    local_outputs: deque = field(default_factory=lambda: deque(maxlen=45))
    """Where the PLC's own controller has lately had the output. None stands for a period that was granted."""

    def note_stop(self, may_seem_stopped):
        self.stopped_periods = self.stopped_periods + 1 if may_seem_stopped else 0
        self.may_fall_back |= self.stopped_periods > RESUME_WITHIN_S / 4

    def repeats_the_plc(self, *commands):
        """A late readback may match by chance. The valve then repeats the PLC's own moves, as the manual says."""
        return all(each in self.local_outputs for each in commands)

    @property
    def may_write(self):
        return self.most.writes and any(mode.writes for mode in self.modes)


class Referee:
    def __init__(self, world):
        self.world = world
        self.accounts = {}
        self.complaints = []

    @property
    def now(self):
        return asyncio.get_running_loop().time()

    def require(self, promise, holds, details=""):
        if not holds:
            self.complaints.append(f"at {self.now:.1f} s: {promise} {details}")

    def raise_complaints(self):
        if self.complaints:
            raise BrokenPromiseError(self.complaints[0])

    def account(self, name):
        if name not in self.accounts:
            self.accounts[name] = Account({Mode(self.world.file.of(name).start_mode)}, contact_s=self.now)
        return self.accounts[name]

    def limit_mode(self, name, most):
        account = self.account(name)
        account.may_fall_back = True
        account.most = min(account.most, Mode(most), key=RANKS.index)

    # What the service reads and writes

    def read(self, plc, node, value):
        name, _, tag = node.identifier.removeprefix("s=").partition(".")
        if tag != "PV":
            return
        account = self.account(name)
        self.note_absence(name)
        if account.server not in (None, plc.uri):
            self.limit_mode(name, self.world.file.of(name).start_mode)
            account.server_changed_s = self.now
        account.server, account.contact_s, account.measured = plc.uri, self.now, value

    def note_absence(self, name):
        account = self.account(name)
        away_s = self.now - account.contact_s
        if away_s > RESUME_WITHIN_S + 10 and not self.world.clock_hid_an_outage:
            self.limit_mode(name, self.world.file.of(name).start_mode)
        elif away_s > RESUME_WITHIN_S / 2:
            account.may_fall_back = True

    def sent(self, plc, writes):
        """Judge some writes as they are made. Return what carries them out, and judges them as they land."""
        judged = []
        for node, value in writes:
            name, _, tag = node.identifier.removeprefix("s=").partition(".")
            withdrawal = tag == "Request" and not value
            account = self.account(name)
            self.require("it wrote where nobody had asked it to", withdrawal or account.may_write, f"{node} = {value}")
            judged.append((node, value, self._judge_command(plc, name, value) if tag == "RemoteOut" else None))

        def land():
            for node, value, judge in judged:
                if judge:
                    judge()
                self.require("the PLC refused a write", not plc.tag(node).write(value), f"{node} = {value}")

        return land

    def _judge_command(self, plc, name, command):
        account, file, memory = self.account(name), self.world.running.of(name), plc.unit(name).memory
        error = self.world.working_setpoint(name) - account.measured
        last, manual = account.last, list(account.manual)
        rate = TOLERANCE + (file.rate or 1000) * file.period_s
        # This is the most that the PI law can ask for, over the longest step that a controller is ever given.
        asked = 0.0
        if last:
            integral = max(abs(error), abs(last.error)) * 3 * file.period_s / INTEGRAL_TIME_S
            asked = last.held_back + self.world.gain(name) * (abs(error - last.error) + integral)
        at_its_rate = last and abs(command - last.command) > rate - 2 * TOLERANCE
        account.last = Written(command, error, max(0.0, asked - abs(command - last.command)) if at_its_rate else 0.0)
        largest = TOLERANCE + asked

        def judge():
            if not memory["Granted"].value or memory["Sim.Stopped"].value:
                return
            if self.now - account.limited_s < LIMIT_NOTICED_S:
                return  # the command may be drawn back to the limit; `limit_lifts` judges that
            # A command that was lost on the way may be made good by the next.
            starts = [memory["RemoteOut"].value, *([last.command] if last else [])]
            start = min(starts, key=lambda each: abs(each - command))
            move, details = abs(command - start), f"{name} from {start:.3f} to {command:.3f}"
            if account.repeats_the_plc(memory["RemoteOut"].value, command):
                return
            if self.world.killed_before_it_saw_the_delay:
                return
            by_hand = any(abs(command - wanted) < abs(start - wanted) for wanted in manual)
            self.require("a command bumped the valve", by_hand or move <= largest, details)
            self.require("a command was faster than its rate", move <= rate, details)
            low, high = file.limits
            within = min(low, start) - TOLERANCE <= command <= max(high, start) + TOLERANCE
            self.require("a command left its limits", within, details)

        return judge

    def limit_lifts(self, name, stood_s):
        memory, account = self.world.plc.unit(name).memory, self.account(name)
        granted_for_s = self.now - account.ungranted_s
        if memory["Granted"].value and min(stood_s, granted_for_s, self.world.quiet_s) > LIMIT_NOTICED_S:
            jump = abs(memory["RemoteOut"].value - memory["Out"].value)
            self.require("the controller wound up against a limit", account.manual or jump < 2.5, f"by {jump:.2f}")

    # After each period

    def look(self):
        world = self.world
        for name, unit in world.plc.units.items():
            memory = unit.memory
            command = memory["RemoteOut"].value
            if name in self.accounts and not memory["Granted"].value:
                self.accounts[name].ungranted_s = self.now
            if name in self.accounts:
                self.accounts[name].local_outputs.append(None if memory["Granted"].value else memory["Out"].value)
                self.accounts[name].note_stop(memory["Sim.Stopped"].value or world.busy or bool(world.spoilt))
            limited = clip(command, memory["OutLowLimit"].value, memory["OutHighLimit"].value) != command
            if name in self.accounts and (limited or memory["Sim.Stopped"].value):
                self.accounts[name].limited_s = self.now
        if not world.is_up:
            for account in self.accounts.values():
                account.astray_since_s = None
            return
        status = world.service.status()
        alarms = {alarm.id for alarm in status.alarms if alarm.active}
        for name, loop in status.loops.items():
            self.note_absence(name)
            self._check_commands_stand(name, loop, f"{name}.NotKept" in alarms)
            self._check_alarm(name, loop, alarms)

    def _check_commands_stand(self, name, loop, told):
        account = self.account(name)
        if account.pending or self.world.reloading:
            return
        setpoint = loop.measurements[0].setpoint
        if loop.mode not in account.modes:
            fell_back = account.may_fall_back and RANKS.index(loop.mode) < max(map(RANKS.index, account.modes))
            self.require("a mode was undone for no reason", fell_back or self.world.state_lost, f"{name} {loop.mode}")
        lost = loop.mode not in account.modes or setpoint not in account.setpoints
        lost |= loop.learning_frozen not in account.frozen
        gain = self.world.gain(name)
        tuned_gain = gain if "gain" in loop.tuned else None
        lost |= tuned_gain not in account.tuned_gains
        if lost:
            self.require("a command was silently undone", told or self.world.state_lost, f"{name}: {loop}")
            account.modes.add(loop.mode)
            account.setpoints.add(setpoint)
            account.frozen.add(loop.learning_frozen)
            account.tuned_gains.add(tuned_gain)

    def _check_alarm(self, name, loop, alarms):
        account, memory = self.account(name), self.world.plc.unit(name).memory
        stopped = memory["Sim.Stopped"].value and self.world.running.echo
        astray = loop.mode.writes and (stopped or self.world.cut or not memory["Granted"].value)
        if not astray or any(each.startswith((f"{name}.", "plc.")) and "pv.High" not in each for each in alarms):
            account.astray_since_s = None
        elif account.astray_since_s is None:
            account.astray_since_s = self.now
        else:
            in_time = self.now - account.astray_since_s < ALARM_WITHIN_S
            self.require("a loop is not doing what its mode asks, with no alarm", in_time, f"{name}: {loop.reason}")
