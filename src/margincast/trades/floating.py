"""An index's coupons on a leg's periods, in each of the ways that their rate can be found."""

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.fields import Tenor
from margincast.errors import InputError
from margincast.market.dates import Rolling, add_tenors, schedule
from margincast.market.day_counts import accruals
from margincast.market.indices import Index
from margincast.trades.cashflows import FACTOR, CashFlows, Context, FlowKind, joined, payments
from margincast.trades.coupon_terms import PLAIN_COUPONS, CouponRules
from margincast.trades.fallbacks import fallback_leg
from margincast.trades.legs import floating_leg, index_growth
from margincast.trades.overnight import observed_growth
from margincast.trades.schedules import LONG_WEEKEND, Periods


def index_leg(
    periods: Periods,
    index: Index | None,
    context: Context,
    spread: float,
    fixing_lag: int | None,
    own_tenor: bool = False,
    rules: CouponRules = PLAIN_COUPONS,
) -> CashFlows:
    """Each coupon is notional × accrual × (rate + spread). `rules` must suit the index.

    The rate is the index's or, once that has ceased, its fallback's. Gearing is left to the caller.
    """
    rules = rules._replace(gearing=1.0)
    if index and rules.sub_periods != "none" and len(periods.pay):
        return _with_sub_periods(periods, index, context, spread, fixing_lag, rules.sub_periods)
    if index and (ceased := index.ceased_by(context.valuation_date)):
        if rules.changed and len(periods.pay):
            raise InputError(
                f"{rules.changed[0]}: is not supported on {index.name}, which has ceased"
            )
        return fallback_leg(periods, index, ceased, context, spread, fixing_lag, own_tenor)
    if not (index and rules.changed and len(periods.pay)):
        growth = index_growth(periods, index, context, fixing_lag, own_tenor)
    elif index.tenor is None:
        growth = observed_growth(periods, index, context, rules)
    elif rules.in_arrears:
        at_end = periods._replace(start=periods.end)
        growth = index_growth(at_end, index, context, fixing_lag, own_tenor=True)
    else:
        return _with_interpolated_stubs(periods, index, context, spread, fixing_lag, own_tenor)
    return floating_leg(periods, growth, spread, context.curve_of(index))


def _with_interpolated_stubs(
    periods: Periods,
    index: Index,
    context: Context,
    spread: float,
    fixing_lag: int | None,
    own_tenor: bool,
) -> CashFlows:
    """A period that is not the index's tenor long takes the rates of the tenors either side of it.

    Their weights are linear in days. Outside the index's tenors, it takes the nearest alone.
    """
    family = context.conventions.tenors_of(index)
    once, length = np.ones(1, int), (periods.end - periods.start).astype(int)

    def days_of(tenor: Tenor | None) -> Array:
        assert tenor
        ends = add_tenors(periods.start, tenor, once, index.swap_calendar)
        return (ends - periods.start).astype(int)

    is_stub = abs(length - days_of(index.tenor)) > LONG_WEEKEND
    is_stub[1:-1] = False
    parts = [index_leg(periods.where(~is_stub), index, context, spread, fixing_lag, own_tenor)]
    days = np.stack([days_of(one.tenor) for one in family], axis=1)
    for row in np.flatnonzero(is_stub):
        stub = periods.where(np.arange(len(length)) == row)
        for one, unit in zip(family, np.eye(len(family)), strict=True):
            if weight := np.interp(length[row], days[row], unit):
                flows = index_leg(stub, one, context, spread, fixing_lag, own_tenor=True)
                parts.append(flows.scaled(weight))
    return joined(parts)


def _with_sub_periods(
    periods: Periods,
    index: Index,
    context: Context,
    spread: float,
    fixing_lag: int | None,
    how: str,
) -> CashFlows:
    """Each period is cut into ones of the index's tenor, whose rates are averaged or compounded.

    An average is a sum of ordinary coupons. A product of growths is taken as linear in each, about
    today's forward rates. That has today's value and deltas exactly.
    """
    assert index.tenor
    rolling, parts = Rolling(index.calendar), []
    for start, end, pay, accrual, notional in zip(
        *(column.tolist() for column in periods), strict=True
    ):
        bounds = schedule(start, end, index.tenor, rolling)
        if len(bounds) > 2 and (bounds[-1] - bounds[-2]).astype(int) <= LONG_WEEKEND:
            bounds = np.delete(bounds, -2)  # only the rolling of the period's own dates left it
        lengths = accruals(bounds[:-1], bounds[1:], index.day_count)
        # The times of payment only tell the sub-periods apart, and their discounting cancels.
        apart = np.arange(1.0, len(lengths) + 1)
        each = Periods(bounds[:-1], bounds[1:], apart, lengths, np.ones(len(lengths)))
        inside = spread if how == "compounded_with_spread" else 0.0
        units = index_leg(each, index, context, inside, fixing_lag)
        amounts = (
            units.amount * context.unit_values(units) / np.exp(context.log_discount(0, units.pay))
        )
        interest = np.bincount(np.searchsorted(apart, units.pay), amounts)
        total, slopes = interest.sum(), np.ones(len(lengths))
        if how != "averaged":
            total = np.prod(1 + interest) - 1
            slopes = (1 + total) / (1 + interest)
        scale = notional * accrual / lengths.sum()
        rest = scale * (total - slopes @ interest) + notional * accrual * (spread - inside)
        flows = units.scaled(scale * slopes[np.searchsorted(apart, units.pay)])
        parts += [
            _paid_at(flows, pay, is_factor=how != "averaged"),
            payments(np.array([pay]), rest),
        ]
    return joined(parts)


def _paid_at(flows: CashFlows, pay: float, is_factor: bool) -> CashFlows:
    """A known amount has its payment for each of its other times too."""
    is_known = flows.kind == FlowKind.KNOWN
    known = payments(np.full(is_known.sum(), pay), flows.amount[is_known])
    floating = flows.where(~is_known)
    kinds = floating.kind + FACTOR * is_factor
    return joined([known, floating._replace(kind=kinds, pay=np.full(len(kinds), pay))])
