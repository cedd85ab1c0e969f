"""The Structured Text of `deploy/plc`, run beside the emulated PLC."""

import itertools
import math
import random
from collections import Counter
from datetime import timedelta
from pathlib import Path

import pytest

from bumpless_plants.catalogue import build_plant
from bumpless_plants.models import Interlock
from bumpless_plants.plc.instruments import CHANNELS
from bumpless_plants.plc.unit import Unit
from tests.interop.structured_text import Clock, Instance, parse

FOLDER = Path(__file__).parents[2] / "deploy/plc"
SOURCE = (FOLDER / "BumplessHandshake.st").read_text()

SCAN_S = 0.125
FAIL_POSITION, FORCED_POSITION = 20.0, 2.0
COUNT = 1 / 128
"""Commands are multiples of this, which a REAL holds exactly. One is within the match, and two are not."""
SEEDS, SCANS = range(20), 1000


@pytest.fixture(scope="module")
def units():
    return parse(SOURCE)


class Peer:
    """An instance of the service that by turns behaves, falls silent, withdraws, misses the output or writes late."""

    def __init__(self, chance, suffix):
        self._chance, self._suffix = chance, suffix
        self._heartbeat = chance.choice([0, 1, 65500])
        self._mood = "silent"

    def writes(self, out, granted):
        chance = self._chance
        if chance.random() < 0.04:
            self._mood = chance.choice(["well", "well", "well", "silent", "withdrawn", "off the mark", "slow"])
        if self._mood == "silent" or chance.random() > (0.12 if self._mood == "slow" else 0.5):
            return {}
        step = chance.choice([-1, -3, -1000, -1001, 30000]) if chance.random() < 0.1 else 1
        self._heartbeat = (self._heartbeat + step) % 65536
        miss = chance.randint(-999, 999) if granted or self._mood == "off the mark" else chance.randint(-2, 2)
        written = {"Heartbeat": self._heartbeat, "Request": self._mood != "withdrawn", "RemoteOut": out + miss * COUNT}
        return {name + self._suffix: value for name, value in written.items()}


def operator_writes(chance, memory):
    writes = {}
    if chance.random() < (0.005 if memory["RemoteEnable"].value else 0.2):
        writes["RemoteEnable"] = not memory["RemoteEnable"].value
    if chance.random() < 0.01:
        writes["AutoRegrant"] = chance.random() < 0.7
    if chance.random() < 0.01:
        writes["HoldBeats"] = chance.choice([-1, 0, 1, 3, 3, 8])
    if chance.random() < 0.01:
        writes |= {"OutLowLimit": chance.choice([0.0, 15.0, 30.0]), "OutHighLimit": chance.choice([35.0, 60.0, 100.0])}
    return writes


def emulated(watchdog_s):
    plant = build_plant("linear", {"paused": True})
    plant.fallbacks = {"Out": FAIL_POSITION}
    plant.interlocks = [Interlock("switch", "PV", (0, 100), {"Out": FORCED_POSITION}, latching=False)]
    return Unit("A", plant, SCAN_S, watchdog_s)


