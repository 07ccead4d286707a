"""Schedules that are laid out together are QuantLib's, date for date."""

import datetime as dt
import random

import numpy as np
import pytest
import QuantLib as ql

from margincast.basics.fields import Tenor
from margincast.errors import InputError
from margincast.market.calendars import first_year, quantlib_calendar
from margincast.market.dates import Rolling, schedule
from margincast.market.schedules import schedules
from margincast.market.tables import shipped_table

ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
    "nearest": ql.Nearest,
}
STUBS = ("short_back", "long_back", "short_front", "long_front")
FREQUENCIES = [Tenor(1), Tenor(3), Tenor(6), Tenor(12), Tenor(days=1), Tenor(days=28)]
CALENDARS = [*shipped_table("calendars"), "London+TARGET+2026-05-05"]


def random_term(rng, frequency):
    """Month ends, and ends within days of a regular date, are where schedules go wrong."""
    start = dt.date(2015, 1, 1) + dt.timedelta(rng.randrange(6000))
    if rng.random() < 0.5:
        start = start.replace(day=28) + dt.timedelta(rng.randrange(4))
    days = round(rng.randrange(12) * frequency.years * 365.25)
    days += rng.randint(-4, 4) if rng.random() < 0.7 else rng.randrange(200)
    return start, start + dt.timedelta(max(days, 1))


def quantlib_bounds(start, end, frequency, rolling):
    """None if nothing accrues."""
    calendar, roll = quantlib_calendar(rolling.calendar), ROLLS[rolling.roll]
    first, last = ql.Date.from_date(start), ql.Date.from_date(end)
    if calendar.adjust(first, roll) >= calendar.adjust(last, roll):
        return None
    is_front = rolling.stub.endswith("front")
    rule = ql.DateGeneration.Backward if is_front else ql.DateGeneration.Forward
    period = ql.Period(str(frequency))
    built = ql.Schedule(first, last, period, calendar, roll, roll, rule, rolling.end_of_month)
    days = [day.to_date() for day in built]
    has_stub = not built.isRegular(1 if is_front else len(days) - 1)
    if rolling.stub.startswith("long") and has_stub and len(days) > 2:
        del days[1 if is_front else -2]
    return days


def check_against_quantlib(rng, frequency, rolling, count):
    terms = [random_term(rng, frequency) for _ in range(count)]
    found = schedules(*np.array(terms, "datetime64[D]").T, frequency, rolling)
    for number, term in enumerate(terms):
        bounds = found.bounds[found.leg == number].tolist()
        expected = quantlib_bounds(*term, frequency, rolling)
        assert bounds == expected if expected else len(bounds) == 1, (term, frequency, rolling)


@pytest.mark.parametrize("stub", STUBS)
@pytest.mark.parametrize("roll", ROLLS)
def test_each_convention_gives_quantlibs_dates(roll, stub):
    rng = random.Random(roll + stub)
    for frequency in FREQUENCIES:
        check_against_quantlib(rng, frequency, Rolling("TARGET", roll, stub), 60)
    check_against_quantlib(rng, Tenor(3), Rolling("TARGET", roll, stub, end_of_month=True), 10)


def test_each_calendar_gives_quantlibs_dates():
    rng = random.Random(1)
    for calendar in CALENDARS:
        rolling = Rolling(calendar, stub=rng.choice(STUBS))
        check_against_quantlib(rng, Tenor(1), rolling, 30)


def test_a_start_before_a_calendars_holidays_is_refused():
    rolling = Rolling("Moscow exchange")
    term = dt.date(first_year(rolling.calendar) - 1, 6, 1), dt.date(2030, 6, 1)
    with pytest.raises(InputError, match="is before 2012"):
        schedule(*term, Tenor(12), rolling)
    with pytest.raises(InputError, match="is before 2012"):
        schedules(*np.array([term], "datetime64[D]").T, Tenor(12), rolling)
