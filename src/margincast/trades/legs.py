"""Fixed and floating legs, from a schedule to cash flows."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Int
from margincast.errors import InputError
from margincast.market.calendars import advance, business_days
from margincast.market.dates import TIME_TOLERANCE, years_between
from margincast.market.day_counts import accruals
from margincast.market.fixings import Fixings
from margincast.market.indices import Index
from margincast.market.quantlib import Dates, to_numpy
from margincast.trades.cashflows import (
    CashFlows,
    Context,
    FlowKind,
    growths,
    is_after,
    joined,
    payments,
)
from margincast.trades.schedules import Periods

# A fixing due today and not supplied is set just after the valuation: it is still sensitive.
LATER_TODAY = 10 * TIME_TOLERANCE


class Blend(NamedTuple):
    """A growth as a weighted sum of the growths over other spans. Each is [span, period]."""

    weight: Array
    start: Array  # years
    end: Array


class Growth(NamedTuple):
    """1 + accrual × rate over each period: `known`, times the curve's growth where `open`.

    Where it is open, `constant` is added to that.
    """

    kind: FlowKind
    accrual: Array  # in the index's own day count
    known: Array
    open: Array
    reset: Array  # years
    start: Array
    end: Array
    blend: Blend | None = None  # where an overnight period starts or ends on a holiday
    constant: Array = 0.0


def fixed_leg(periods: Periods) -> CashFlows:
    return payments(periods.pay, per_strike=periods.notional * periods.accrual)


def floating_leg(periods: Periods, growth: Growth, spread: Array, curve: int) -> CashFlows:
    """Each coupon is notional × accrual × (rate + spread), where growth = 1 + accrual × rate.

    The spread is one number, or one for each period.
    """
    scale = periods.notional * periods.accrual / growth.accrual
    settled: Array = np.where(growth.open, growth.constant, growth.known)
    known = scale * (settled - 1) + periods.notional * periods.accrual * spread
    parts = [payments(periods.pay, known)]
    for weight, start, end, is_open in _spans(growth):
        reset, amount = start if growth.blend else growth.reset, weight * scale * growth.known
        floating = growths(growth.kind, periods.pay, reset, (start, end), curve, amount)
        parts.append(floating.where(is_open))
    return joined(parts)


def period_of_flows(growth: Growth) -> Int[Array, " flow"]:
    """The period that each flow of `floating_leg` belongs to."""
    periods = np.arange(len(growth.open))
    return np.concatenate([periods, *(periods[is_open] for *_, is_open in _spans(growth))])


def _spans(growth: Growth) -> list[tuple[Array, Array, Array, Array]]:
    """The weight, start and end of each span that grows, and the periods that have a flow on it."""
    spans = zip(*growth.blend, strict=True) if growth.blend else [(1.0, growth.start, growth.end)]
    return [(weight, start, end, growth.open & (weight > 0)) for weight, start, end in spans]


def index_growth(
    periods: Periods,
    index: Index | None,
    context: Context,
    fixing_lag: int | None = None,
    own_tenor: bool = False,
) -> Growth:
    """`own_tenor` projects a term rate over the index's tenor rather than the accrual period."""
    if not periods.dated or index is None:
        return _undated_growth(periods, index, own_tenor)
    if index.tenor is None:
        return _overnight_growth(periods, index, context)
    lag = index.spot_lag if fixing_lag is None else fixing_lag
    fixing = fixing_days(periods.start, lag, index)
    start = advance(fixing, index.spot_lag, index.calendar)
    if own_tenor:
        days, day_of_period = np.unique(start, return_inverse=True)
        end = to_numpy(index.deposit_end(day, index.tenor) for day in days.tolist())[day_of_period]
    else:
        # As QuantLib and ORE do: up to the start of the next fixing's period.
        end = advance(fixing_days(periods.end, lag, index), index.spot_lag, index.calendar)
        end = np.maximum(end, start + 1)
    accrual = accruals(start, end, index.day_count)
    fixed = is_fixed(fixing, index, context.today, context.fixings)
    known = np.ones(len(fixing))
    known[fixed] += accrual[fixed] * context.fixings.on(index, fixing[fixed].tolist())
    reset, start_time, end_time = years_between(context.today, np.stack([fixing, start, end]))
    return Growth(
        FlowKind.TERM, accrual, known, ~fixed, np.maximum(reset, LATER_TODAY), start_time, end_time
    )


