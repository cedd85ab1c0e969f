"""The loops. After a change to one, recompute its rivals."""

from dataclasses import replace

from benchmarks.realistic.loads import Cycle, Planned, Plateaus, Slugs, Wander
from benchmarks.realistic.loop import Hints, Loop
from benchmarks.realistic.parts import (
    Backlash,
    EqualPercentage,
    Feed,
    FeedLoad,
    Process,
    Sensor,
    Spikes,
    Stiction,
    Titration,
    Valve,
)
from benchmarks.realistic.timeline import SAMPLES, SCORED_FROM, Profile
from bumpless.control import Signal

# One setpoint, and loads that never rest

_FLOW = Loop(
    "flow",
    Process(gain=0.85, lags=(4.0, 1.2), dead_time=2),
    loads=(Wander(deviation=2.6, memory=130),),
    sensor=Sensor(noise=0.5),
    hints=Hints(test_step=6, test_band=11, response_time=7),
    valve=Valve(start=58),
    setpoint=Profile.constant(62),
    pv=Signal("pv", "m3/h", 0.0, 240.0),
    period_s=0.5,
)
_PRESSURE = Loop(
    "pressure",  # on a vent valve
    Process(gain=-1.9, lags=(32, 2.5), dead_time=3),
    loads=(Wander(deviation=1.6, memory=240),),
    sensor=Sensor(noise=0.12),
    hints=Hints(test_step=4, test_band=9, response_time=28),
    valve=Valve(start=38),
    setpoint=Profile.constant(65),
    pv=Signal("pv", "bar", 0.0, 16.0),
)
_TEMPERATURE = Loop(
    "temperature",
    Process(gain=1.35, lags=(95, 9), dead_time=7),
    loads=(Wander(deviation=1.4, memory=430), Planned(Profile.ramps({0: 0, SAMPLES: -12}))),
    sensor=Sensor(noise=0.04),
    hints=Hints(test_step=6, test_band=7, response_time=90),
    valve=Valve(start=42),
    setpoint=Profile.constant(56),
    pv=Signal("pv", "degC", 100.0, 350.0),
    period_s=5.0,
)
_LEVEL = Loop(
    "level",  # on the inflow, and out of balance from the start
    Process(gain=0.013, lags=(5.5,), dead_time=3, integrating=True),
    loads=(Wander(deviation=1.7, memory=340), Planned(Profile.constant(-2.4))),
    sensor=Sensor(noise=0.2),
    hints=Hints(test_step=7, test_band=13, response_time=35),
    valve=Valve(start=44),
    setpoint=Profile.constant(55),
    pv=Signal("pv", "m", 0.0, 4.0),
    period_s=2.0,
)
_SURGE_DRUM = Loop(
    "surge_drum",  # on the outflow, with batches dumped into it
    Process(gain=-0.0075, lags=(3.0,), dead_time=3, integrating=True),
    loads=(Wander(deviation=1.8, memory=260), Slugs(sizes=(-33, -17), spacings=(340, 680), length=50)),
    sensor=Sensor(noise=0.3),
    hints=Hints(test_step=9, test_band=18, response_time=50),
    valve=Valve(start=46),
    setpoint=Profile.constant(45),
    averaging_band=22,
    pv=Signal("pv", "mm", 0.0, 2500.0),
    period_s=3.0,
)
_DRUM_LEVEL = Loop(
    "drum_level",  # cold feedwater first shrinks the level
    Process(gain=0.0105, lags=(9.0,), dead_time=3, lead=-12, integrating=True),
    loads=(Wander(deviation=1.7, memory=460),),
    sensor=Sensor(noise=0.24),
    hints=Hints(test_step=7, test_band=14, response_time=45),
    valve=Valve(start=63),
    pv=Signal("pv", "mm", -300.0, 300.0),
    op=Signal("op", "t/h", 0.0, 180.0),
)
_DEAD_TIME = Loop(
    "dead_time",  # the moisture of a sheet, read far from the dryer
    Process(gain=-0.8, lags=(6.5,), dead_time=34),
    loads=(Wander(deviation=2.7, memory=520),),
    sensor=Sensor(noise=0.16),
    hints=Hints(test_step=7, test_band=11, response_time=45),
    setpoint=Profile.constant(40),
    pv=Signal("pv", "% water", 0.0, 20.0),
    op=Signal("op", "kPa", 100.0, 600.0),
    period_s=2.0,
)
_PERIODIC_LOAD = Loop(
    "periodic_load",  # too quick to be rejected, and slow enough to be amplified
    Process(gain=1.45, lags=(21, 5), dead_time=8),
    loads=(Wander(deviation=1.2, memory=350), Cycle(amplitude=2.1, period=72)),
    sensor=Sensor(noise=0.13),
    hints=Hints(test_step=5, test_band=12, response_time=30),
)
_SATURATION = Loop(
    "saturation",  # a cooler whose valve is too small, once for a load and once for a setpoint
    Process(gain=-1.15, lags=(26, 6), dead_time=3),
    loads=(Wander(deviation=1.3, memory=330), Planned(Profile.ramps({2650: 0, 2720: -28, 3110: -28, 3130: 0}))),
    sensor=Sensor(noise=0.12),
    hints=Hints(test_step=5, test_band=11, response_time=32),
    valve=Valve(start=76),
    setpoint=Profile.steps(60, {1550: 56, 1800: 27, 2130: 60, 3600: 54}),
    pv=Signal("pv", "degC", -20.0, 60.0),
)

