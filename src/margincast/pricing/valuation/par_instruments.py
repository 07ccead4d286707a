"""The par instruments at SIMM's 12 tenors, on each date: deposits to 6M, and swaps from 1Y."""

import datetime as dt
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.basics.fields import Tenor, read_tenor
from margincast.market.calendars import advance
from margincast.market.dates import DAYS_A_YEAR, add_tenors, years_between
from margincast.market.day_counts import accruals
from margincast.market.indices import Index
from margincast.market.tenors import TENOR_LABELS, TENORS
from margincast.trades.cashflows import CashFlows, FlowKind

_DEPOSITS = tuple(read_tenor(label) for label in TENOR_LABELS[:4])
_YEAR, _LONGEST = Tenor(12), read_tenor(TENOR_LABELS[-1])


class ParInstruments(NamedTuple):
    """One curve's. The flows' `amount` makes floating legs, and their `per_strike` annuities."""

    flows: CashFlows  # [date, row]
    holds: Bool[Array, "instrument row"]  # which rows each instrument is made of
    knots: Float[Array, "date instrument"]  # its last time on the curve, in years from the date


class _Leg(NamedTuple):
    """The four deposits, then the periods of the 30-year swap. Times are in years from the date."""

    start: Float[Array, "date period"]
    end: Float[Array, "date period"]
    pay: Float[Array, "date period"]
    accrual: Float[Array, "date period"]


def par_instruments(
    index: Index | None, curve: int, times: Float[Array, " date"], today: dt.date | None
) -> ParInstruments:
    """With a valuation date and an index they start at spot, on that index's conventions.

    Otherwise they start at once, and their fixed legs pay yearly.
    """
    fixed_frequency = _in_months(index.fixed_frequency) if index and today else _YEAR
    # On the curve that also discounts, a floating leg is worth the same at any frequency.
    float_frequency = _in_months(index.float_frequency) if index and curve else fixed_frequency
    if index and today:
        days = tuple(np.rint(times * DAYS_A_YEAR).astype(int).tolist())
        fixed = _dated_leg(index, fixed_frequency, today, days)
        floating = _dated_leg(index, float_frequency, today, days)
    else:
        fixed = _plain_leg(fixed_frequency, len(times))
        floating = _plain_leg(float_frequency, len(times))
    one, zero = np.ones_like(floating.pay), np.zeros_like(fixed.pay)
    # Three groups of rows: each coupon's growth, its notional, and the annuity. The last two
    # grow over a period of no length.
    pay = np.hstack([floating.pay, floating.pay, fixed.pay]) + times[:, None]
    start = np.hstack([floating.start, 0 * one, zero]) + times[:, None]
    end = np.hstack([floating.end, 0 * one, zero]) + times[:, None]
    flows = CashFlows(
        kind=np.broadcast_to(FlowKind.TERM.value, pay.shape),
        pay=pay,
        reset=start,
        start=start,
        end=end,
        curve=np.broadcast_to(curve, pay.shape),
        amount=np.hstack([one, -one, zero]),
        per_strike=np.hstack([0 * one, 0 * one, fixed.accrual]),
    )
    coupons, annuity = _periods_held(float_frequency), _periods_held(fixed_frequency)
    last_period = [np.flatnonzero(row)[-1] for row in coupons]
    knots = (floating.end if curve else floating.pay)[:, last_period]
    return ParInstruments(flows, np.hstack([coupons, coupons, annuity]), knots)


def _in_months(frequency: Tenor) -> Tenor:
    """The nearest frequency that fills a year, so that each instrument ends on its own tenor."""
    return Tenor(min((1, 2, 3, 4, 6, 12), key=lambda months: abs(months - 12 * frequency.years)))


def _periods_held(frequency: Tenor) -> Bool[Array, "instrument period"]:
    """Each deposit is one period of a `_Leg`, and each swap is the first of the later ones."""
    ends = np.arange(1, _LONGEST.months // frequency.months + 1) * frequency.months
    count = len(_DEPOSITS)
    holds = np.eye(len(TENORS), count + len(ends), dtype=bool)
    holds[count:, count:] = ends <= 12 * TENORS[count:, None]
    return holds


def _plain_leg(frequency: Tenor, dates: int) -> _Leg:
    bounds = np.arange(_LONGEST.months // frequency.months + 1) * frequency.years
    deposits = TENORS[: len(_DEPOSITS)]
    start = np.tile(np.append(0 * deposits, bounds[:-1]), (dates, 1))
    end = np.tile(np.append(deposits, bounds[1:]), (dates, 1))
    return _Leg(start, end, end, end - start)


@lru_cache(maxsize=64)
def _dated_leg(index: Index, frequency: Tenor, today: dt.date, days: tuple[int, ...]) -> _Leg:
    """`days` are the monitoring dates, counted from today."""
    calendar, count = index.swap_calendar, len(_DEPOSITS)
    spots = advance(np.datetime64(today) + np.array(days), index.spot_lag, calendar)[:, None]
    deposit_ends = [add_tenors(spots, tenor, np.ones(1, int), calendar) for tenor in _DEPOSITS]
    periods = np.arange(_LONGEST.months // frequency.months + 1)
    bounds = add_tenors(spots, frequency, periods, calendar)
    start = np.hstack([np.tile(spots, count), bounds[:, :-1]])
    end = np.hstack([*deposit_ends, bounds[:, 1:]])
    deposit_accruals = accruals(start[:, :count], end[:, :count], index.day_count)
    swap_accruals = accruals(start[:, count:], end[:, count:], index.fixed_day_count)
    pay = advance(end, index.payment_lag, calendar)
    elapsed = np.array(days)[:, None] / DAYS_A_YEAR
    start_years, end_years, pay_years = years_between(today, np.stack([start, end, pay])) - elapsed
    return _Leg(start_years, end_years, pay_years, np.hstack([deposit_accruals, swap_accruals]))
