"""A column of times as seconds that pass evenly, whatever the clock on the wall did."""

import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from bumpless.common.arrays import Array
from bumpless.common.errors import InputError
from bumpless.trends.columns import Column
from bumpless.trends.dates import ORDERS, day_number
from bumpless.trends.delimited import Kind
from bumpless.trends.numbers import NumberReader
from bumpless.trends.options import Cells, TrendOptions

if TYPE_CHECKING:
    import polars as pl

HOUR_S, DAY_S = 3600.0, 86400.0

_UNITS = {
    "ms": (0.001, "ms|msecs?|millis|milliseconds?"),
    "s": (1.0, "s|secs?|seconds?|sek|sekunden"),
    "min": (60.0, "mins?|minutes?|minuten"),
    "h": (HOUR_S, "h|hrs?|hours?|std|stunden"),
    "d": (DAY_S, "d|days?|tage"),
}
_TIME_NAME = re.compile(
    r"(?i)(.*[ _.])?(time|timestamp|datetime|date|elapsed|epoch|zeit|zeitstempel|temps|tiempo|tempo|tijd|时间|время)"
    r"([ _/].*)?|(?-i:t)([ _/](m?s|sec|min|h))?|seconds|secs?|minutes|hours"
)
_CLOCK = r"([0-9]+):([0-9]{2})(?::([0-9]{2}))?(?:[.,:]([0-9]+))?"
_SUMMER_ZONES = r"\b(CEST|MESZ|EEST|WEST|BST|[ECMP]DT|A[EC]DT|NZDT)\b"
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def is_named_as_time(column: Column) -> bool:
    return bool(_TIME_NAME.fullmatch(column.name))


def read_times(column: Column, cells: Cells, numbers: NumberReader, options: TrendOptions, notes: list[str]) -> Array:
    """Return each row's time in seconds from any origin, or NaN if it has none."""
    if column.kind is not Kind.MOMENT:
        digits = cells.text.str.contains(r"^(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d$")
        if digits.sum() <= len(digits) / 2:
            values = numbers.read(cells)
            return values * _unit_s(column, values[~np.isnan(values)], options, notes)
    return _moments(cells, options, notes)


