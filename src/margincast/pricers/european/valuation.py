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

from margincast.arrays import Array, Bool, Float, formed_once, namespace
from margincast.market.steps import TIME_TOLERANCE
from margincast.market.tenors import TENORS, tents
from margincast.models.gaussian import GaussianDynamics
from margincast.models.market import RatesModel
from margincast.models.options import Underlying, break_even
from margincast.pricers.base import Style
from margincast.pricers.cash_flows.tables import TabulatedFlows, forward_growth, tabulate_flows
from margincast.pricers.cash_flows.valuation import FlowValuation, todays_date
from margincast.pricers.dates import ModelDate, PricingDate, model_date
from margincast.pricers.european.volatility import (
    AtExpiry,
    ImpliedDeviation,
    fit_deviation,
    solved_at_nodes,
)
from margincast.pricers.options.groups import OptionTerms
from margincast.pricers.options.quoted import Scaling, bachelier, no_scaling, scaling
from margincast.pricers.series import series_terms
from margincast.trades.cashflows import is_after
from margincast.trades.claims import ParYield

_LEAST_GROWTH = 0.01  # over one coupon's period, at the par yield


class OptionTables(NamedTuple):
    """One group of options, with today's curves read."""

    flows: TabulatedFlows  # [option, flow]
    expiry: Float[Array, " option"]
    sign: Float[Array, " option"]
    strike: Float[Array, " option"]
    at_expiry: AtExpiry
    scaling: Scaling
    par_yield: ParYield | None

    def is_open(self, time: Array) -> Bool[Array, "*date option"]:
        """An option on no notional has no annuity to divide by, and so counts as expired."""
        return is_after(self.expiry, time) & (self.at_expiry.annuity.sum(axis=1) > 0)