# Worn valves and imperfect sensors

_STICKING_VALVE = Loop(
    "sticking_valve",
    Process(gain=-1.4, lags=(17, 4), dead_time=2),
    loads=(Wander(deviation=2.3, memory=420),),
    sensor=Sensor(noise=0.12),
    hints=Hints(test_step=6, test_band=13, response_time=20),
    valve=Valve(start=55, wear=Stiction(static=1.7, dynamic=0.7)),
)
_BACKLASH = Loop(
    "backlash",
    Process(gain=0.95, lags=(24, 2.5), dead_time=4),
    loads=(Wander(deviation=1.8, memory=360),),
    sensor=Sensor(noise=0.11),
    hints=Hints(test_step=7, test_band=11, response_time=30),
    valve=Valve(start=47, wear=Backlash(play=2.6)),
    setpoint=Profile.steps(44, {1530: 38, 2100: 41, 2790: 49, 3420: 44}),
    pv=Signal("pv", "kPa", 0.0, 600.0),
)
_SMOOTHED_NOISE = Loop(
    "smoothed_noise",
    Process(gain=-1.25, lags=(34, 5), dead_time=4),
    loads=(Wander(deviation=1.9, memory=340),),
    sensor=Sensor(noise=0.42, smoothing=(5.5,)),
    hints=Hints(test_step=6, test_band=11, response_time=50),
    pv=Signal("pv", "kg/m3", 900.0, 1300.0),
    period_s=2.0,
)
_SPIKES = Loop(
    "spikes",
    Process(gain=1.7, lags=(36, 3.5), dead_time=4),
    loads=(Wander(deviation=1.3, memory=450),),
    sensor=Sensor(noise=0.13, spikes=Spikes(share=0.006, sizes=(4, 24))),
    hints=Hints(test_step=4, test_band=9, response_time=35),
    setpoint=Profile.constant(42),
    pv=Signal("pv", "uS/cm", 0.0, 2000.0),
)

# Processes that change, and one that is as plain as can be

_GAIN_JUMP = Loop(
    "gain_jump",
    Process(gain=-0.9, lags=(29, 3), dead_time=6, gain_factor=Profile.steps(1.0, {2380: 3.5})),
    loads=(Wander(deviation=1.7, memory=360),),
    sensor=Sensor(noise=0.08),
    hints=Hints(test_step=6, test_band=9, response_time=40),
)
_GAIN_JUMP_STEPPED = replace(
    _GAIN_JUMP,
    name="gain_jump_stepped",
    setpoint=Profile.steps(50, {1480: 46, 1790: 50, 2120: 56, 2560: 50, 2900: 44, 3250: 50, 3630: 54}),
)
_FOULING = Loop(
    "fouling",
    Process(gain=2.1, lags=(21, 5), dead_time=4, gain_factor=Profile.ramps({1500: 1.0, 2250: 0.3})),
    loads=(Wander(deviation=1.2, memory=470),),
    sensor=Sensor(noise=0.09),
    hints=Hints(test_step=4, test_band=11, response_time=25),
    pv=Signal("pv", "degC", 20.0, 140.0),
    period_s=10.0,
)
_TEXTBOOK = Loop(
    "textbook",
    Process(gain=1.3, lags=(16, 6), dead_time=6),
    loads=(Planned(Profile.steps(0, {1900: -4, 2140: 0, 2900: 6, 3130: 0, 3780: -5})),),
    sensor=Sensor(noise=0.04),
    hints=Hints(test_step=5, test_band=10, response_time=26),
    setpoint=Profile.steps(50, {1450: 56, 1680: 50, 2400: 46, 2650: 50, 3350: 55, 3570: 50}),
)

# Gains that depend on where the loop is

