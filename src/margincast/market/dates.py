"""Tenors, business day conventions and schedules, as NumPy dates. Reads no global date."""

import datetime as dt
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

from margincast.basics.fields import Tenor, one_of
from margincast.errors import InputError
from margincast.market.calendars import advance, business_days, first_year, quantlib_calendar
from margincast.market.quantlib import (
    Dates,
    day_number,
    from_quantlib,
    quantlib_period,
    to_numpy,
    to_quantlib,
)
from margincast.market.steps import TIME_TOLERANCE as TIME_TOLERANCE

DAYS_A_YEAR = 365

_ROLLS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "modified_following": (ql.ModifiedFollowing, ("MF", "MODFOLLOWING", "MODIFIEDF", "mod foll")),
    "following": (ql.Following, ("F",)),
    "preceding": (ql.Preceding, ("P",)),
    "modified_preceding": (ql.ModifiedPreceding, ("MP", "MODPRECEDING", "MODIFIEDP")),
    "half_month_modified_following": (
        ql.HalfMonthModifiedFollowing,
        ("HMMF", "HalfMonthMF", "ModifiedFollowingBiMonthly"),
    ),
    "nearest": (ql.Nearest, ()),
    "unadjusted": (ql.Unadjusted, ("U", "none", "NoAdjust", "NotApplicable", "INDIFF")),
}
# NumPy's names for those that it has too.
NUMPY_ROLLS: dict[str, Any] = {
    "modified_following": "modifiedfollowing",
    "following": "following",
    "preceding": "preceding",
    "modified_preceding": "modifiedpreceding",
}
_STUBS = {
    "short_back": ("short_final", "short_last", "short_end"),
    "long_back": ("long_final", "long_last", "long_end"),
    "short_front": ("short_initial", "short_first", "short_start"),
    "long_front": ("long_initial", "long_first", "long_start"),
}

Roll = Annotated[str, one_of("business day convention", {k: r[1] for k, r in _ROLLS.items()})]
Stub = Annotated[str, one_of("stub", _STUBS)]


def quantlib_roll(name: str) -> Any:
    return _ROLLS[name][0]


def _adjusted(day: Any, calendar: str, roll: int) -> dt.date:
    moved = quantlib_calendar(calendar).adjust(day, roll)
    return dt.date(moved.year(), moved.month(), moved.dayOfMonth())


@lru_cache(maxsize=1 << 15)
def add_tenor(day: dt.date, tenor: Tenor, calendar: str = "none", times: int = 1) -> dt.date:
    """`times` tenors later, modified following. Under a month it is following, as for deposits."""
    roll = ql.ModifiedFollowing if tenor.months else ql.Following
    return _adjusted(to_quantlib(day) + quantlib_period(tenor) * times, calendar, roll)


def add_tenors(days: Dates, tenor: Tenor, times: NDArray[np.int_], calendar: str) -> Dates:
    """As `add_tenor`, for arrays of days and of multiples that broadcast together."""
    roll = "modified_following" if tenor.months else "following"
    return adjust_all(tenors_later(days, tenor, times), Rolling(calendar, roll))


def tenors_later(days: Dates, tenor: Tenor, times: NDArray[np.int_]) -> Dates:
    """Unadjusted. A month that is too short for the same day gives its last."""
    if not tenor.months:
        return np.asarray(days + (tenor.days * times).astype("timedelta64[D]"))
    month = days.astype("datetime64[M]")
    later_month = month + tenor.months * times
    same_day = later_month.astype("datetime64[D]") + (days - month.astype("datetime64[D]"))
    last_day = (later_month + 1).astype("datetime64[D]") - 1
    return np.asarray(np.minimum(same_day, last_day))


def add_months_to_month_end(
    day: dt.date, tenor: Tenor, calendar: str, half_month: bool = False
) -> dt.date:
    """As `add_tenor`, but the last business day of a month leads to another such day.

    With `half_month`, a date is not moved forward past the 15th either.
    """
    roll = ql.HalfMonthModifiedFollowing if half_month else ql.ModifiedFollowing
    moved = quantlib_calendar(calendar).advance(
        to_quantlib(day), quantlib_period(tenor), roll, True
    )
    return _adjusted(moved, calendar, ql.Unadjusted)