def days_before(starts: Dates, lag: int, calendar: str) -> Dates:
    """By `lag` business days. With no lag, a holiday moves back."""
    if lag == 0:
        return np.busday_offset(starts, 0, "backward", busdaycal=business_days(calendar))
    return advance(starts, -lag, calendar)


def fixing_days(starts: Dates, lag: int, index: Index) -> Dates:
    return days_before(starts, lag, index.calendar)


def last_business_days(days: Dates, index: Index, lag: int) -> Dates:
    """A holiday takes the business day before it. Each then moves back by `lag` more."""
    return np.busday_offset(days, -lag, "backward", busdaycal=business_days(index.calendar))


def overnight_fixing_days(days: Dates, index: Index) -> Dates:
    return last_business_days(days, index, int(index.tom_next))


def is_fixed(days: Dates, index: Index, today: dt.date, fixings: Fixings) -> Array:
    return days < np.datetime64(today + dt.timedelta(fixings.has(index, today)))


def compounded_so_far(
    start: np.datetime64, end: np.datetime64, index: Index, today: dt.date, fixings: Fixings
) -> tuple[float, np.datetime64]:
    """An overnight rate's growth over the fixed part of a period, and where that part ends."""
    days = np.arange(start, end + 1)
    is_boundary = np.is_busday(days, busdaycal=business_days(index.calendar))
    is_boundary[[0, -1]] = True
    boundaries = days[is_boundary]
    # Each rate runs to the next business day, so it covers weekends and holidays.
    fixing = overnight_fixing_days(boundaries[:-1], index)
    count = int(is_fixed(fixing, index, today, fixings).sum())
    rates = fixings.on(index, fixing[:count].tolist())
    lengths = accruals(boundaries[:count], boundaries[1 : count + 1], index.day_count)
    return float(np.prod(1 + lengths * rates)), boundaries[count]


def _overnight_growth(periods: Periods, index: Index, context: Context) -> Growth:
    known = np.ones(len(periods.start))
    open_from = periods.start.copy()
    first_fixing = overnight_fixing_days(periods.start, index)
    for row in np.flatnonzero(is_fixed(first_fixing, index, context.today, context.fixings)):
        known[row], open_from[row] = compounded_so_far(
            periods.start[row], periods.end[row], index, context.today, context.fixings
        )
    start, end = years_between(context.today, np.stack([open_from, periods.end]))
    accrual = accruals(periods.start, periods.end, index.day_count)
    blend = _holiday_blend(open_from, periods.end, index, context.today)
    return Growth(
        FlowKind.COMPOUNDED, accrual, known, open_from < periods.end, start, start, end, blend
    )


def _holiday_blend(starts: Dates, ends: Dates, index: Index, today: dt.date) -> Blend | None:
    """A rate is simple between business days, so growth is linear in a date that falls there."""
    days = np.stack([starts, ends])
    before, after = fixing_days(days, 0, index), advance(days, 0, index.calendar)
    if np.array_equal(before, after):
        return None
    # A period that lies within one holiday has no business day to split at.
    within = after[0] > before[1]
    before, after = np.where(within, days, before), np.where(within, days, after)
    share = (days - before).astype(int) / np.maximum((after - before).astype(int), 1)
    weights, times = np.stack([1 - share, share]), years_between(today, np.stack([before, after]))
    first, last = [0, 0, 1, 1], [0, 1, 0, 1]
    return Blend(weights[first, 0] * weights[last, 1], times[first, 0], times[last, 1])


def _undated_growth(periods: Periods, index: Index | None, own_tenor: bool) -> Growth:
    if is_after(0.0, earliest := periods.start.min(initial=0.0)):
        raise InputError(
            f"the running coupon was fixed at time {earliest:g}, and past fixings have "
            "dates: give the trade dates and an index, and the run file a `fixings` table"
        )
    start, end = np.maximum(periods.start, 0.0), periods.end
    if own_tenor and index and index.tenor:
        end = start + index.tenor.years
    kind = FlowKind.COMPOUNDED if index and index.tenor is None else FlowKind.TERM
    everywhere = np.ones(len(start), dtype=bool)
    return Growth(kind, end - start, everywhere * 1.0, everywhere, start, start, end)
