import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from bumpless.common.errors import InputError
from bumpless.config.schedules import ScheduleConfig
from tests.support.configs import loop_config

FRIDAY = datetime(2027, 1, 1, tzinfo=UTC)


def firings(count, now=FRIDAY, **keys):
    trigger, times = ScheduleConfig(setpoint=1.0, **keys).trigger(), []
    for _ in range(count):
        now = datetime.fromtimestamp(trigger.next_after(now.timestamp()), UTC)
        times.append(now)
    return times


@pytest.mark.parametrize(
    ("days", "dates"),
    [
        ("* * 0", [3, 10, 17]),
        ("* * 7", [3, 10, 17]),
        ("* * 0-0", [3, 10, 17]),
        ("* * 1", [4, 11, 18]),
        ("* * mon-fri", [1, 4, 5]),
        ("* * sat-sun", [2, 3, 9]),
        ("* * */3", [2, 3, 6]),
        ("* * 1/2", [1, 3, 4]),
        ("5 * sun", [3, 5, 10]),  # cron takes either day field when both are given
        ("2,*/7 * fri", [1, 8, 15]),  # and both when one has a star
        ("last * *", [31, 28, 31]),
        ("1,LAST feb-apr *", [1, 28, 1]),
    ],
)
def test_days_are_counted_as_cron_counts_them(days, dates):
    assert [time.day for time in firings(3, cron=f"0 6 {days}", timezone="UTC")] == dates


def test_a_time_of_day_follows_its_zone_into_summer_time():
    times = firings(2, datetime(2027, 3, 27, tzinfo=UTC), cron="0 6 * * *", timezone="Europe/Berlin")
    assert [(time.day, time.hour) for time in times] == [(27, 5), (28, 4)]


@pytest.mark.parametrize("cron", ["0 0 * * *", "30 0 * * *", "0 0 * * mon-fri", "30 2 * * *"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "America/Santiago"])
def test_a_time_of_day_comes_once_on_each_day_of_the_year(cron, zone):
    days = [day for day in range(1, 366) if cron.endswith("*") or day % 7 not in (2, 3)]  # 2 January is a Saturday
    times = firings(len(days), datetime(2026, 12, 31, 23, tzinfo=ZoneInfo(zone)), cron=cron, timezone=zone)
    assert [time.astimezone(ZoneInfo(zone)).timetuple().tm_yday for time in times] == days


def test_a_start_in_the_repeated_hour_does_not_go_back_to_its_first_pass():
    (time,) = firings(1, datetime(2027, 10, 31, 1, 10, tzinfo=UTC), cron="30 2 * * *", timezone="Europe/Berlin")
    assert time == datetime(2027, 11, 1, 1, 30, tzinfo=UTC)


def test_a_day_that_no_month_has_never_comes():
    assert ScheduleConfig(setpoint=1.0, cron="0 0 30 feb *", timezone="UTC").trigger().next_after(0) == math.inf


@pytest.mark.parametrize(
    "keys", [{"at": "2027-01-31T22:00:00+01:00"}, {"at": "2027-01-31T22:00:00", "timezone": "Europe/Berlin"}]
)
def test_a_date_has_an_offset_or_a_zone(keys):
    assert firings(1, **keys) == [datetime(2027, 1, 31, 21, tzinfo=UTC)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cron": "0 6 * *"}, "five fields"),
        ({"cron": "0 25 * * *"}, "cron"),
        ({"cron": "0 6 * * 8"}, "no weekday"),
        ({"cron": "0 6 * * fri-mon"}, "runs backwards"),
        ({"timezone": "Berlin"}, "name of a time zone"),
        ({"at": "2027-01-31T22:00:00"}, "either cron"),
        ({"setpoint": 101.0}, "from 0 to 100"),
        ({"measurement": "flow"}, "flow must be a measurement"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(InputError, match=words):
        loop_config(schedules=[{"setpoint": 60.0, "cron": "0 6 * * *", "timezone": "UTC"} | keys])