def years_between(first: dt.date, days: Dates | dt.date) -> NDArray[np.float64]:
    """Model time: ACT/365F."""
    if isinstance(days, dt.date):
        return np.asarray((days - first).days / DAYS_A_YEAR)
    numbers = np.asarray(days, dtype="datetime64[D]").view(np.int64)
    return np.asarray((numbers - day_number(first)) / DAYS_A_YEAR)


def years_of(tenor: Tenor, today: dt.date | None) -> float:
    """Model time to the day that is a tenor from today. With no date, the tenor's own length."""
    return float(years_between(today, add_tenor(today, tenor))) if today else tenor.years


class Rolling(NamedTuple):
    """How a schedule's dates are laid out and moved to business days."""

    calendar: str
    roll: str = "modified_following"
    stub: str = "short_back"
    end_of_month: bool = False


def adjust(day: dt.date, rolling: Rolling) -> dt.date:
    return _adjusted(to_quantlib(day), rolling.calendar, _ROLLS[rolling.roll][0])


def adjust_all(days: Dates, rolling: Rolling) -> Dates:
    """As `adjust`, for an array of days."""
    if rolling.roll == "unadjusted":
        return days
    calendar = business_days(rolling.calendar)
    if rolling.roll in NUMPY_ROLLS:
        return np.busday_offset(days, 0, NUMPY_ROLLS[rolling.roll], busdaycal=calendar)
    moved, is_holiday = days.copy(), ~np.is_busday(days, busdaycal=calendar)
    moved[is_holiday] = to_numpy(adjust(day, rolling) for day in days[is_holiday].tolist())
    return moved


def payment_days(ends: Dates, lag: int, calendar: str, roll: str) -> Dates:
    """`lag` business days after each period's end. With no lag, a holiday moves by `roll`."""
    return advance(ends, lag, calendar) if lag else adjust_all(ends, Rolling(calendar, roll))


def check_holidays_known(start: dt.date, rolling: Rolling) -> None:
    """Before its first year QuantLib's calendar fails, and NumPy's would have no holidays."""
    if rolling.roll != "unadjusted" and start.year < (year := first_year(rolling.calendar)):
        raise InputError(
            f"start ({start}) is before {year}, when the holidays of {rolling.calendar} begin: "
            "give a later start on the same schedule"
        )


@lru_cache(maxsize=1 << 15)
def schedule(start: dt.date, end: dt.date, frequency: Tenor, rolling: Rolling) -> Dates:
    """Adjusted period boundaries. Fewer than two when start and end adjust to the same day."""
    check_holidays_known(start, rolling)
    calendar, roll = quantlib_calendar(rolling.calendar), _ROLLS[rolling.roll][0]
    first, last = to_quantlib(start), to_quantlib(end)
    if calendar.adjust(first, roll) >= calendar.adjust(last, roll):
        return from_quantlib([first])
    front = rolling.stub.endswith("front")
    rule = ql.DateGeneration.Backward if front else ql.DateGeneration.Forward
    period = quantlib_period(frequency)
    built = ql.Schedule(first, last, period, calendar, roll, roll, rule, rolling.end_of_month)
    days = from_quantlib(built.dates())
    periods = len(days) - 1
    if (
        rolling.stub.startswith("long")
        and periods > 1
        and not built.isRegular(1 if front else periods)
    ):
        days = np.delete(days, 1 if front else -2)
    days.flags.writeable = False
    return days


def time_schedule(start: float, end: float, frequency: Tenor, stub: str) -> NDArray[np.float64]:
    """Period boundaries in years, for trades that have no dates."""
    length = end - start
    offsets = frequency.years * np.arange(np.ceil((length - TIME_TOLERANCE) / frequency.years))
    has_stub = length - offsets[-1] < frequency.years - TIME_TOLERANCE
    if stub.startswith("long") and has_stub and len(offsets) > 1:
        offsets = offsets[:-1]
    if stub.endswith("front"):
        return np.append(start, end - offsets[::-1])
    return np.append(start + offsets, end)