def _unit_s(column: Column, values: Array, options: TrendOptions, notes: list[str]) -> float:
    if options.time_unit or len(values) < 2:
        return _UNITS[options.time_unit or "s"][0]
    said = column.unit or re.split(r"[ _/]", column.name)[-1]
    for length_s, spellings in _UNITS.values():
        if re.fullmatch(spellings, said.strip(". "), re.IGNORECASE):
            return length_s
    start, step = values.min(), np.median(abs(np.diff(values)))
    length_s, meaning = 1.0, "seconds"
    if 30_000 < start < 70_000 and step < 0.045:
        length_s, meaning = DAY_S, "a spreadsheet's days"
    for scale, name in ((1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")):
        if 5e8 < start * scale < 5e9:
            length_s, meaning = scale, f"{name} since 1970"
    notes.append(f"Took {column.name} to be the time in {meaning}. If it is not, give --time-unit, --time or --period.")
    return length_s


def _moments(cells: Cells, options: TrendOptions, notes: list[str]) -> Array:
    text = cells.text
    if not text.str.contains(r"\d:\d\d(:|$|[\s.,])").any() or text.head(100).str.contains(r"T\d{6}").any():
        text = text.str.replace(r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)|( )(\d\d?)\.(\d\d)\.(\d\d)", "$1 $2$6:$3$7:$4$8")
    # Cutting the clock out leaves a date and a zone, of which a file has few.
    around = text.str.replace(_CLOCK, "@").str.split_exact("@", 1).struct.unnest().fill_null("")
    before, after = around.to_series(0), around.to_series(1)
    clock_s = _clock_s(text, after, notes)
    dated = before.str.contains(r"\d").to_numpy()
    if after.str.contains(r"^\s+\d+[-/.]\w+[-/.]\d+").any():  # the date follows the time
        before, after, dated = after, before, np.ones_like(dated)
    if dated.mean() < 0.5:
        return _past_midnight(clock_s) if np.nanmax(clock_s, initial=0) < DAY_S else clock_s
    # Some programs write midnight as the bare date.
    clock_s = np.where(text.str.contains(":", literal=True).to_numpy(), clock_s, 0.0)
    local = _with_dates(cells, before, clock_s, options, notes)
    offsets = {each: _offset_s(each) for each in after.unique()}
    if any(offset is not None for offset in offsets.values()):
        return local - _looked_up(after, {each: offset or 0.0 for each, offset in offsets.items()})
    known = ~np.isnan(local)
    if known.sum() > 1:
        order = np.flatnonzero(known)[:: -1 if np.median(np.diff(local[known])) < 0 else 1]
        ordered = Cells(cells.text.gather(order), cells.lines[order])
        zone = options.time_zone
        local[order] = _in_zone(local[order], ordered, zone) if zone else _unshifted(local[order], ordered, notes)
    return local


def _clock_s(text: "pl.Series", after: "pl.Series", notes: list[str]) -> Array:
    fields = text.str.extract_groups(_CLOCK).struct.unnest()
    hours, minutes, seconds = (fields.to_series(place).cast(float).to_numpy() for place in range(3))
    fraction = np.nan_to_num(("0." + fields.to_series(3)).cast(float).to_numpy())
    if np.isnan(seconds).all() and fields.to_series(3).is_not_null().any():
        notes.append("Took the times to be minutes and seconds, with no hours.")
        return _past_midnight(60 * hours + minutes + fraction, HOUR_S)
    if np.isnan(seconds).all() and not np.isnan(hours).all():
        notes.append("Took the times to be hours and minutes. If they are not, give --period.")
    half = after.str.extract(r"(?i)^\s*([ap])\.?\s?m\b").str.to_lowercase().fill_null("")
    hours = np.where((half != "").to_numpy(), hours % 12 + 12 * (half == "p").to_numpy(), hours)
    seconds = np.nan_to_num(seconds)
    return np.where((minutes < 60) & (seconds <= 60), HOUR_S * hours + 60 * minutes + seconds + fraction, np.nan)


def _past_midnight(clock_s: Array, turn_s: float = DAY_S) -> Array:
    known, clock_s = ~np.isnan(clock_s), clock_s.copy()
    clock_s[known] = np.unwrap(clock_s[known], period=turn_s)
    return clock_s


def _with_dates(cells: Cells, dates: "pl.Series", clock_s: Array, options: TrendOptions, notes: list[str]) -> Array:
    given, spellings = options.date_order, dates.unique().to_list()
    days = {
        order: {each: day_number(each, order, insist=bool(given)) for each in spellings}
        for order in ([given] if given else ORDERS)
    }
    readings = {order: DAY_S * _looked_up(dates, numbers) + clock_s for order, numbers in days.items()}
    unread = {order: np.isnan(times) for order, times in readings.items()}
    best = min(unread, key=lambda order: unread[order].sum())
    # A row that only another order can read is no stray text, so it must not be dropped as such.
    others = [
        each for each, day in days[best].items() if day is None and any(day_number(each, order) for order in ORDERS)
    ]
    if others:
        cited = cells.cite(dates.is_in(others).to_numpy())
        raise InputError(f"{cited} is no date in the order {best}. Give another --date-order, or mend the date.")
    known = ~unread[best]
    steps = {order: np.diff(times[known]) for order, times in readings.items() if not unread[order][known].any()}
    if all(np.allclose(each, steps[best], rtol=0, atol=1e-3) for each in steps.values()) and not (
        options.time_zone and len({readings[order][known][:1].sum() for order in steps}) > 1
    ):
        return readings[best]
    smooth = [order for order, each in steps.items() if abs(each).max() < DAY_S / 2]
    if len(smooth) != 1:
        raise InputError(
            f"In {cells.cite(known)}, the day cannot be told from the month. "
            f"Give {' or '.join(f'--date-order {order}' for order in steps)}."
        )
    notes.append(f"Read the dates as {smooth[0]}, the one order in which the rows run on past midnight.")
    return readings[smooth[0]]


def _looked_up(keys: "pl.Series", table: "dict[str, int | None] | dict[str, float]") -> Array:
    values = [np.nan if value is None else float(value) for value in table.values()]
    return keys.replace_strict(list(table), values).to_numpy()


def _offset_s(zone: str) -> float | None:
    """Only changes of the offset matter, so a zone's name need only say whether it is summer."""
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?\b", zone):
        return (HOUR_S * int(offset[2]) + 60 * int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)
    if re.search(_SUMMER_ZONES, zone):
        return HOUR_S
    return 0.0 if re.search(r"\b(Z|UTC|GMT)\b", zone) else None


def _in_zone(local: Array, cells: Cells, zone: str) -> Array:
    import polars as pl

    try:
        ZoneInfo(zone)
        clock = pl.Series((local * 1e6).round().astype("datetime64[us]"))
        first, second = (
            clock.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.epoch("us").to_numpy() / 1e6
            for which in ("earliest", "latest")
        )
    except (ZoneInfoNotFoundError, ValueError, OSError, pl.exceptions.PolarsError):
        raise InputError(f"--time-zone {zone} is not known. Give one such as Europe/Berlin or UTC.") from None
    if np.isnan(first).any():
        raise InputError(f"{cells.cite(np.isnan(first))} never happened in {zone}. Give another --time-zone.")
    # Within a repeated hour, the rows after the clock steps back belong to its second pass.
    steps_back = np.cumsum(np.diff(local, prepend=-np.inf) <= 0)
    again = steps_back > np.maximum.accumulate(np.where(first == second, steps_back, 0))
    return np.asarray(np.where(again, second, first))


def _unshifted(local: Array, cells: Cells, notes: list[str]) -> Array:
    """Undo each jump of one hour that falls when clocks are changed: early on a Sunday in spring or autumn."""
    steps, shifts = np.diff(local), np.zeros(len(local))
    usual_s = float(np.median(steps))
    slack_s = max(2 * usual_s, 60.0)
    if slack_s > HOUR_S / 2:
        return local
    for index in np.flatnonzero(abs(abs(steps - usual_s) - HOUR_S) <= slack_s).tolist():
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=local[index] + slack_s + usual_s)
        on_the_hour = 60 * moment.minute + moment.second <= 2 * (slack_s + usual_s)
        if on_the_hour and moment.hour <= 4 and moment.weekday() == 6 and moment.month in _CHANGE_MONTHS:
            shifts[index + 1] = np.copysign(HOUR_S, steps[index])
            notes.append(
                f"Took the jump of one hour at {cells.cite(index + 1)} to be a daylight-saving change. "
                "If it is not, give --time-zone."
            )
    return np.asarray(local - np.cumsum(shifts))
