"""The rotor between its two magnets and its two stops, in SI units, with up positive."""

import math
from dataclasses import dataclass
from enum import IntEnum

from bumpless.controllers.applications.bearing.magnets import GRAVITY, Magnets

TURNS, PERMEABILITY, POLE_AREA_M2, MASS_KG = 133, 1.26e-6, 7e-4, 2.2
MAGNETS = Magnets(TURNS**2 * PERMEABILITY * POLE_AREA_M2 / (4 * MASS_KG), gap_m=400e-6, bias_a=0.5)
STOP_M = 200e-6
CLEAR_M = 190e-6
"""Nearer to the centre than this, the rotor is clear of the stops."""
CONTROL_LIMIT_A = 3.5

_LONGEST_STEP_S = 50e-6
_LIFT_OFF_S = 0.1


@dataclass(slots=True)
class Rotor:
    position_m: float = 0.0
    gap_m: float = MAGNETS.gap_m
    force_factor: float = 1.0
    load: float = 0.0
    """Downwards, in m/s^2."""
    velocity: float = 0.0

    def advance(self, duration_s: float, upper_a: float, lower_a: float) -> bool:
        """Move on by Runge-Kutta steps with the currents held. Return whether the rotor met a stop."""
        strength, gap_m, weight = self.force_factor * MAGNETS.force_constant, self.gap_m, GRAVITY + self.load
        upper, lower = strength * upper_a * upper_a, strength * lower_a * lower_a

        def acceleration(z: float) -> float:
            z = STOP_M if z > STOP_M else -STOP_M if z < -STOP_M else z
            above, below = gap_m - z, gap_m + z
            return upper / (above * above) - lower / (below * below) - weight

        steps = math.ceil(duration_s / _LONGEST_STEP_S - 1e-9) or 1
        h, z, v, contact = duration_s / steps, self.position_m, self.velocity, False
        for _ in range(steps):
            a1 = acceleration(z)
            a2 = acceleration(z + h / 2 * v)
            a3 = acceleration(z + h / 2 * (v + h / 2 * a1))
            a4 = acceleration(z + h * (v + h / 2 * a2))
            z, v = z + h * (v + h / 6 * (a1 + a2 + a3)), v + h / 6 * (a1 + 2 * (a2 + a3) + a4)
            if abs(z) >= STOP_M:
                z, v, contact = math.copysign(STOP_M, z), 0.0, True
        self.position_m, self.velocity = z, v
        return contact

    def holding_current(self) -> float:
        """Return the control current that balances the rotor where it is."""
        gap_factor = self.gap_m / MAGNETS.gap_m
        pulls = (self.force_factor * MAGNETS.pull(gap_factor, side * self.position_m) for side in (1, -1))
        return MAGNETS.current_for(GRAVITY + self.load, *pulls)


class State(IntEnum):
    LANDED = 0
    LIFTING = 1
    LEVITATED = 2
    TOUCHDOWN = 3


class Amplifier:
    """Drives the coils while levitation is asked for. A touchdown switches both off until it is asked for anew."""

    def __init__(self, rotor: Rotor) -> None:
        self.rotor = rotor
        self.state = State.LIFTING
        self.on = True
        self.touchdowns = 0
        self.currents = (0.0, 0.0)
        self._asked = True
        self._lifting_s = 0.0

    def ask(self, levitate: bool) -> bool:
        """Take the operator's switch, and return whether a lift-off begins."""
        begins, self._asked = levitate and not self._asked, levitate
        if begins:
            self.state, self.on, self._lifting_s = State.LIFTING, True, 0.0
        elif self.on and not levitate:
            self.state, self.on = State.LANDED, False
        return begins

    def drive(self, duration_s: float, control_a: float) -> None:
        self.currents = MAGNETS.currents(control_a) if self.on else (0.0, 0.0)
        contact = self.rotor.advance(duration_s, *self.currents)
        if self.state is State.LIFTING:
            self._lifting_s += duration_s
            contact &= self._lifting_s > _LIFT_OFF_S
            if abs(self.rotor.position_m) < CLEAR_M:
                self.state = State.LEVITATED
        if contact and self.on:
            self.state, self.on, self.currents = State.TOUCHDOWN, False, (0.0, 0.0)
            self.touchdowns += 1
