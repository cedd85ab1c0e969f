"""Who has the output. `docs/handshake.md` describes the same phases and transitions."""

from enum import Enum, auto

from bumpless.loop.delay import ASSUMED_DELAY
from bumpless.loop.quality import Trust
from bumpless.loop.signals import Signals

_MARGIN_PERIODS = 2
"""A write may just miss the PLC's scan, and the first cycle after a start may come at once."""


class Phase(Enum):
    WITHDRAWN = auto()
    """The loop does not ask: its mode, a trip, bad data or a lost link forbids it."""
    SETTLING = auto()
    """Earlier commands may still be on their way, so the readback does not tell yet where the output is."""
    ASKING = auto()
    GRANTED = auto()


class Ownership:
    def __init__(self, signals: Signals) -> None:
        self.phase = Phase.WITHDRAWN
        self.has_output = False
        self.missed_matches = 0
        """For how many periods of this request the PLC's output has moved away from the command."""
        self._trust = Trust()
        self._signals = signals
        self._handshake = signals.handshake
        self._delay = signals.delay
        self._periods_without = 0
        self._readback_is_current = False
        self._commands_unknown = False

    @property
    def lacks_good_periods(self) -> bool:
        return not self._trust.earned

    @property
    def requests(self) -> bool:
        """What the request tag is to say."""
        if self.has_output:
            return True
        if self.phase is Phase.SETTLING and not self._handshake.granted:
            # The PLC holds its output only briefly for each request, so settling ends with making a new one.
            return self._periods_without < self._delay.longest + _MARGIN_PERIODS
        return self.phase is not Phase.WITHDRAWN

    @property
    def may_write_output(self) -> bool:
        if self.has_output:
            return True
        return self._handshake.guards_output and self._readback_is_current

    def decide(self, *, wanted: bool, data_is_good: bool) -> None:
        """Take a cycle's decision. `wanted` says that the mode asks for the output, and that no trip forbids it."""
        self._trust.note(good=data_is_good, patient=self.has_output)
        ready = wanted and self._trust.earned
        granted = self._handshake.granted and self._handshake.request_accepted
        if self.has_output and ready and granted:
            return
        self._periods_without += 1
        commands_pending = self._signals.commands_pending
        self._readback_is_current = self._has_settled(commands_pending)
        if not ready:
            self._enter(Phase.WITHDRAWN)
        elif not self._readback_is_current:
            self._enter(Phase.SETTLING)
        elif not granted:
            self._enter(Phase.ASKING)
        else:
            self._enter(Phase.GRANTED)
            self._periods_without = 0
            self._commands_unknown = False
        if self.phase is not Phase.ASKING:
            self.missed_matches = 0
        elif commands_pending:
            self.missed_matches += 1

    def restart(self, stopped_periods: int, *, had_output: bool) -> None:
        """Go on from an earlier run. If that was killed while it had the output, its last commands are not known."""
        self._periods_without = stopped_periods
        self._commands_unknown = had_output

    def give_up(self) -> None:
        """Let go of the output at once."""
        if self.has_output:
            self._readback_is_current = self._delay.longest == 0
        self._enter(Phase.WITHDRAWN)

    def lose_link(self, periods: int) -> None:
        self._enter(Phase.WITHDRAWN)
        self._periods_without += periods

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self.has_output = phase is Phase.GRANTED

    def _has_settled(self, commands_pending: bool) -> bool:
        """Say whether every command that the PLC may have applied has had the time to show in the readback."""
        echo = self._handshake.echo
        if self._handshake.granted and echo and not echo.answered:
            return False
        may_be_in_force = self._handshake.granted and (commands_pending or self._commands_unknown)
        periods = self._delay.longest
        if may_be_in_force and not (self._delay.measured or self._delay.recalled):
            periods = ASSUMED_DELAY
        return periods == 0 or self._periods_without > periods + _MARGIN_PERIODS
