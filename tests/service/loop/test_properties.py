"""Whatever happens, and in whatever order: no bump, no command outside its limits, and no write in shadow."""

import math

from hypothesis import given, settings
from hypothesis import strategies as st

from bumpless.config import Mode
from bumpless.loop import Loop, RefusedError, ResetTrip, SetManual, SetMode, SetSetpoint, State
from bumpless.loop.continuity import checkpoint_of, restore
from bumpless_plants.catalogue import rivals, shipped_config
from tests.support.configs import PI, loop_config
from tests.support.rig import Rig, Spy

LOW, HIGH, RATE, FULL = 10, 80, 20, 90


class Wild(Spy):
    """Jumps about, and fails at some levels."""

    def step(self, sample):
        return [{0: math.inf, 1: 1e30}.get(int(sample.pv[0] * 10), 500 * math.sin(1e3 * sample.pv[0]))]


CONTROLLERS = [
    PI | {"gain": 100.0, "derivative_time_s": 5.0},
    {"kind": "pid", "gain": -300.0},
    *rivals("feedwater-heater").values(),
    shipped_config("feedwater-heater")["loops"]["LIC101"]["controller"],
    Wild,
]
TAGS = st.sampled_from(["PV", "Out", "Granted"])
EVENTS = st.one_of(
    st.tuples(st.just("command"), st.builds(SetMode, st.sampled_from([*Mode, Mode.AUTO, Mode.AUTO]))),
    st.tuples(st.just("command"), st.builds(SetSetpoint, st.just("pv"), st.floats(0, 3.7) | st.floats())),
    st.tuples(st.just("command"), st.builds(SetManual, st.just("op"), st.floats(0, FULL) | st.floats())),
    st.tuples(st.just("command"), st.just(ResetTrip())),
    st.tuples(st.just("measure"), st.floats(0, 3.7) | st.floats()),
    st.tuples(st.just("grant"), st.booleans()),
    st.tuples(st.just("local"), st.floats(0, FULL)),
    st.tuples(st.just("clamp"), st.floats(0, FULL)),
    st.tuples(st.just("spoil"), TAGS),
    st.tuples(st.just("refuse"), st.sampled_from(["RemoteOut", "Request", "Heartbeat"])),
    st.tuples(st.sampled_from(["mend", "mend", "cut", "restart"]), st.none()),
    st.tuples(st.just("pause"), st.sampled_from([2, 3, 4, 100_000])),
)


def happen(rig, kind, value):
    if kind == "command":
        try:
            rig.loop.apply(value)
        except RefusedError:
            assert isinstance(value, SetSetpoint | SetManual)
    elif kind == "measure":
        rig.values["PV"] = value
    elif kind == "grant":
        rig.willing = value
    elif kind == "local":
        rig.values |= {"Out": value, "Granted": False}
    elif kind == "clamp":
        rig.apply = lambda command: min(command, value)
    elif kind == "spoil":
        rig.problems[value] = "is bad"
    elif kind == "refuse":
        rig.refusing.add(value)
    elif kind == "mend":
        rig.problems, rig.refusing, rig.willing = {}, set(), True
    elif kind == "cut":
        rig.loop.lose_link("cut", 1.0)
        rig.bind()
    elif kind == "restart":
        saved, rig.loop = checkpoint_of(rig.loop), Loop("TIC101", rig.loop.config)
        restore(rig.loop, saved)
        rig.bind()


@settings(max_examples=400)
@given(st.sampled_from(CONTROLLERS), st.lists(st.tuples(EVENTS, st.integers(0, 5)), min_size=10, max_size=40))
def test_no_sequence_of_events_bumps_or_breaks_a_limit(controller, story):
    pv = {"range": [0, 3.7], "setpoint": 0.7}
    op = {"range": [0, FULL], "limits": [LOW, HIGH], "rate_per_s": RATE}
    rig = Rig(loop_config(controller=controller, pv=pv, op=op))
    rig.values["PV"] = 0.5
    last, had_it = None, False
    for (kind, value), cycles in [(("mend", None), 3), *story]:
        happen(rig, kind, value)
        had_it &= kind not in ("cut", "restart")
        for periods in [value] if kind == "pause" else [1] * cycles:
            readback, mode = rig.values["Out"], rig.loop.mode
            written = rig.cycle(periods)
            assert all(math.isfinite(each) for each in written.values())
            if not mode.writes:
                assert written in ({}, {"Request": False})
            has_it, command = rig.now.state in (State.AUTO, State.MANUAL), written.get("RemoteOut")
            if command is not None and not had_it:
                assert abs(command - readback) <= 1e-4 * FULL
            elif command is not None:
                start = min((last, readback), key=lambda each: abs(each - command))
                assert abs(command - start) <= (RATE if has_it and periods <= 3 else 0) + 1e-9
                assert min(LOW, last, readback) <= command <= max(HIGH, last, readback)
            last, had_it = command, has_it
