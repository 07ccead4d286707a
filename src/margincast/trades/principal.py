"""A swap leg's claims, with its exchanges of principal and any reset of its notional to an FX rate.

The margin rules exempt a cross-currency swap's fixed exchanges of principal. A period whose
notional resets has two exchanges that are fixed only from its FX fixing on. Until then SIMM counts
them, each against the linked currency's principal, as ORE does.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.market.dates import adjust, payment_days, years_between
from margincast.trades.cashflows import CashFlows, Context, is_after, joined, payments
from margincast.trades.claims import CashFlowClaim, Claim, FixedRate, without_annuity
from margincast.trades.fx_claims import FxLinks, fx_flows
from margincast.trades.fx_fixings import Conversions, converted_flows, fx_fixings, linked_flows
from margincast.trades.legs import days_before
from margincast.trades.schedules import LegRules, Periods


class Exchanges(NamedTuple):
    """Whoever receives a leg's coupons pays its notional at the start, and gets it back later."""

    initial: bool
    interim: bool  # whether each change of the notional is paid too
    final: bool


class FxReset(NamedTuple):
    """Each period's notional is an amount of the linked currency, at the FX rate of its start."""

    linked: Context
    lag: int  # business days from the fixing to the period's start
    calendar: str
    first_rate: float | None  # agreed for the first of the periods that are left, if it is


@dataclass(frozen=True)
class ResolvedLeg:
    context: Context  # of the currency that it is paid in
    periods: Periods  # with a `reset`, all amounts are in the linked currency
    rules: LegRules
    coupons: CashFlows
    fixed_rate: FixedRate
    exchanges: Exchanges
    reset: FxReset | None = None


class CrossCurrency(NamedTuple):
    """How SIMM treats a swap in several currencies."""

    # Whether its kind is one whose principal can be exempt. SIMM counts the basis risk of no other.
    has_basis_risk: bool
    is_exempt: bool  # whether its own principal is


def leg_claims(legs: Sequence[ResolvedLeg], cross_currency: CrossCurrency | None) -> list[Claim]:
    """The first leg's annuity is the trade's."""
    claims: list[Claim] = []
    own: list[Claim]
    for leg in legs:
        principal, period = _principal(leg)
        if cross_currency is None:
            flows = joined([leg.coupons, principal])
            own = [
                CashFlowClaim(currency=leg.context.currency, flows=flows, fixed_rate=leg.fixed_rate)
            ]
        elif leg.reset:
            own = _resetting_claims(leg, leg.reset, principal, period, cross_currency)
        else:
            claim = partial(fx_flows, leg.context, has_basis_risk=cross_currency.has_basis_risk)
            own = [claim(leg.coupons, leg.fixed_rate)]
            if len(principal.pay):
                own.append(claim(principal, in_simm=not cross_currency.is_exempt))
        claims += without_annuity(own) if any(one.has_annuity for one in claims) else own
    return claims


def has_initial_exchange_ahead(leg: ResolvedLeg) -> bool:
    initial = leg.exchanges._replace(interim=False, final=False)
    return bool(len(_principal(replace(leg, exchanges=initial))[0].pay))


def _exchange_times(
    periods: Periods, rules: LegRules, context: Context
) -> Float[Array, "2 period"]:
    """At each period's start and end, in years. Principal has no payment lag."""
    bounds = np.concatenate([periods.start, periods.end])
    if periods.dated:
        calendar = rules.payment_calendar or rules.calendar
        bounds = years_between(
            context.today, payment_days(bounds, 0, calendar, rules.payment_convention)
        )
    return bounds.reshape(2, -1)


def _principal(leg: ResolvedLeg) -> tuple[CashFlows, Int[Array, " row"]]:
    """Each period lends its notional from its start to its end. Also gives each flow's period."""
    if not any(leg.exchanges):
        return payments(np.zeros(0)), np.zeros(0, int)
    times, notional = _exchange_times(leg.periods, leg.rules, leg.context), leg.periods.notional
    is_paid = np.full(times.shape, leg.exchanges.interim)
    # If an earlier period has gone, the first start here is in the past.
    is_paid[0, :1], is_paid[1, -1:] = leg.exchanges.initial, leg.exchanges.final
    is_paid &= is_after(times, 0.0)
    amounts, (_, period) = np.stack([-notional, notional]), np.nonzero(is_paid)
    return payments(times[is_paid], amounts[is_paid]), period


def _resetting_claims(
    leg: ResolvedLeg,
    reset: FxReset,
    principal: CashFlows,
    period_of_principal: Int[Array, " row"],
    cross_currency: CrossCurrency,
) -> list[Claim]:
    currencies, conversions = (reset.linked, leg.context), _conversions(leg, reset)
    of_coupons = conversions.of(np.searchsorted(leg.periods.pay, leg.coupons.pay))
    of_principal = conversions.of(period_of_principal)
    converted = partial(converted_flows, has_basis_risk=cross_currency.has_basis_risk)
    claims = [
        *converted(leg.coupons, of_coupons, *currencies, leg.fixed_rate),
        *converted(principal, of_principal, *currencies, in_simm=not cross_currency.is_exempt),
    ]
    if cross_currency.is_exempt:
        # What SIMM counts is taken from the exempt claims again, so that the value stays whole.
        ahead, (_, fixing, delivery) = (
            principal.where(of_principal.is_open),
            of_principal.of(of_principal.is_open),
        )
        fixing = np.minimum(fixing, ahead.pay)
        # An amount that converts when it is paid is as good as one in the linked currency.
        unfixed = joined([ahead, ahead.scaled(-1.0)])
        read_at, read_for = np.append(fixing, ahead.pay), np.append(delivery, ahead.pay)
        for in_simm in (True, False):
            links = FxLinks(read_at, read_for, np.tile(fixing, 2), np.full(len(read_at), in_simm))
            flows = unfixed.scaled(1.0 if in_simm else -1.0)
            claims += linked_flows(flows, links, *currencies, in_simm)
    return without_annuity(claims)


def _conversions(leg: ResolvedLeg, reset: FxReset) -> Conversions:
    """Of each period's notional."""
    starts = leg.periods.start
    agreed = [reset.first_rate] if reset.first_rate and len(starts) else []
    moments = starts[len(agreed) :]
    if leg.periods.dated:
        moments = days_before(moments, reset.lag, reset.calendar)
    rates, *times = fx_fixings(moments, reset.linked, leg.context)
    return Conversions(
        np.append(agreed, rates), *(np.append(np.zeros(len(agreed)), one) for one in times)
    )


def first_start(start: dt.date | float, rules: LegRules) -> dt.date | float:
    """Of a leg's first period, which may be past. `start` is the trade's, before it is adjusted."""
    if isinstance(start, dt.date):
        return rules.dates[0] if rules.dates else adjust(start, rules.rolling)
    return start


def agreed_rate(
    periods: Periods, start: dt.date | float, rules: LegRules, rate: float
) -> float | None:
    """`rate`, if the first of these periods is the leg's own first. `start` is the trade's."""
    is_first = len(periods.start) and periods.start[0].item() <= first_start(start, rules)
    return rate if is_first else None