def tabulate_options(
    options: OptionTerms, par_yield: ParYield | None, rates: RatesModel, on_pillars: bool
) -> OptionTables:
    flows = tabulate_flows(options.flows, rates)
    expiry = model_date(rates.model, options.expiries, on_pillars)
    paid, grown = expiry.bond(flows.pay), forward_growth(expiry, flows)
    unit = namespace(paid[0], flows.amount).exp(paid[0] + grown[0])
    swap = Underlying(flows.amount * unit, paid[1] + grown[1])
    tables = OptionTables(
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


def _today(options: OptionTables, rates: RatesModel, on_pillars: bool) -> tuple[Array, Array]:
    """Each option's m, and the model's s."""
    today, flows = todays_date(rates, on_pillars), options.flows
    unit = FlowValuation(today, par=True).forward(flows.with_unit_amounts()).value
    swap, annuity = ((unit * amounts).sum(axis=1) for amounts in (flows.amount, flows.per_strike))
    xp, dynamics = namespace(swap), cast(GaussianDynamics, rates.model.dynamics)
    is_open = options.is_open(0.0)
    deviation = _fitted(options.at_expiry, options.expiry, is_open, dynamics, today.model)
    return swap / xp.where(is_open, annuity, 1.0), deviation.at(xp.zeros(1))[:, 0]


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


class OpenOptions(NamedTuple):
    """Some options on one date.

    Each leg is a sum of terms: weights × exp(-decay × offset). For a caplet the terms are its
    flows. For a swaption they are a power series, with one decay and a factor offset^term.
    """

    weights: Float[Array, "slot term leg linear"]  # the last axis has the value and zero deltas
    decays: Float[Array, " slot #term"]
    held: HeldOptions
    expiry_shares: Float[Array, "slot tenor"]  # of vega, by the time to expiry

    @property
    def sign(self) -> Float[Array, " slot"]:
        return self.held.sign

    @property
    def position(self) -> Array:
        return self.held.position

    def figures(self, offset: Float[Array, " state"]) -> Float[Array, "figure state"]:
        xp, (amounts, vegas) = namespace(offset, self.weights), self._amounts_and_vegas(offset)
        linear = xp.tensordot(self.weights, amounts, axes=([0, 1, 2], [0, 1, 2]))
        return xp.concatenate([linear, self.expiry_shares.T @ vegas])

    def at_centre(self) -> Float[Array, "figure slot"]:
        """Each option's own figures."""
        xp = namespace(self.weights)
        amounts, vegas = self._amounts_and_vegas(xp.zeros(1))
        linear = xp.einsum("stlf,stl->fs", self.weights, amounts[..., 0])
        return xp.concatenate([linear, (self.expiry_shares * vegas).T])

    def _amounts_and_vegas(
        self, offset: Array
    ) -> tuple[Float[Array, "slot term leg state"], Float[Array, "slot state"]]:
        """What multiplies each of the weights, and each option's vega times volatility."""
        xp = namespace(offset, self.weights)
        (basis,) = formed_once([xp.exp(-self.decays[..., None] * offset)])
        terms, legs = self.weights.shape[1:3]
        if terms > self.decays.shape[1]:
            # `arrays.powers` would be formed again for each option here, which is far slower.
            basis = basis * xp.stack([offset**power for power in range(terms)])
        # A sum in Python over so few terms lets XLA fuse it with what follows.
        values = [
            sum(self.weights[:, term, leg, :1] * basis[:, term] for term in range(terms))
            for leg in range(legs)
        ]
        vegas, *on_legs = formed_once(self.held.replicated(values, offset))
        return basis[:, :, None] * xp.stack(on_legs, axis=1)[:, None], vegas


def _cash_annuity(terms: ParYield, rate: Float[Array, "*slot state"]) -> tuple[Array, Array]:
    """G at this swap rate, and its derivative by that rate."""
    xp, frequency = namespace(rate), terms.frequency[..., None]
    growth = xp.maximum(1 + rate / frequency, _LEAST_GROWTH)
    discounts = xp.exp(-terms.years[..., None] * (frequency * xp.log(growth))[..., None, :])
    annuity, weighted = (
        xp.einsum("...c,...cp->...p", amounts, discounts)
        for amounts in (terms.amount, terms.amount * terms.years)
    )
    return annuity, -weighted / growth


def open_options(
    options: OptionTables,
    positions: Float[Array, " option"],
    dynamics: GaussianDynamics,
    date: PricingDate,
    style: Style,
) -> OpenOptions:
    expiry = namespace(date.time, options.expiry).maximum(options.expiry, date.time)
    is_open = options.is_open(date.time)
    weights, decays = _legs(options, FlowValuation(date, style.par), style.series_length)
    deviation = _fitted(options.at_expiry, expiry, is_open, dynamics, date.model)
    terms = options.strike, deviation, options.scaling, options.par_yield
    held = HeldOptions(is_open, options.sign, positions, *terms)
    return OpenOptions(weights, decays, held, tents(expiry - date.time, TENORS).T)


def leg_amounts(options: OptionTables) -> Float[Array, "leg option flow"]:
    """Of U, of A and, for par-yield settlement, of Z."""
    flows = options.flows
    xp, amounts = namespace(flows.amount, flows.pay.time), [flows.amount, flows.per_strike]
    if options.par_yield:
        # The product adds a flow of no amount on that day. A coupon may be paid on it too.
        is_on_day = xp.abs(flows.pay.time - options.par_yield.paid[:, None]) < TIME_TOLERANCE
        is_bond = is_on_day & (flows.start.time == flows.end.time)
        amounts.append(1.0 * (is_bond & (xp.cumsum(is_bond, axis=1) == 1)))
    return xp.stack(amounts)


def _legs(options: OptionTables, valuation: FlowValuation, length: int) -> tuple[Array, Array]:
    """The weights and decays of `OpenOptions`: a series where that is shorter than the flows."""
    flows = options.flows
    unit = formed_once(valuation.projected(flows.with_unit_amounts()))
    # The axes are the leg l, figure f, option o, flow j and power m.
    xp, legs = namespace(unit.value), leg_amounts(options) * unit.value
    if flows.amount.shape[1] <= length:
        return xp.einsum("loj,foj->ojlf", legs, unit.multiples), unit.decay
    middle = unit.decay.max(axis=1, keepdims=True) / 2
    terms = series_terms(unit.decay, middle, length)[:, None] * legs
    return xp.einsum("mloj,foj->omlf", terms, unit.multiples), middle
