"""Loops with restless loads, worn valves and imperfect sensors, and fixed controllers to measure a tuner against.

A loop is described and scored in samples and in percent of span. Whatever a controller sees or is given, a `Tuning`
included, is in the loop's engineering units and in seconds, and so are the arrays of a `Record`.
"""

from benchmarks.realistic.catalogue import LOOPS
from benchmarks.realistic.fixed_pid import Tuning, run_fixed
from benchmarks.realistic.loop import Loop
from benchmarks.realistic.record import Record, Scores
from benchmarks.realistic.rivals import rival_scores, rival_tuning
from benchmarks.realistic.runs import Run, build, recommendation, run
from benchmarks.realistic.sensitivity import sensitivity_peak
from benchmarks.realistic.shadow import watch
from benchmarks.realistic.timeline import SAMPLES, SCORED_FROM

__all__ = [
    "LOOPS",
    "SAMPLES",
    "SCORED_FROM",
    "Loop",
    "Record",
    "Run",
    "Scores",
    "Tuning",
    "build",
    "recommendation",
    "rival_scores",
    "rival_tuning",
    "run",
    "run_fixed",
    "sensitivity_peak",
    "watch",
]
