"""Setpoint changes at set times."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Protocol, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, field_validator, model_validator

from bumpless.common.settings import NonNegative, SettingError, Settings

_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")


class ScheduleConfig(Settings):
    setpoint: float = Field(description="the new setpoint")
    measurement: str = "pv"
    ramp_s: NonNegative = 0.0
    cron: str | None = None
    at: datetime | None = None
    timezone: str | None = None

    @field_validator("at", mode="before")
    @classmethod
    def _is_a_moment(cls, value: object) -> datetime:
        try:
            return value if isinstance(value, datetime) else datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError("must be a date and a time, such as 2027-01-31T06:00:00") from None

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError('must be the name of a time zone, such as "Europe/Berlin" or "UTC"') from None
        return name

    @model_validator(mode="after")
    def _names_its_time(self) -> Self:
        if (self.cron is None) == (self.at is None):
            raise SettingError("cron", 'give either cron, such as "0 6 * * mon-fri", or at')
        if self.timezone is None and not (self.at and self.at.tzinfo):
            raise SettingError("timezone", 'is missing: a time means nothing without a zone, such as "Europe/Berlin"')
        try:
            self.trigger()
        except ValueError as error:
            raise SettingError("cron", f"must be minute, hour, day, month and weekday: {error}") from None
        return self

    def trigger(self) -> "Trigger":
        zone = ZoneInfo(self.timezone) if self.timezone else UTC
        if self.at is None:
            return Cron(_expression(self.cron or ""), zone)
        moment = self.at if self.at.tzinfo else self.at.replace(tzinfo=zone)
        return Once(moment.timestamp())


class Trigger(Protocol):
    def next_after(self, time: float) -> float:
        """Return the first Unix time after `time` at which it fires, or infinity if there is none."""


@dataclass(frozen=True)
class Once:
    at: float

    def next_after(self, time: float) -> float:
        return self.at if self.at > time else math.inf


@dataclass(frozen=True)
class Cron:
    expression: str
    zone: tzinfo

    def next_after(self, time: float) -> float:
        try:
            firings = CronSim(self.expression, datetime.fromtimestamp(time, self.zone))
        except CronSimError:  # each field is valid, so it names a day that no month has, such as 30 February
            return math.inf
        # In the hour that repeats when summer time ends, cronsim may begin with a time in the first pass.
        return next((each.timestamp() for each in firings if each.timestamp() > time), math.inf)


def _expression(cron: str) -> str:
    """Check the five fields, and spell them as cronsim does.

    >>> _expression("0 6 last,*/10 jan-mar fri-sun")
    '0 6 */10,L jan-mar 5-7'
    """
    fields = cron.lower().split()
    if len(fields) != 5:
        raise ValueError(f"five fields, not {len(fields)}")
    minute, hour, day, month, weekday = fields
    # A star in a day field means that both day fields must match. cronsim looks for it only at the front.
    day = ",".join(sorted(_day(part) for part in day.split(",")))
    weekday = ",".join(sorted(_weekday(part) for part in weekday.split(",")))
    month = ",".join(_month(part) for part in month.split(","))
    try:
        CronSim(f"{minute} {hour} * {month} {weekday}", datetime.min)
        CronSim(f"* * {day} * *", datetime.min)
    except CronSimError as error:
        raise ValueError(str(error).lower()) from None
    return f"{minute} {hour} {day} {month} {weekday}"


def _day(part: str) -> str:
    return "L" if part.startswith("last") else part


def _month(part: str) -> str:
    """A step after the name of a month has never had an effect here, and files may rely on that."""
    names = re.match(r"[a-z]+(-[a-z]+)?", part)
    return names[0] if names else part


def _weekday(part: str) -> str:
    """Number the days. Both 0 and 7 are Sunday, so a range may end with either."""
    numbered = re.sub("|".join(_WEEKDAYS), lambda name: str(_WEEKDAYS.index(name[0])), part)
    numbered = re.sub(r"^([1-7])-0", r"\1-7", numbered)
    match = re.fullmatch(r"(?:\*|([0-7])(?:-([0-7]))?)(?:/[1-7])?", numbered)
    if not match:
        raise ValueError(f"{part!r} is no weekday")
    if match[2] and match[2] < match[1]:
        raise ValueError(f"{part!r} runs backwards")
    return numbered
