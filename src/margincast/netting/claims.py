"""Resolves trades into claims, and nets those with their pricers."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

# Each of these registers itself for its kind of claim.
import margincast.pricing.pricers.bermudan.pricer
import margincast.pricing.pricers.cash_flows.convexity
import margincast.pricing.pricers.cash_flows.inflation
import margincast.pricing.pricers.cash_flows.pricer
import margincast.pricing.pricers.european.pricer
import margincast.pricing.pricers.fx.flows
import margincast.pricing.pricers.fx.linked
import margincast.pricing.pricers.fx.option
import margincast.pricing.pricers.options.overnight_caplets  # noqa: F401
from margincast.errors import InputError, raise_problems
from margincast.market.indices import Index
from margincast.models.base import Ability
from margincast.models.market import Market
from margincast.netting.clearing import claims_at_house
from margincast.netting.convexity import Convexity
from margincast.netting.job import Job, RatesMarket
from margincast.pricing.book import Book, Part
from margincast.pricing.positions import NettedBook, Position, sub_curve_of
from margincast.pricing.pricers.base import PRICERS, PricerLayout, Setting
from margincast.pricing.tables.stretch import CurveTerms
from margincast.trades.base import Trade
from margincast.trades.cashflows import Context, payments
from margincast.trades.claims import CashFlowClaim, Claim, OptionClaim


class _CurveNumbers:
    """Numbers each currency's curves as the trades ask for them."""

    def __init__(self, markets: Mapping[str, RatesMarket]) -> None:
        self._markets = markets
        self.indices = {currency: list(market.indices) for currency, market in markets.items()}

    def number(self, currency: str, index: Index | None) -> int:
        """Of several curves, each projects only its own index. A lone one projects every index.

        SIMM still keeps the indices on their own sub-curves. So each index on another sub-curve
        gets a curve of its own, with no spread over the lone one.
        """
        if index and index.currency != currency:
            raise InputError(f"{index.name} is not an index of {currency}")
        indices, is_lone = self.indices[currency], len(self._markets[currency].indices) == 1
        if is_lone and (index is None or index.sub_curve == sub_curve_of(indices[0])):
            return 0
        if index is None:
            raise InputError(f"{currency} has several curves, so the trade needs an index")
        if index not in indices and not is_lone:
            raise InputError(
                f'no curve projects {index.name}: add "{index.name}" under '
                f"[rates.{currency}.projection]"
            )
        if index not in indices:
            indices.append(index)
        return indices.index(index)


class _Booked(NamedTuple):
    claim: Claim
    trade: int


def net_book(
    job: Job,
    added: Sequence[Trade],
    unwound: Sequence[Trade] = (),
    never_empty: bool = False,
) -> NettedBook:
    """The `added` trades less the `unwound` ones. Reports every trade that fails, at its place.

    If it is `never_empty`, a book of no trades has a claim to nothing in the run's currency, and so
    has states in which to meet another book.
    """
    trades, curves = (*added, *unwound), _CurveNumbers(job.rates)
    sizes = np.where(np.arange(len(trades)) < len(added), 1.0, -1.0)
    if job.chances:
        sizes *= [job.chances.get(trade.id, 1.0) for trade in trades]
    groups = _claims_by_pricer(job, trades, curves)
    if never_empty and not trades:
        claim, sizes = _nothing(job.currency), np.ones(1)
        groups = {_layout_of(claim, job, ()): [_Booked(claim, 0)]}
    rates = {currency: market.rates for currency, market in job.rates.items()}
    positions = []
    for layout, booked in groups.items():
        own_rates = [rates[currency] for currency in layout.currencies]
        setting = Setting(job.margin.on_pillars, job.currency, own_rates)
        try:
            pricer = layout.pricer([one.claim for one in booked], setting)
        except InputError as error:
            raise InputError(f"{job.name}: {error}") from None
        holdings = pricer.holdings(own_rates)
        owners = np.array([one.trade for one in booked])
        positions.append(Position(pricer, layout, owners, sizes[owners], holdings))
    traded = {currency for layout in groups for currency in layout.currencies}
    indices = {name: tuple(curves.indices[name]) for name in job.rates if name in traded}
    return NettedBook(trades, tuple(positions), indices, rates)


