"""Rows at any times, put in order and on an even grid."""

import numpy as np

from bumpless.common.arrays import Array, Integers
from bumpless.common.errors import InputError
from bumpless.common.rounding import significant
from bumpless.trends.options import MAX_ROWS, Cells, counted

_GAP_STEPS = 5
_MOST_REPEATED_SHARE = 0.25


def newest_first(times: Array) -> bool:
    return bool(np.sign(np.diff(times)).sum() < 0)


def in_order(times: Array, values: Array, cells: Cells, notes: list[str]) -> tuple[Array, Integers]:
    """Return rising times, and the row that each belongs to. `values` has a column for each row."""
    rows = np.arange(len(times))
    if newest_first(times):
        notes.append("The newest row comes first, so the order was reversed.")
        rows = rows[::-1]
    times = _spread(times[rows], values[:, rows], notes)
    back = np.diff(times, prepend=-np.inf) < 0
    order = np.argsort(times, kind="stable")
    repeated = np.diff(times[order], append=np.inf) == 0
    differing = repeated & (np.diff(np.nan_to_num(values[:, rows[order]]), append=0) != 0).any(axis=0)
    kept = order[~repeated]
    # Rows that are merely out of place fall back into runs. Two records of the same time interleave.
    if back.any() and (
        differing.sum() > 2 * back.sum() or (np.diff(kept) != 1).sum() > 4 * back.sum() + repeated.sum()
    ):
        raise InputError(
            f"The time goes back at {cells.cite(int(rows[back.argmax()]))}, over rows that came before. "
            "Give --time-zone if the clocks were changed, or --where to choose one of several records."
        )
    if differing.mean() > _MOST_REPEATED_SHARE:
        raise InputError(
            f"Many rows share their time, such as {cells.cite(int(rows[order[differing.argmax()]]))}. "
            "Give --period if the times are cut short, or --where to choose one of several records."
        )
    if back.any():
        notes.append(f"Sorted the rows by time, which goes back at {cells.cite(int(rows[back.argmax()]))}.")
    if repeated.any():
        first = cells.cite(int(rows[order[repeated.argmax()]]))
        notes.append(f"Dropped {counted(repeated.sum(), 'row')} whose time comes again, first {first}.")
    return times[kept], rows[kept]


def _spread(times: Array, values: Array, notes: list[str]) -> Array:
    """Give back the seconds that a spreadsheet cut off, if every minute holds the same number of rows."""
    starts = np.flatnonzero(np.diff(times)) + 1
    sizes, steps = np.diff(starts), np.diff(times[starts])
    if len(sizes) < 2 or sizes[0] < 2 or np.ptp(sizes) or np.ptp(steps) or steps[0] not in (1, 60):
        return times
    if max(starts[0], len(times) - starts[-1]) > sizes[0] or np.array_equal(
        values[:, starts[:-1]], values[:, starts[:-1] + 1]
    ):
        return times
    notes.append(f"Each time stands on {sizes[0]} rows, which were taken to be {steps[0] / sizes[0]:g} s apart.")
    return np.asarray(np.arange(len(times)) * steps[0] / sizes[0])


class Grid:
    def __init__(self, times: Array, notes: list[str]) -> None:
        """Times must rise. Rows that are close to a grid keep their values; others are resampled."""
        self._times = times = times - times[0]
        steps = np.diff(times)
        usual_s = float(np.quantile(steps, 0.5, method="lower"))
        if not times[-1] / usual_s < MAX_ROWS:
            raise InputError(
                f"At its usual step of {usual_s:g} s it spans more than the limit of {MAX_ROWS:,} rows. "
                f"Its longest gap is {steps.max():g} s. Keep the rows on one side of it, or mend the time."
            )
        single = abs(steps / usual_s - 1) < 0.5
        counts = np.maximum(1, np.rint(steps / steps[single].mean()))
        slots = np.append(0, np.cumsum(counts)).astype(np.int64)
        period_s = times[-1] / slots[-1]
        astray_s = abs(times - slots * period_s).max()
        self._slots = slots if single.mean() > 0.9 and astray_s < period_s / 2 else None
        self.period_s = significant(usual_s if self._slots is None else period_s, 6)
        self.rows = int(times[-1] / self.period_s + 1e-6 if self._slots is None else slots[-1]) + 1
        gaps = steps > _longest_step_s(steps) if self._slots is None else counts > 1
        if self._slots is None or astray_s > period_s / 100:
            verb = "resampled" if self._slots is None else "taken to be"
            spread = f"{steps.min():.4g} to {steps[~gaps].max():.4g} s"
            notes.append(f"The steps are uneven, from {spread}. The rows were {verb} {self.period_s:.4g} s apart.")
        if gaps.any():
            longest = f"the longest is {steps.max():g} s, from {times[steps.argmax()]:g} s after the start"
            notes.append(f"Left {counted(gaps.sum(), 'gap')} in time empty; {longest}.")

    def place(self, values: Array, *, held: bool) -> Array:
        if self._slots is None:
            return self.resample(values, np.arange(len(values)), held=held)
        placed = np.full(self.rows, np.nan)
        placed[self._slots] = values
        return placed

    def resample(self, values: Array, rows: Integers, *, held: bool) -> Array:
        """Fill the grid from some of the rows, by holding each value or by joining them with straight lines."""
        times, values, grid = self._times[rows], values[rows], np.arange(self.rows) * self.period_s
        hair_s = self.period_s / 1000
        before = np.maximum(np.searchsorted(times, grid + hair_s) - 1, 0)
        on_a_row = abs(grid - times[before]) <= hair_s
        filled = values[before] if held else np.where(on_a_row, values[before], np.interp(grid, times, values))
        if held and len(rows) < len(self._times):  # written only when it changes
            return np.where(grid + hair_s < times[0], np.nan, filled)
        steps = np.diff(times, append=np.inf)
        in_gap = (steps[before] > _longest_step_s(steps[:-1])) | (grid < times[0])
        return np.where(in_gap & ~on_a_row, np.nan, filled)


def _longest_step_s(steps: Array) -> float:
    """A historian that stores only changes takes long steps as a rule. A gap is a step far beyond those."""
    return _GAP_STEPS * float(np.quantile(steps, 0.9, method="lower")) if len(steps) else 0.0