def compare(units, seed):
    """Give both the same inputs, assert that each scan ends alike, and count what happened."""
    chance, clock, seen = random.Random(seed), Clock(), Counter()
    watchdog_s = chance.choice([1.0, 1.3, 2.0])
    unit, block = emulated(watchdog_s), Instance(units, "BumplessHandshake", clock)
    memory, peers = unit.memory, {suffix: Peer(chance, suffix) for suffix in CHANNELS}
    block(RemoteEnable=True, Out=50.0, LocalOut=50.0, Watchdog=timedelta(seconds=watchdog_s), ForcedOut=FORCED_POSITION)
    tripped = False
    for scan in range(SCANS):
        writes = operator_writes(chance, memory)
        for suffix, peer in peers.items():
            writes |= peer.writes(memory["Out"].value, memory[f"Granted{suffix}"].value)
        tripped ^= chance.random() < (0.2 if tripped else 0.003)

        for name, value in writes.items():
            memory[name].value = value
        memory["Sim.TruePV"].value = 200.0 if tripped else 50.0
        unit.scan()

        before = block.outputs
        clock.now += timedelta(seconds=SCAN_S)
        block(
            **{name: block[name] for name in block.in_outs} | {n.removeprefix("Out"): v for n, v in writes.items()},
            # An emulated plant starts at rest, so its fail position acts only once the service has had the output.
            LocalOut=FAIL_POSITION if seen["followed"] else block["Out"],
            Tripped=tripped,
            Forced=tripped,
        )

        expected = {
            name: memory[name].value for name in ("Granted", "Granted2", "Echo", "Echo2", "Out", "RemoteEnable")
        }
        expected |= {"AtLow": memory["OutAtLow"].value, "AtHigh": memory["OutAtHigh"].value}
        expected |= {"Holding": unit._block.holding, "Shed": unit._block.shed, "InLocal": unit._cards["Out"]._local}
        assert {name: block[name] for name in expected} == expected, f"they differ in scan {scan} of seed {seed}"

        granted = block["Granted"] or block["Granted2"]
        happened = {
            "followed": granted and not block["Holding"],
            "late write": granted and block["Holding"],
            "1 to 2": before["Granted"] and block["Granted2"],
            "2 to 1": before["Granted2"] and block["Granted"],
            "hold ended": before["Holding"] and block["InLocal"] and not block["Shed"],
            "latched": block["Shed"] and not block["AutoRegrant"],
            "tripped": block["Shed"] and tripped,
            "limited": granted and (block["AtLow"] or block["AtHigh"]),
        }
        seen.update({name: int(value) for name, value in happened.items()})
    return seen


def test_it_does_what_the_emulated_plc_does_in_every_scan(units):
    seen = Counter()
    for seed in SEEDS:
        seen.update(compare(units, seed))
    assert min(seen.values()) >= 5, seen


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("Watchdog + T#1ms", "Watchdog"),
        ("<= LATE_BEATS", "< LATE_BEATS"),
        ("65536 + ", ""),
        ("HoldBeats   : INT := 3", "HoldBeats   : INT := 4"),
        ("Eligible2 AND (BeatsHeld2 < HoldBeats)", "Eligible2 AND (BeatsHeld2 < 3)"),
        ("Echo2 := Heartbeat2", "Echo2 := Heartbeat"),
        (" AND (Owner <> 1)", ""),
        (" AND (NOT Granted);", ";"),
        ("0.0001", "0.0002"),
        ("Shed AND (NOT AutoRegrant)", "Shed"),
    ],
)
def test_the_comparison_catches_a_mistake(right, wrong):
    assert SOURCE.count(right) == 1
    mutant = parse(SOURCE.replace(right, wrong))
    with pytest.raises(AssertionError, match="they differ"):
        [compare(mutant, seed) for seed in SEEDS]


def test_a_heartbeat_that_was_retained_over_a_restart_is_no_sign_of_life(units):
    block = Instance(units, "BumplessHandshake", Clock())
    for heartbeat, granted in ((77, False), (77, False), (78, True)):
        block(Heartbeat=heartbeat, Request=True, RemoteOut=50.0, LocalOut=50.0, RemoteEnable=True, Out=50.0)
        assert block["Granted"] is granted


@pytest.mark.parametrize("suffix", CHANNELS)
@pytest.mark.parametrize("nonsense", [math.nan, math.inf, -math.inf])
def test_a_command_that_is_not_finite_never_matches_and_never_passes(units, suffix, nonsense):
    block = Instance(units, "BumplessHandshake", Clock())
    block(RemoteEnable=True, Out=50.0, LocalOut=50.0)
    story = [(nonsense, False, 50.0), (50.0, True, 50.0), (51.0, True, 51.0), (nonsense, True, 51.0)]
    for heartbeat, (command, granted, out) in enumerate(story, 1):
        written = {f"Heartbeat{suffix}": heartbeat, f"Request{suffix}": True, f"RemoteOut{suffix}": command}
        block(**written, RemoteEnable=True, Out=block["Out"])
        assert (block[f"Granted{suffix}"], block["Out"]) == (granted, out)


