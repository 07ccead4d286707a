"""Open options in any state: priced by the model, with delta and vega at the implied volatility.

With U the underlying payer swap and A its annuity, the forward rate is m = U / A above the strike,
and the option is worth A b(m), where b is Bachelier's price. At constant volatility its deltas are
those of U and of A, with the weights b' and b - m b'.

Par-yield settlement pays G(strike + m) b(m) in place of that, where G is the annuity at a flat
yield. The bond Z to the day of that payment is then a third leg.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array, Bool, Float
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import TENORS, tents
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import Underlying, break_even
from margincast.pricing.pricers.european.volatility import (
    AtExpiry,
    ImpliedDeviation,
    fit_deviation,
    solved_at_nodes,
)
from margincast.pricing.pricers.options.groups import OptionTerms
from margincast.pricing.pricers.options.quoted import Scaling, bachelier, no_scaling, scaling
from margincast.pricing.valuation.dates import ModelDate, model_date
from margincast.pricing.valuation.flows import PricedFlows, forward_growth, price_flows
from margincast.pricing.valuation.formulas import FlowValuation, todays_date
from margincast.trades.cashflows import is_after
from margincast.trades.claims import ParYield

_LEAST_GROWTH = 0.01  # over one coupon's period, at the par yield


class PricedEuropeans(NamedTuple):
    """One group of options, with today's curves read."""

    flows: PricedFlows  # [option, flow]
    expiry: Float[Array, " option"]
    sign: Float[Array, " option"]
    strike: Float[Array, " option"]
    at_expiry: AtExpiry
    scaling: Scaling
    par_yield: ParYield | None

    def is_open(self, time: Array) -> Bool[Array, "*date option"]:
        """An option on no notional has no annuity to divide by, and so counts as expired."""
        return is_after(self.expiry, time) & (self.at_expiry.annuity.sum(axis=1) > 0)


def price_europeans(
    options: OptionTerms, par_yield: ParYield | None, rates: RatesModel, on_pillars: bool
) -> PricedEuropeans:
    flows = price_flows(options.flows, rates)
    expiry = model_date(rates.model, options.expiries, on_pillars)
    paid, grown = expiry.bond(flows.pay), forward_growth(expiry, flows)
    unit = np.exp(paid[0] + grown[0])
    swap = Underlying(flows.amount * unit, paid[1] + grown[1])
    tables = PricedEuropeans(
        flows=flows,
        expiry=options.expiries[:, 0],
        sign=options.sign,
        strike=options.strike,
        at_expiry=AtExpiry(swap, flows.per_strike * unit, break_even(swap)),
        scaling=no_scaling(options.sign),
        par_yield=par_yield,
    )
    if options.quotes is None:
        return tables
    todays = _today(tables, rates, on_pillars)
    return tables._replace(scaling=scaling(options.quotes, options.strike, *todays))


def _today(options: PricedEuropeans, rates: RatesModel, on_pillars: bool) -> tuple[Array, Array]:
    """Each option's m, and the model's s."""
    today, flows = todays_date(rates, on_pillars), options.flows
    unit = FlowValuation(today, par=True).forward(flows.with_unit_amounts()).value
    swap, annuity = ((unit * amounts).sum(axis=1) for amounts in (flows.amount, flows.per_strike))
    dynamics = cast(GaussianDynamics, rates.model.dynamics)
    is_open = options.is_open(0.0)
    deviation = _fitted(options.at_expiry, options.expiry, is_open, dynamics, today.model)
    return swap / np.where(is_open, annuity, 1.0), deviation.at(np.zeros(1))[:, 0]


def _fitted(
    options: AtExpiry, expiry: Array, is_open: Array, dynamics: GaussianDynamics, date: ModelDate
) -> ImpliedDeviation:
    solve = partial(solved_at_nodes, options)
    return fit_deviation(options.break_even, solve, expiry, is_open, dynamics, date)


class HeldOptions(NamedTuple):
    """Some options on one date, or on several, apart from their legs."""

    is_open: Bool[Array, "*slot"]
    sign: Float[Array, "*slot"]
    position: Float[Array, "*slot"]  # how many of it we hold
    strike: Float[Array, "*slot"]
    implied_deviation: ImpliedDeviation  # the model's s
    scaling: Scaling
    par_yield: ParYield | None

    def replicated(self, legs: Sequence[Array], offset: Array) -> list[Array]:
        """Vega times volatility, and then how many of each leg have the options' value and deltas.

        `legs` are the values [*slot, state] of U, of A and, for par-yield settlement, of Z.
        """
        (swap, annuity, *bond), is_open = legs, self.is_open[..., None]
        annuity = annuity * is_open + ~is_open
        m, held = swap * is_open / annuity, self.position[..., None] * is_open
        price, delta, vega = bachelier(
            m, self.implied_deviation.at(offset), self.sign, self.scaling
        )
        on_legs, numeraire = [delta, price - m * delta], annuity
        if self.par_yield:
            cash, slope = _cash_annuity(self.par_yield, self.strike[..., None] + m)
            on_swap = bond[0] * (cash * delta + slope * price) / annuity
            on_legs, numeraire = [on_swap, -m * on_swap, cash * price], bond[0] * cash
        return [held * one for one in (numeraire * vega, *on_legs)]


def _cash_annuity(terms: ParYield, rate: Float[Array, "*slot state"]) -> tuple[Array, Array]:
    """G at this swap rate, and its derivative by that rate."""
    frequency = terms.frequency[..., None]
    growth = np.maximum(1 + rate / frequency, _LEAST_GROWTH)
    discounts = np.exp(-terms.years[..., None] * (frequency * np.log(growth))[..., None, :])
    annuity, weighted = (
        np.einsum("...c,...cp->...p", amounts, discounts)
        for amounts in (terms.amount, terms.amount * terms.years)
    )
    return annuity, -weighted / growth


def leg_amounts(options: PricedEuropeans) -> Float[Array, "leg option flow"]:
    """Of U, of A and, for par-yield settlement, of Z."""
    flows = options.flows
    amounts = [flows.amount, flows.per_strike]
    if options.par_yield:
        # The product adds a flow of no amount on that day. A coupon may be paid on it too.
        is_on_day = np.abs(flows.pay.time - options.par_yield.paid[:, None]) < TIME_TOLERANCE
        is_bond = is_on_day & (flows.start.time == flows.end.time)
        amounts.append(1.0 * (is_bond & (np.cumsum(is_bond, axis=1) == 1)))
    return np.stack(amounts)


def todays_open_figures(
    options: PricedEuropeans, dynamics: GaussianDynamics, today: FlowValuation
) -> Float[Array, "figure option"]:
    """Of a position of 1 in each option that is open."""
    is_open, expiry = options.is_open(0.0), np.maximum(options.expiry, 0.0)
    unit = today.projected(options.flows.with_unit_amounts())
    legs = np.einsum("loj,foj->flo", leg_amounts(options) * unit.value, unit.multiples)
    deviation = _fitted(options.at_expiry, expiry, is_open, dynamics, today.date.model)
    terms = options.strike, deviation, options.scaling, options.par_yield
    held = HeldOptions(is_open, options.sign, np.ones(len(expiry)), *terms)
    vegas, *on_legs = held.replicated(list(legs[0, ..., None]), np.zeros(1))
    linear = np.einsum("flo,lo->fo", legs, np.array(on_legs)[..., 0])
    return np.concatenate([linear, tents(expiry, TENORS) * vegas[:, 0]])
