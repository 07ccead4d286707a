"""Overnight coupons with a lookback, a shift, a lockout or averaging, or set in advance.

Such a coupon is no ratio of two discount factors, as a plainly compounded one is. So its open part
is taken as linear in the growth G over the days that it observes: constant + slope × G. The slope
gives it the right sensitivity to the level of rates. The constant makes today's value that of the
day-by-day formula, with an average's convexity. On paths that leaves the rate of a lookback or
lockout out by the few days whose weights differ, and an average's delta by the period's interest at
the change in rates.
"""

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.fields import Tenor
from margincast.errors import InputError
from margincast.market.calendars import advance, business_days
from margincast.market.dates import DAYS_A_YEAR, add_tenors, years_between
from margincast.market.day_counts import accruals
from margincast.market.indices import Index
from margincast.trades.cashflows import Context, FlowKind
from margincast.trades.coupon_terms import CouponRules
from margincast.trades.legs import (
    Growth,
    fixing_days,
    is_fixed,
    last_business_days,
    overnight_fixing_days,
)
from margincast.trades.schedules import Periods


def observed_growth(periods: Periods, index: Index, context: Context, rules: CouponRules) -> Growth:
    """Of one or more dated periods."""
    starts, ends, lookback = periods.start, periods.end, rules.lookback
    if rules.in_advance:
        starts, ends = np.append(_a_period_before(starts[0], ends[0], index), starts[:-1]), starts
    if rules.observation_shift and lookback:
        starts, ends = advance(np.stack([starts, ends]), -lookback, index.calendar)
        ends, lookback = np.maximum(ends, advance(starts, 1, index.calendar)), 0
    days = np.arange(starts[0], ends[-1])
    has_own_rate = np.is_busday(days, busdaycal=business_days(index.calendar))
    has_own_rate[np.searchsorted(days, starts)] = True
    days = days[has_own_rate]
    # Each day's rate accrues to the next business day, or to its period's end.
    period = np.searchsorted(starts, days, side="right") - 1
    firsts: Array = np.searchsorted(days, starts)
    lasts: Array = np.searchsorted(days, ends) - 1
    if np.any(lasts - firsts < rules.lockout):
        raise InputError(f"lockout: a period has no fixing before its last {rules.lockout} days")
    weights = accruals(days, np.append(days[1:], ends[-1]), index.day_count)
    observed = days[np.minimum(np.arange(len(days)), lasts[period] - rules.lockout)]
    observed = last_business_days(observed, index, lookback)
    following = advance(observed, 1, index.calendar)

    fixing = overnight_fixing_days(observed, index)
    is_open = ~is_fixed(fixing, index, context.today, context.fixings)
    times = np.maximum(years_between(context.today, np.stack([observed, following])), 0.0)
    log_start, log_end = context.log_discount(context.curve_of(index), times)
    rates = np.expm1(log_start - log_end) / accruals(observed, following, index.day_count)
    rates[~is_open] = context.fixings.on(index, fixing[~is_open].tolist())

    is_averaged = rules.averaging == "averaged"
    interest = np.add.reduceat(
        rates * weights if is_averaged else np.log1p(rates * weights), firsts
    )
    growth = 1 + interest if is_averaged else np.exp(interest)
    has_open = is_open[lasts]
    first_open = np.minimum(lasts + 1 - np.add.reduceat(1 * is_open, firsts), lasts)
    span = accruals(observed[first_open], following[lasts], index.day_count)
    span_growth = np.exp(log_start[first_open] - log_end[lasts])
    # The derivative of the coupon's growth by a shift of all its open rates, over that of G.
    slope = np.add.reduceat(weights * is_open, firsts) / span / span_growth
    slope = slope if is_averaged else slope * growth
    start, end = times[0, first_open], times[1, lasts]
    if is_averaged:  # the log of a growth has a mean of its forward's log, less half its variance
        growth = growth - has_open * context.growth_variance(start, end) / 2
    return Growth(
        FlowKind.COMPOUNDED,
        accruals(starts, ends, index.day_count),
        np.where(has_open, slope, growth),
        has_open,
        start,
        start,
        end,
        constant=growth - slope * span_growth,
    )


def _a_period_before(start: Array, end: Array, index: Index) -> Array:
    """A period's own length before its start, in whole months if it has any."""
    days = int((end - start).astype(int))
    months = round(days * 12 / DAYS_A_YEAR)
    length = Tenor(months) if months else Tenor(days=days)
    return fixing_days(add_tenors(start[None], length, np.array([-1]), "none"), 0, index)
