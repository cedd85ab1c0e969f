"""A reduction in words, as a table and as a plot."""

from collections.abc import Iterator

import numpy as np
from rich.table import Table
from rich.text import Text

from bumpless.common.plots import Curve, Figure, Panel, time_unit
from bumpless_plants.reduction.methods import Reduction
from bumpless_plants.reduction.patterns import SHAPES, fit_pattern

_MOST_MODES = 4
_MOST_RESPONSES = 3


def title(reduction: Reduction) -> str:
    subject, order = reduction.subject, len(reduction.system.a)
    return (
        f"{subject.name}: {len(subject.rest)} states to {order}, by {reduction.method} in the steps {reduction.steps}"
    )


def verdict(reduction: Reduction) -> str:
    growth = reduction.growth_per_s
    if reduction.stable:
        unit, length_s = time_unit(reduction.subject.slowest_s)
        own, plants = -1 / growth / length_s, reduction.subject.slowest_s / length_s
        return f"Stable. Its slowest time constant is {own:.4g} {unit}; the plant's is {plants:.4g} {unit}."
    faults = [f"its linear form has a pole at {growth:+.3g} 1/s"] * (growth >= 0)
    faults += ["it diverges on the test run"] * reduction.diverged
    return f"UNSTABLE, though the plant is stable: {', and '.join(faults)}. Try another order or method."


def errors(reduction: Reduction) -> Table:
    table = Table("test run", box=None, pad_edge=False)
    columns = {"plant\nmoves by": np.ptp(reduction.expected, axis=0)}
    with np.errstate(all="ignore"):
        for form, response in reduction.responses.items():
            error = abs(response - reduction.expected)
            columns |= {f"{form}:\nlargest error": error.max(axis=0), f"{form}:\nRMS": np.sqrt((error**2).mean(axis=0))}
    for heading in columns:
        table.add_column(heading, justify="right")
    for output, *cells in zip(reduction.subject.outputs, *columns.values(), strict=True):
        table.add_row(Text(output.label), *(f"{cell:.2g}" if np.isfinite(cell) else "diverged" for cell in cells))
    return table


def cautions(reduction: Reduction) -> Iterator[str]:
    """Say so if a linear form misses an output by half of all that the output moves."""
    with np.errstate(all="ignore"):
        misses = abs(reduction.responses["linear"] - reduction.expected).max(axis=0)
    if reduction.stable and (misses > np.ptp(reduction.expected, axis=0) / 2).any():
        yield "The linear form misses by much on this run. Trust it near the working point at most, and try it first."


def pattern_fits(reduction: Reduction) -> Iterator[str]:
    profile = reduction.subject.rest[: reduction.subject.equations.stages]
    for shape in SHAPES:
        parameters, fitted = fit_pattern(shape, profile)
        numbers = ", ".join(f"{each:.5g}" for each in parameters)
        yield f"The {shape} ({numbers}) fits the steady profile within {abs(fitted - profile).max():.3g}."


def figure(reduction: Reduction) -> Figure:
    subject, modes = reduction.subject, reduction.basis.back.T[:_MOST_MODES]
    states = np.arange(1, len(subject.rest) + 1)
    shapes = [Curve(f"mode {number}", states, mode / abs(mode).max()) for number, mode in enumerate(modes, 1)]
    panels = [_choice(reduction), Panel("modes, scaled to 1", shapes, "state")]
    unit, length_s = time_unit(subject.test.time_s[-1])
    time = subject.test.time_s / length_s
    for index, output in enumerate(subject.outputs[:_MOST_RESPONSES]):
        true = reduction.expected[:, index]
        # A model that diverges leaves the plot, so that the plant can still be seen.
        curves = [
            Curve(form, time, np.where(abs(each[:, index] - output.rest) <= 20 * np.ptp(true), each[:, index], np.nan))
            for form, each in reduction.responses.items()
        ]
        panels.append(Panel(output.label, [*curves, Curve("full plant", time, true, "reference")]))
    return Figure("reduction", f"{title(reduction)}\n{verdict(reduction)}", f"time in the test run ({unit})", panels)


def _choice(reduction: Reduction) -> Panel:
    """Show what the modes were chosen from."""
    values, order = reduction.singular_values, len(reduction.system.a)
    if len(values):
        numbers = np.arange(1, len(values) + 1)
        parts = {"kept": slice(order), "left out": slice(order, None)}
        curves = [Curve(label, numbers[part], values[part], "points") for label, part in parts.items()]
        return Panel("singular value", curves, "mode", log_y=bool(values.any()))
    profile = reduction.subject.rest[: reduction.subject.equations.stages]
    stages = np.arange(1, len(profile) + 1)
    fits = [Curve(shape, stages, fit_pattern(shape, profile).profile) for shape in SHAPES]
    return Panel("steady profile", [*fits, Curve("full plant", stages, profile, "reference")], "stage")
