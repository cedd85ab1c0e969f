"""The PLC's half of the handshake, for two channels. `deploy/plc/BumplessHandshake.st` is the same, scan for scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

HOLD_BEATS = 3
"""For how many heartbeats a new request holds the output, unless the PLC is told otherwise."""
LATE_BEATS = 1000
"""A heartbeat that steps back by up to this much belongs to an old write that has been overtaken."""

_COUNTS = 65536


class Inputs(NamedTuple):
    """What one instance of the service has written. `matched` says that its command is at the present output."""

    heartbeat: int
    request: bool
    matched: bool


@dataclass
class Channel:
    heartbeat: int | None = None
    silent_s: float = 0.0
    fresh: bool = False
    beat: bool = False
    late: bool = False
    beats_held: int = 0

    def listen(self, heartbeat: int, elapsed_s: float, watchdog_s: float) -> None:
        # The value found at the first scan may have been retained over a restart, and is no sign of life.
        before = heartbeat if self.heartbeat is None else self.heartbeat
        self.heartbeat, self.beat = heartbeat, heartbeat != before
        if self.beat:
            self.silent_s, self.fresh, self.late = 0.0, True, (before - heartbeat) % _COUNTS <= LATE_BEATS
        elif self.fresh:
            self.silent_s += elapsed_s
            self.fresh = self.silent_s <= watchdog_s


@dataclass
class HandshakeBlock:
    """Decides in each scan whether the output follows a channel, stands still, or is the fallback's."""

    watchdog_s: float
    hold_beats: int = HOLD_BEATS
    channels: tuple[Channel, Channel] = field(default_factory=lambda: (Channel(), Channel()))
    granted: int | None = None
    holding: bool = False
    shed: bool = False
    """In this scan a grant has ended with no channel to take over."""
    _owner: int | None = None

    def scan(self, elapsed_s: float, inputs: Sequence[Inputs], *, permitted: bool) -> None:
        """`permitted` says that the operator allows it and that nothing has tripped."""
        for channel, given in zip(self.channels, inputs, strict=True):
            channel.listen(given.heartbeat, elapsed_s, self.watchdog_s)
        # An instance that lives but has withdrawn has seen something wrong, which its twin may have missed. So the
        # output stays reserved for it until its heartbeat stops or the operator steps in.
        if self._owner is not None and not (permitted and self.channels[self._owner].fresh):
            self._owner = None
        eligible = [
            number
            for number, (channel, given) in enumerate(zip(self.channels, inputs, strict=True))
            if permitted and given.request and channel.fresh and self._owner in (None, number)
        ]
        self.shed = self.granted is not None and not eligible
        if self.granted not in eligible:
            self.granted = next((number for number in eligible if inputs[number].matched), None)

        # The service can only match an output that stands still. If it has not after `hold_beats` of its periods,
        # the fallback must not be kept waiting any longer.
        for number, channel in enumerate(self.channels):
            if number not in eligible or self.granted is not None:
                channel.beats_held = 0
            elif self.holding and channel.beat and channel.beats_held < self.hold_beats:
                channel.beats_held += 1
        if self.granted is None:
            self.holding = any(self.channels[number].beats_held < self.hold_beats for number in eligible)
        else:
            self._owner, self.holding = self.granted, self.channels[self.granted].late