_EQUAL_PERCENTAGE = Loop(
    "equal_percentage",
    Process(gain=1.1, lags=(3.6, 1.3), dead_time=2),
    loads=(Wander(deviation=0.9, memory=140),),
    sensor=Sensor(noise=0.2, noise_growth=0.005),
    hints=Hints(test_step=5, test_band=11, response_time=6),
    valve=Valve(start=64, curve=EqualPercentage(rangeability=35)),
    setpoint=Profile.steps(
        30.6, {1460: 18, 1720: 13, 1990: 40, 2250: 68, 2540: 84, 2800: 40, 3070: 13, 3350: 68, 3660: 18}
    ),
    pv=Signal("pv", "kg/h", 0.0, 5000.0),
    period_s=0.25,
)
_TITRATION = Loop(
    "titration",  # acid is dosed, and the gain at neutral is six times that at the start
    Process(gain=-5.0, lags=(26, 3), dead_time=6, curve=Titration(neutral=50, width=7)),
    loads=(Wander(deviation=0.7, memory=450),),
    sensor=Sensor(noise=0.12),
    hints=Hints(test_step=3.5, test_band=9, response_time=30),
    valve=Valve(start=40),
    setpoint=Profile.steps(67, {1560: 58, 1880: 50, 2600: 41, 2920: 32, 3240: 58, 3560: 50}),
    pv=Signal("pv", "pH", 0.0, 14.0),
    op=Signal("op", "l/h", 0.0, 40.0),
    period_s=2.0,
)


def _campaigns(loop: Loop, levels: tuple[float, float], trim: float) -> Loop:
    """Return a loop that works at two levels in turn from the start of scoring, with small setpoint steps at each."""
    changes = {}
    for visit in range(4):
        level, start = levels[visit % 2], SCORED_FROM + 650 * visit
        changes |= {start + 130 * step: level + trim * (step % 2) for step in range(5)}
    first = loop.setpoint.corners[0][1]
    return replace(loop, name=f"{loop.name}_campaigns", setpoint=Profile.steps(first, changes))


_EQUAL_PERCENTAGE_CAMPAIGNS = _campaigns(_EQUAL_PERCENTAGE, (76.0, 13.0), 4.0)
_TITRATION_CAMPAIGNS = _campaigns(_TITRATION, (48.5, 67.0), 3.0)
_EXCHANGER = Loop(
    "exchanger",
    Process(
        gain=1.2,
        lags=(24, 4),
        dead_time=7,
        throughput=Profile.ramps({1520: 1.0, 1760: 1.25, 2200: 1.25, 2680: 0.5, 3300: 0.5, 3640: 0.9}),
    ),
    loads=(Wander(deviation=1.0, memory=360),),
    sensor=Sensor(noise=0.07),
    hints=Hints(test_step=5, test_band=11, response_time=35),
    valve=Valve(start=45),
    setpoint=Profile.steps(55, {1980: 51, 3020: 55}),
    pv=Signal("pv", "degC", 0.0, 160.0),
    period_s=2.0,
)

# A second measurement

_MEASURED_LOAD = Loop(
    "measured_load",
    Process(gain=1.5, lags=(21, 5), dead_time=3),
    loads=(Wander(deviation=0.45, memory=350),),
    sensor=Sensor(noise=0.07),
    hints=Hints(test_step=4, test_band=10, response_time=27),
    feed=Feed(
        Signal("feed", "t/h", 0.0, 80.0),
        start=60,
        noise=0.06,
        load=FeedLoad(
            Plateaus(reach=7, lengths=(110, 210), scale=Profile.ramps({900: 0.35, 1350: 1.0})),
            gain=-1.1,
            lag=30,
            dead_time=8,
        ),
    ),
    pv=Signal("pv", "degC", 50.0, 250.0),
    period_s=3.0,
)
_MEASURED_THROUGHPUT = replace(
    _EXCHANGER,
    name="measured_throughput",
    process=replace(
        _EXCHANGER.process,
        throughput=Profile.ramps(
            {1480: 1.0, 1660: 0.6, 2020: 0.6, 2260: 1.15, 2620: 1.15, 2850: 0.5, 3240: 0.5, 3480: 1.15}
        ),
    ),
    feed=Feed(Signal("feed", "m3/h", 0.0, 150.0), start=70, noise=0.07),
    schedule_by="feed",
)


def _scheduled(loop: Loop, by: str) -> Loop:
    return replace(loop, name=f"{loop.name}_scheduled", schedule_by=by, twin_of=loop.name)


LOOPS: dict[str, Loop] = {
    loop.name: loop
    for loop in (
        _FLOW,
        _PRESSURE,
        _TEMPERATURE,
        _LEVEL,
        _SURGE_DRUM,
        _DRUM_LEVEL,
        _DEAD_TIME,
        _PERIODIC_LOAD,
        _SATURATION,
        _STICKING_VALVE,
        _BACKLASH,
        _SMOOTHED_NOISE,
        _SPIKES,
        _GAIN_JUMP,
        _GAIN_JUMP_STEPPED,
        _FOULING,
        _TEXTBOOK,
        _EQUAL_PERCENTAGE,
        _scheduled(_EQUAL_PERCENTAGE, "op"),
        _EQUAL_PERCENTAGE_CAMPAIGNS,
        _scheduled(_EQUAL_PERCENTAGE_CAMPAIGNS, "op"),
        _TITRATION,
        _scheduled(_TITRATION, "sp"),
        _TITRATION_CAMPAIGNS,
        _scheduled(_TITRATION_CAMPAIGNS, "sp"),
        _EXCHANGER,
        _MEASURED_LOAD,
        _MEASURED_THROUGHPUT,
    )
}