def test_an_arbiter_that_is_not_told_how_long_to_hold_holds_for_three_heartbeats(units):
    arbiter, holding = Instance(units, "BumplessArbiter", Clock()), []
    for heartbeat in range(6):
        arbiter(Permitted=True, Watchdog=timedelta(seconds=5), Heartbeat=heartbeat, Request=True, Matched=False)
        holding.append(arbiter["Holding"])
    assert holding == [False, True, True, True, False, False]


class Piecemeal:
    """The block behind a server that applies a write's items in a given order, with a scan after each."""

    def __init__(self, units, order, left_behind):
        self.block, self._order = Instance(units, "BumplessHandshake", Clock()), order
        self.block(RemoteEnable=True, Out=50.0, LocalOut=50.0, **left_behind)

    def write(self, heartbeat, command, request=True):
        """Return each value that the output has on the way. Local control raises it by 1 in each scan."""
        block, items, outputs = self.block, {"Heartbeat": heartbeat, "Request": request, "RemoteOut": command}, []
        for name in self._order:
            block(**{name: items[name]}, RemoteEnable=True, Out=block["Out"], LocalOut=block["Out"] + 1)
            outputs.append(block["Out"])
        return outputs


ORDERS = list(itertools.permutations(["RemoteOut", "Request", "Heartbeat"]))


@pytest.mark.parametrize("order", ORDERS, ids="-".join)
@pytest.mark.parametrize("stale_request", [False, True])
def test_no_order_of_a_writes_items_bumps_the_output(units, order, stale_request):
    plc = Piecemeal(units, order, {"Request": stale_request, "RemoteOut": 90.0})
    *before, held = plc.write(1, 50.0)
    assert set(before) | {held} <= {50.0, 51.0, 52.0}, "only local control has moved it, never the stale command"
    assert plc.write(2, held) == [held] * 3
    assert plc.block["Granted"]

    outputs = plc.write(3, 60.0)
    assert set(outputs) <= {held, 60.0}
    assert (outputs[-1], plc.block["Echo"]) == (60.0, 3)

    assert set(plc.write(4, 60.0, request=False)) <= {60.0, 61.0, 62.0, 63.0}
    assert plc.block["InLocal"]


@pytest.mark.parametrize("order", ORDERS, ids="-".join)
def test_in_any_order_a_late_write_acts_at_most_until_the_next_one(units, order):
    plc = Piecemeal(units, order, {"Request": True, "RemoteOut": 50.0})
    for heartbeat, command in enumerate([plc.write(1, 50.0)[-1], 55.0, 60.0], 2):
        plc.write(heartbeat, command)
    seen_in_time = order.index("Heartbeat") < order.index("RemoteOut")
    assert plc.write(3, 55.0)[-1] == (60.0 if seen_in_time else 55.0)
    assert plc.write(5, 61.0)[-1] == 61.0


def test_the_example_hands_over_and_takes_back_without_a_bump(units):
    clock = Clock()
    program = Instance(units | parse((FOLDER / "Example.st").read_text()), "TIC101", clock)

    def scans(count, **variables):
        for name, value in variables.items():
            program[name] = value
        for _ in range(count):
            clock.now += timedelta(milliseconds=100)
            program()
        return program["Granted"], program["Out"]

    # A steady error of 10 moves a PI controller with gain 1 and 25 s by 0.04 in each scan. The first scan tracks.
    assert scans(11, PV=40.0, Out=30.0, RemoteEnable=True) == (False, pytest.approx(30.4))
    assert scans(10, Heartbeat=1, Request=True, RemoteOut=30.0) == (False, pytest.approx(30.4))
    assert scans(10, Heartbeat=2, RemoteOut=program["Out"]) == (True, pytest.approx(30.4))
    assert scans(51, Heartbeat=3, RemoteOut=70.0) == (True, 70.0)
    assert program["Echo"] == 3
    assert scans(1) == (False, 70.0)
    assert scans(10) == (False, pytest.approx(70.4))
    assert scans(1, Interlock=True) == (False, 0.0)
