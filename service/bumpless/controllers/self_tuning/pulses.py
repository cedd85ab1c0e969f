"""Playing one round of a test's pulses, and cutting short any that takes the measurement too far."""

from collections import deque

from bumpless.controllers.self_tuning.rounds import Round

_CUT_SHARE = {True: 0.4, False: 0.75}
"""The share of the band at which a pulse is cut short, by whether the round is a probe."""


class Pulses:
    def __init__(self, planned: Round, band: float) -> None:
        self.round = planned
        self._limit = _CUT_SHARE[planned.probing] * band
        self._pairs = deque(planned.pairs)
        self._rest_rows = planned.rest_rows
        self._level = 0.0
        self._rows = 0
        self._second_half = True
        self._errors: list[float] = []
        """Since the present pulse began."""
        self._played = 0

    @property
    def is_over(self) -> bool:
        return self._is_between_pairs and not self._pairs and self._rest_rows <= 0

    @property
    def percent_done(self) -> int:
        return min(99, 100 * self._played // self.round.rows)

    @property
    def has_shown_a_reversal(self) -> bool:
        return self._is_between_pairs or (self._second_half and 2 * len(self._errors) >= self._rows)

    @property
    def _is_between_pairs(self) -> bool:
        return self._second_half and len(self._errors) >= self._rows

    def next(self, error: float, direction: int) -> float:
        """Return this period's pulse. `direction` is the sign of the process's gain, or zero if that is not known."""
        self._played += 1
        if self._goes_too_far(error, direction):
            self._rows = len(self._errors)
        if self._is_between_pairs:
            if not self._pairs:
                self._rest_rows -= 1
                return 0.0
            amplitude, self._rows = self._pairs.popleft()
            # Far from its target, the measurement is first sent towards it.
            self._level = -amplitude if error * (direction or 1) > self._limit / 2 and direction else amplitude
            self._second_half, self._errors = False, []
        elif len(self._errors) >= self._rows:
            # The second half mirrors the first, which brings an integrator back.
            self._level, self._second_half, self._errors = -self._level, True, []
        self._errors.append(error)
        return self._level

    def _goes_too_far(self, error: float, direction: int) -> bool:
        if len(self._errors) < 2 or self._is_between_pairs or abs(error) <= self._limit:
            return False
        is_leaving = abs(error) > abs(self._errors[-min(3, len(self._errors))])
        if direction:
            return is_leaving and error * self._level * direction > 0
        return is_leaving and not self._second_half and abs(error) > abs(self._errors[0]) + self._limit / 4
