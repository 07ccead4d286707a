"""Holiday calendars: QuantLib's, by our names.

A calendar is one text. It joins names and single days with "+", as in "London+TARGET+2026-05-04",
and is closed when any of them is. So a run's added holidays travel with each calendar that has
them, and QuantLib's own calendars, which the whole process shares, are never changed.
"""

import datetime as dt
import re
from functools import cache
from typing import Any

import numpy as np
import QuantLib as ql

from margincast.basics.fields import FIRST_DATE, LAST_DATE, one_of, read_date
from margincast.market.quantlib import Dates, from_quantlib, quantlib_object, to_quantlib
from margincast.market.tables import shipped_table

# Par instruments run for 30 years from the last date.
_FIRST_DAY, _LAST_DAY = FIRST_DATE - dt.timedelta(365), LAST_DATE + dt.timedelta(32 * 365)
MAX_PARTS = 50_000  # of a joined calendar, with the days that a run adds to each of its parts
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_JOINED = re.compile(r"^\s*JoinHolidays\((.*)\)\s*$")  # as QuantLib and ORE write it
_REMEDY = "use a city such as London, or an FpML business centre such as GBLO: the manual has all"


@cache
def _name_reader() -> Any:
    rows = shipped_table("calendars").items()
    spellings = {name: (row["quantlib"], *row.get("names", ())) for name, row in rows}
    return one_of("calendar", spellings, _REMEDY).func


def calendar_parts(names: str) -> list[str]:
    return [part.strip() for part in re.split("[+,;]", _JOINED.sub(r"\1", names))]


def read_calendar(names: str) -> str:
    """Our one spelling of any calendars and days. Raises ValueError."""
    if len(parts := calendar_parts(names)) > MAX_PARTS:
        raise ValueError(f"{len(parts):,} calendars and days are past the limit of {MAX_PARTS:,}")
    days = {str(read_date(part)) for part in parts if _DAY.fullmatch(part)}
    known = {_name_reader()(part) for part in parts if part not in days}
    return "+".join([*(sorted(known) or ["weekends"]), *sorted(days)])


def _rows(calendar: str) -> list[dict[str, Any]]:
    table = shipped_table("calendars")
    return [table[part] for part in calendar.split("+") if part in table]


@cache
def quantlib_calendar(calendar: str) -> Any:
    rows = _rows(calendar)
    first, *others = (quantlib_object(row["quantlib"]) for row in rows)
    days = [read_date(part) for part in calendar.split("+") if _DAY.fullmatch(part)]
    for start in (day for row in rows for day in row.get("yearly", ())):
        days += [start.replace(year=year) for year in range(start.year, _LAST_DAY.year + 1)]
    if days:
        others.append(added := ql.BespokeCalendar(calendar))
        for day in days:
            added.addHoliday(to_quantlib(day))
    for other in others:
        first = ql.JointCalendar(first, other)
    return first


@cache
def first_year(calendar: str) -> int:
    """From which its holidays are known."""
    return int(max(row.get("from_year", _FIRST_DAY.year) for row in _rows(calendar)))


@cache
def business_days(calendar: str) -> np.busdaycalendar:
    """Listing holidays takes milliseconds, so calendars that join the same ones share the lists."""
    parts, table = calendar.split("+"), shipped_table("calendars")
    added = np.array([part for part in parts if part not in table], "datetime64[D]")
    holidays = np.concatenate([added, *(_holidays(part) for part in parts if part in table)])
    open_weekends = all(row.get("open_weekends") for row in _rows(calendar))
    return np.busdaycalendar("1111111" if open_weekends else "1111100", holidays)


@cache
def _holidays(name: str) -> Dates:
    """Listing every weekend as a holiday is slow, so it is done only where some are open."""
    (row,) = _rows(name)
    span = to_quantlib(dt.date(first_year(name), 1, 1)), to_quantlib(_LAST_DAY)
    with_weekends = bool(row.get("open_weekends"))
    return from_quantlib(quantlib_calendar(name).holidayList(*span, with_weekends))


def advance(days: Dates, count: int, calendar: str) -> Dates:
    """Move by business days, as QuantLib does: a count of 0 moves a holiday forward."""
    return np.busday_offset(
        days, count, roll="backward" if count > 0 else "forward", busdaycal=business_days(calendar)
    )


def business_day(day: dt.date, count: int, calendar: str) -> dt.date:
    """`count` business days later, counted from the next business day if `day` is a holiday."""
    trading = advance(np.array([day], "datetime64[D]"), 0, calendar)
    moved: dt.date = advance(trading, count, calendar)[0].item()
    return moved
