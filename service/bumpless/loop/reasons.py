"""The words in which a loop says what it is doing. Nothing is decided here."""

from bumpless.loop.ownership import USUAL_HOLD_PERIODS, Ownership, Phase
from bumpless.loop.quality import Trust
from bumpless.loop.readback import Verdict
from bumpless.loop.signals import Signals
from bumpless.loop.snapshot import Fault


def why_waiting(ownership: Ownership, signals: Signals, shed: Fault | None, *, redundant: bool) -> str:
    """Say why a loop whose data is good just now does not have the output."""
    since = f" (it shed because {shed.text})" if shed else ""
    if ownership.lacks_good_periods:
        return f"needs {Trust.PERIODS} good periods to ask again"
    if ownership.phase is Phase.SETTLING:
        return f"waiting for the readback to catch up with the PLC{since}"
    if redundant:
        return f"standing by, asking the PLC for the output{since}"
    return f"asking the PLC for the output{since}{_hold_advice(ownership, signals)}"


def why_not_followed(signals: Signals) -> str:
    """Say why the last command is not known to be in force, or return "" if it is."""
    for channel in signals.channels:
        if not channel.is_followed:
            if channel.check.verdict is Verdict.OVERDUE:
                return "waiting for the readback: the link has slowed, or the PLC is limiting the output"
            return "the PLC is limiting the output"
    return ""


def long_ignored(signals: Signals) -> str:
    """Name an output whose readback has long ignored its commands, or return ""."""
    for channel in signals.channels:
        if channel.check.ignores_commands:
            cause = "is limiting it" if signals.handshake.echo else "is limiting it, or has stopped"
            return f"{channel.signal.name} has not followed its commands for a long time: the PLC {cause}"
    return ""


def _hold_advice(ownership: Ownership, signals: Signals) -> str:
    """A command that is late can only match an output that the PLC holds still for long enough."""
    delay = signals.delay
    if ownership.missed_matches <= 2 * USUAL_HOLD_PERIODS:
        return ""
    if not delay.measured:
        return "; it keeps moving the output, so if it allows remote control, its hold is too short for the delay"
    if delay.longest < USUAL_HOLD_PERIODS:
        return ""
    return f"; with a delay of {delay.longest} periods, its hold must be {delay.longest + 2} heartbeats or more"
