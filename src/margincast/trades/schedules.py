"""A leg's own conventions, and the periods that follow from them."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.arrays import Array, Int
from margincast.basics.fields import (
    MAX_YEARS,
    Cell,
    Date,
    Moment,
    Number,
    Rate,
    Tenor,
    as_items,
    as_steps,
)
from margincast.errors import InputError
from margincast.market.conventions import CalendarName
from margincast.market.dates import (
    TIME_TOLERANCE,
    Roll,
    Rolling,
    Stub,
    add_tenor,
    adjust,
    payment_days,
    schedule,
    time_schedule,
    years_between,
)
from margincast.market.day_counts import accruals_of_legs, leg_accruals
from margincast.market.quantlib import Dates, to_numpy
from margincast.market.schedules import schedules
from margincast.trades.cashflows import is_after
from margincast.trades.coupon_terms import CouponTerms, Gearing
from margincast.trades.coupon_terms import Lag as Lag

# A date that is this near another may be the same one, moved to a business day.
ROLLED_DAYS = 10
LONG_WEEKEND = 4  # days: a term this near a regular one has an adjusted date, and no stub

_NOTHING_ACCRUES = "start and end move to the same business day: nothing accrues"

MAX_ITEMS = 40_000  # of a list by period: a daily leg of 100 years has 36,525


def _check_length(items: Any) -> Any:
    """Before the items are read, which takes a second for this many."""
    if isinstance(items, Sequence) and len(items) > MAX_ITEMS:
        raise ValueError(f"has more items than the limit of {MAX_ITEMS:,}")
    return items


PER_PERIOD = BeforeValidator(_check_length)

StepsByDate = Sequence[tuple[Any, float]]  # new notionals or rates, each from a date or time on
# The periods' boundaries, already on business days, in place of a schedule.
ListedDates = Annotated[tuple[Date, ...], PER_PERIOD, BeforeValidator(as_items), Cell.MOMENTS]
# For each period between those, its notional over the trade's.
NotionalShares = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1e6)], ...], PER_PERIOD, BeforeValidator(as_items)
]
# The leg's fixed rate, or its spread, from each date on.
RateSteps = Annotated[tuple[tuple[Moment, Rate], ...], PER_PERIOD, BeforeValidator(as_steps)]
GearingSteps = Annotated[tuple[tuple[Moment, Gearing], ...], PER_PERIOD, BeforeValidator(as_steps)]
STEP_KEYS = ("rate_steps", "gearing_steps")


class Leg(CouponTerms):
    """One leg's conventions, where they differ from its trade's keys of the same names."""

    calendar: CalendarName | None = None
    business_day_convention: Roll | None = None
    stub: Stub | None = None
    end_of_month: bool | None = None
    payment_lag: Lag | None = None
    payment_calendar: CalendarName | None = None
    payment_convention: Roll | None = None
    fixing_lag: Lag | None = None
    dates: ListedDates = ()
    notional_shares: NotionalShares = ()
    rate_steps: RateSteps = ()
    gearing_steps: GearingSteps = ()

    @model_validator(mode="after")
    def _check_dates(self) -> Self:
        if len(self.dates) == 1 or any(start >= end for start, end in pairwise(self.dates)):
            raise ValueError("dates: must be two or more, in order")
        if self.notional_shares and len(self.notional_shares) != len(self.dates) - 1:
            raise ValueError("notional_shares: must have one for each period between `dates`")
        unused = self.model_fields_set & {"business_day_convention", "stub", "end_of_month"}
        if self.dates and unused:
            raise ValueError(f"{', '.join(sorted(unused))}: not used with listed `dates`")
        return self


class LegRules(NamedTuple):
    """The keys of a `Leg` for its periods, once its trade and its index have filled in the rest."""

    calendar: str
    business_day_convention: str
    fixing_lag: int | None  # None for the index's
    stub: str = "short_back"
    end_of_month: bool = False
    payment_lag: int = 0
    payment_calendar: str | None = None  # None for `calendar`
    payment_convention: str = "following"
    dates: tuple[dt.date, ...] = ()
    notional_shares: tuple[float, ...] = ()

    def with_own(self, leg: Leg | None) -> "LegRules":
        if leg is None:
            return self
        own = {key: getattr(leg, key) for key in leg.model_fields_set.intersection(self._fields)}
        return self._replace(**{key: value for key, value in own.items() if value is not None})

    @property
    def rolling(self) -> Rolling:
        return Rolling(self.calendar, self.business_day_convention, self.stub, self.end_of_month)


class Periods(NamedTuple):
    """The periods of a leg that are still to be paid."""

    start: Array  # dates, or years for a trade without dates
    end: Array
    pay: Array  # years
    accrual: Array  # year fraction
    notional: Array  # positive when we receive the leg

    @property
    def dated(self) -> bool:
        return bool(self.start.dtype.kind == "M")

    def where(self, mask: Array) -> "Periods":
        return Periods(*(column[mask] for column in self))


def dated_periods(
    term: tuple[dt.date, dt.date],
    frequency: Tenor,
    day_count: str,
    rules: LegRules,
    notional: float,
    steps: StepsByDate,
    today: dt.date,
) -> Periods:
    """`term` is the unadjusted start and end."""
    _check_end(term[1], today)
    if rules.dates:
        bounds = to_numpy(rules.dates)
    elif len(bounds := schedule(*term, frequency, rules.rolling)) < 2:
        raise InputError(_NOTHING_ACCRUES)
    pay = _times_of_payment(bounds[1:], rules, today)
    accrual = leg_accruals(bounds, day_count, frequency, rules.calendar)
    notionals = stepped(bounds[:-1], notional, steps, rules) * (rules.notional_shares or 1.0)
    return Periods(bounds[:-1], bounds[1:], pay, accrual, notionals).where(is_after(pay, 0.0))


def unit_periods(
    terms: Sequence[tuple[dt.date, dt.date]],
    frequency: Tenor,
    day_count: str,
    rules: LegRules,
    today: dt.date,
) -> tuple[Periods, Int[Array, " period"]]:
    """As `dated_periods` for many legs with a notional of 1, and the leg that each belongs to."""
    starts, ends = zip(*terms, strict=True)
    _check_end(max(ends), today)
    legs = schedules(to_numpy(starts), to_numpy(ends), frequency, rules.rolling)
    if np.bincount(legs.leg).min() < 2:
        raise InputError(_NOTHING_ACCRUES)
    start, end, leg = legs.periods()
    pay = _times_of_payment(end, rules, today)
    accrual = accruals_of_legs(legs, day_count, frequency, rules.calendar)
    is_due = is_after(pay, 0.0)
    return Periods(start, end, pay, accrual, np.ones(len(pay))).where(is_due), leg[is_due]


def _check_end(end: dt.date, today: dt.date) -> None:
    if years_between(today, end) > MAX_YEARS:
        raise InputError(f"end ({end}) is past the limit of {MAX_YEARS} years")


def _times_of_payment(ends: Dates, rules: LegRules, today: dt.date) -> Array:
    calendar = rules.payment_calendar or rules.calendar
    days = payment_days(ends, rules.payment_lag, calendar, rules.payment_convention)
    return years_between(today, days)


def undated_periods(
    term: tuple[float, float],
    frequency: Tenor,
    rules: LegRules,
    notional: float,
    steps: StepsByDate,
) -> Periods:
    bounds = time_schedule(*term, frequency, rules.stub)
    notionals = stepped(bounds[:-1], notional, steps, rules)
    periods = Periods(bounds[:-1], bounds[1:], bounds[1:], np.diff(bounds), notionals)
    return periods.where(is_after(periods.pay, 0.0))


def stepped(starts: Array, first: float, steps: StepsByDate, rules: LegRules) -> Array:
    """For each period, the value of the last step that is not after its start, or else `first`."""
    values = np.full(len(starts), first)
    for moment, value in steps:
        if isinstance(moment, dt.date):
            # A step dated on a holiday belongs to the period whose start was moved off that day.
            values[starts >= min(moment, adjust(moment, rules.rolling))] = value
        else:
            values[starts >= moment - TIME_TOLERANCE] = value
    return values


def has_stub(start: dt.date, end: dt.date, frequency: Tenor) -> bool:
    """Whether a schedule has several periods, of which one is not regular."""
    months = 12 * (end.year - start.year) + end.month - start.month
    if frequency.months and end.day == start.day and months % frequency.months == 0:
        return False  # as for most trades, which then need no date arithmetic
    count = round((end - start).days / 365.25 / frequency.years)
    regular_end = add_tenor(start, frequency, times=max(count, 1))
    is_one_period = end <= add_tenor(start, frequency)
    return not is_one_period and abs((regular_end - end).days) > LONG_WEEKEND
