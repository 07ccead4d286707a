"""Amounts in one currency that are paid in another, at the rate of an FX fixing."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.errors import InputError
from margincast.market.dates import years_between
from margincast.trades.cashflows import CashFlows, Context, is_after
from margincast.trades.claims import NO_FIXED_RATE, Claim, FixedRate
from margincast.trades.fx_claims import FxLinkedFlows, FxLinks, fx_flows
from margincast.trades.legs import LATER_TODAY


class Conversions(NamedTuple):
    """For each of some amounts, the rate that it is converted at, or when that will be read."""

    rate: Float[Array, " item"]  # units of the paying currency for one; 0 while it is open
    time: Float[Array, " item"]  # years
    delivery: Float[Array, " item"]  # years: a fixing is the rate for its own spot date

    @property
    def is_open(self) -> Bool[Array, " item"]:
        return self.rate == 0

    def of(self, items: Array) -> "Conversions":
        return Conversions(*(column[items] for column in self))


def fx_fixings(moments: Array, linked: Context, paying: Context) -> Conversions:
    """On these dates, or at these times in years. As for a rate, today's is open unless given."""
    pair, rates = linked.currency + paying.currency, np.zeros(len(moments))
    if moments.dtype.kind in "fi":
        if is_after(0.0, moments).any():
            raise InputError(
                f"{pair} was fixed at time {moments.min():g}, and past fixings have dates: give "
                "the trade dates, and the run file a `fixings` table"
            )
        return Conversions(rates, *[np.maximum(moments, LATER_TODAY)] * 2)
    days = moments.astype("datetime64[D]")
    times = years_between(paying.today, days)
    for at in np.flatnonzero(times <= 0):
        rate = paying.fixings.fx_rate(pair, days[at].item())
        if rate is None and times[at] < 0:
            raise InputError(
                f"no {pair} fixing for {days[at]}: add it to the run file's `fixings` table, with "
                "the pair in the column index"
            )
        rates[at] = rate or 0.0
    deliveries = years_between(paying.today, paying.conventions.pair(pair).spot_days_of(days))
    return Conversions(rates, *np.maximum([times, deliveries], LATER_TODAY))


def linked_flows(
    flows: CashFlows, links: FxLinks, linked: Context, paying: Context, in_simm: bool = True
) -> list[Claim]:
    """Their claim, if there are any."""
    claim = FxLinkedFlows(
        currency=linked.currency,
        other_currency=paying.currency,
        flows=flows,
        links=links,
        basis_accruals=(linked.basis_accrual, paying.basis_accrual),
        in_simm=in_simm,
    )
    return [claim] if len(flows.pay) else []


def converted_flows(
    flows: CashFlows,
    conversions: Conversions,
    linked: Context,
    paying: Context,
    fixed_rate: FixedRate = NO_FIXED_RATE,
    *,
    has_basis_risk: bool,
    in_simm: bool = True,
) -> list[Claim]:
    """The claims of flows whose amounts are in the linked currency, each with its conversion."""
    is_open = conversions.is_open
    known = flows.scaled(conversions.rate).where(~is_open)
    ahead = flows._replace(amount=flows.amount + fixed_rate.offset * flows.per_strike).where(
        is_open
    )
    fixing = np.minimum(conversions.time[is_open], ahead.pay)
    delivery = np.maximum(conversions.delivery[is_open], fixing)
    links = FxLinks(fixing, delivery, ahead.pay, np.full(len(fixing), has_basis_risk and in_simm))
    return [
        replace(
            fx_flows(paying, known, fixed_rate, in_simm=in_simm, has_basis_risk=has_basis_risk),
            has_annuity=False,
        ),
        *linked_flows(ahead, links, linked, paying, in_simm),
    ]
