"""How often `identify`'s 95 % intervals hold the truth, and how often it refuses what it should.

python benchmarks/identify_coverage.py [RUNS]
"""

import sys

import numpy as np
from scipy.signal import lfilter

from bumpless.identification.suitability import UnsuitableError
from bumpless.trends.reader import TrendFile
from bumpless.tuning.from_trend import identify

ROWS = 600


def disturbance(kind, random):
    white = random.normal(size=ROWS)
    return {
        "white": 0.3 * white,
        "coloured": 0.1 * random.normal(size=ROWS) + lfilter([0.15], [1, -0.95], white),
        "drift": 0.1 * random.normal(size=ROWS) + 0.06 * white.cumsum(),
        "ramp": 0.2 * white + np.linspace(0, 2, ROWS),
        "smooth": 0.1 * random.normal(size=ROWS) + lfilter([2e-4], np.poly([0.995, 0.96, 0.95]), white),
        "cycle": 0.1 * white + 0.5 * np.sin(np.arange(ROWS) / random.uniform(5, 15)),
    }[kind]


def record(test, noise, random):
    """Return a first-order process's true gain, lag and dead time, and a record of it at one row a second."""
    gain, lag_s, delay = random.uniform(0.7, 2), random.uniform(15, 60), int(random.integers(3, 20))
    kept = np.exp(-1 / lag_s)
    steps = np.repeat([0, 1, 1, 1, 1, 1] if test == "one step" else [0, 1, 0, -1, 1, 0], ROWS // 6)
    wanted = 0 * steps if test == "feedback only" else 5.0 * steps
    inputs, outputs, state, integral = np.zeros(ROWS), np.zeros(ROWS), 0.0, 0.0
    for row in range(ROWS):
        outputs[row] = state * (test != "no response") + noise[row]
        inputs[row] = wanted[row]
        if test in ("setpoint steps", "feedback only"):
            error = wanted[row] - outputs[row]
            integral += error / lag_s
            inputs[row] = lag_s / (gain * (2 * delay + 10)) * (error + integral)
        state = kept * state + (1 - kept) * gain * (inputs[row - delay] if row >= delay else 0)
    names = {"input": "OP", "output": "PV"}
    trend = TrendFile(1.0, {"input": 50 + inputs, "output": 50 + outputs}, names, dict.fromkeys(names, "%"), [])
    return (gain, lag_s, delay), trend


def main(runs):
    print("test            noise     refused  covered: gain  lag  dead time   median error of gain")
    for test in ("one step", "four steps", "setpoint steps", "feedback only", "no response"):
        for kind in ("white", "coloured", "drift", "ramp", "smooth", "cycle"):
            covered, errors = [], []
            for seed in range(runs):
                random = np.random.default_rng([seed, *(test + kind).encode()])
                truth, trend = record(test, disturbance(kind, random), random)
                try:
                    found = identify(trend).description
                except UnsuitableError:
                    continue
                covered.append([each.low <= true <= each.high for each, true in zip(found, truth, strict=True)])
                errors.append(abs(found.gain.value / truth[0] - 1))
            shares = "  ".join(f"{share:4.0%}" for share in np.mean(covered, axis=0)) if covered else ""
            error = f"{np.median(errors):.1%}" if errors else ""
            print(f"{test:15} {kind:9} {runs - len(errors):3}/{runs:<12} {shares:25} {error}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 15)