def _claims_by_pricer(
    job: Job, trades: Sequence[Trade], curves: _CurveNumbers
) -> dict[PricerLayout, list[_Booked]]:
    """In an order that does not depend on the trades', so that a seed gives the same figures."""
    contexts = _contexts(job, curves)
    groups: dict[PricerLayout, list[_Booked]] = {}
    problems, convexity = [], Convexity(job)
    currencies = [trade.paid_in(job.currency) for trade in trades]
    for trade, currency in zip(trades, currencies, strict=True):
        trade.announce(contexts[currency])
    for number, (trade, currency) in enumerate(zip(trades, currencies, strict=True)):
        regulations = job.regulations_of(trade)
        try:
            claims = convexity.added_to(trade.resolve(contexts[currency]), contexts[currency])
            if house := job.margin.house:
                claims = claims_at_house(trade, claims, house)
            # A trade with nothing left to pay still has its place in the results.
            for claim in claims or [_nothing(currency)]:
                _check_model(claim, job)
                groups.setdefault(_layout_of(claim, job, regulations), []).append(
                    _Booked(claim, number)
                )
        except InputError as error:
            problems.append(f"{job.places[trade.id]}: {error}")
    raise_problems(problems)
    order = sorted(groups, key=lambda one: (one.currencies, one.pricer.__name__, *one[2:]))
    return {layout: groups[layout] for layout in order}


def _contexts(job: Job, curves: _CurveNumbers) -> dict[str, Context]:
    contexts: dict[str, Context] = {}
    for currency, market in job.rates.items():
        contexts[currency] = Context(
            job.valuation_date,
            job.fixings,
            currency,
            curves.number,
            market.log_discount,
            job.conventions,
            market.volatilities,
            growth_variance=market.growth_variance,
            basis=market.rates.cross_currency_basis,
            fx_spot=job.fx_spot(currency),
            has_spot_lag=bool(job.fx and job.fx.has_spot_lag),
            basis_accrual=_basis_accrual(job, currency),
            price_indices=market.price_indices,
            fx_volatilities=job.fx.volatilities if job.fx else {},
            by_currency=contexts,
        )
    return contexts


def _basis_accrual(job: Job, currency: str) -> float:
    """The basis is quoted against the dollar, so the dollar has no risk to it."""
    if currency == "USD" or not job.margin.has_basis_risk:
        return 0.0
    return job.rates[currency].yearly_accrual


def _check_model(claim: Claim, job: Job) -> None:
    if isinstance(claim, OptionClaim) and not job.rates[claim.currency].has_model:
        raise InputError(
            f"is an option on rates, so it needs a `model` under [rates.{claim.currency}]"
        )


def _nothing(currency: str) -> Claim:
    return CashFlowClaim(currency=currency, flows=payments(np.zeros(0)))


def _layout_of(claim: Claim, job: Job, regulations: tuple[str, ...] | None) -> PricerLayout:
    """`regulations` are those under which it counts: () for all of them, and None for none."""
    if type(claim) not in PRICERS:
        raise InputError(f"no pricer is registered for a {type(claim).__name__}")
    if absent := [currency for currency in claim.currencies if currency not in job.rates]:
        raise InputError(f"needs a market for {absent[0]}, which the run has not built")
    if regulations is None or not claim.in_simm:
        return PricerLayout(PRICERS[type(claim)], claim.currencies, in_simm=False)
    return PricerLayout(PRICERS[type(claim)], claim.currencies, True, regulations)


def book_in(
    job: Job,
    netted: NettedBook,
    currencies: tuple[str, ...],
    market: Market | None = None,
    part_of: Callable[[Position, Market, Sequence[str]], Part] = Part.of,
) -> Book:
    """Reads a market's curves for each position. By default the market is today's."""
    market = market or job.market(currencies)
    parts = [part_of(position, market, currencies) for position in netted.positions]
    curves = {
        currency: CurveTerms(
            indices=indices,
            sub_curves=tuple(map(sub_curve_of, indices)),
            par=job.margin.sensitivities == "par" and not job.margin.house,
            is_linear=job.margin.sensitivities == "par" or bool(job.margin.house),
            on_pillars=job.margin.on_pillars,
            compounding=any(
                Ability.INTEGRAL_OF_RATE in one.pricer.needs()
                for one in netted.positions_in(currency)
            ),
        )
        for currency, indices in netted.curves.items()
    }
    supplied = netted.run_off, currencies if netted.currencies else ()
    return Book(parts, curves, market, currencies, job.valuation_date, *supplied)
