"""Stage 1: resolves trades into claims, and nets those with their pricers. Knows no date grid."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

# Each of these registers itself for its kind of claim.
import margincast.pricers.bermudan.pricer
import margincast.pricers.cash_flows.pricer
import margincast.pricers.convexity
import margincast.pricers.european.pricer
import margincast.pricers.fx.flows
import margincast.pricers.fx.linked
import margincast.pricers.fx.option
import margincast.pricers.inflation
import margincast.pricers.overnight_caplets  # noqa: F401
from margincast.arrays import Array, Float, Int, segment_sum, without_rounding
from margincast.engine.convexity import Convexity
from margincast.errors import InputError, raise_problems
from margincast.events import Events, joined_events, netted_events
from margincast.job import Job, RatesMarket
from margincast.market.indices import Index
from margincast.models.market import RatesModel
from margincast.pricers.base import PRICERS, Holdings, Padding, Pricer, Setting
from margincast.pricers.layout import BookLayout, PricerLayout
from margincast.scope import regulations_of
from margincast.supplied.run_off import RunOff
from margincast.trades.base import Trade
from margincast.trades.cashflows import Context, payments
from margincast.trades.claims import CashFlowClaim, Claim, OptionClaim

STANDARD_PADDING = Padding()
_TRACE = 1e-16


@dataclass(frozen=True)
class Position:
    """All of a book's claims of one kind, netted by their pricer."""

    pricer: Pricer[Any]
    layout: PricerLayout
    trade_of_claim: Int[Array, " claim"]  # its place among the book's trades
    size_of_claim: Float[Array, " claim"]  # 1, or -1 for a trade that is unwound
    holdings: Holdings

    @cached_property
    def amounts(self) -> Float[Array, " entry"]:
        """Of each entry of the holdings' ownership."""
        ownership = self.holdings.ownership
        return ownership.amount * self.size_of_claim[ownership.claim]

    @cached_property
    def quantities(self) -> Float[Array, " quantity"]:
        """What the book holds of each, net."""
        return without_rounding(self._summed(self.amounts), self._summed(abs(self.amounts)))

    @cached_property
    def traced_quantities(self) -> Float[Array, " quantity"]:
        """The same, with a trace left where trades offset exactly.

        Such trades have equal and opposite shares of margin. Those come from the tables, which
        leave out all that is not held. The trace is no larger than the rounding of their sum.
        """
        trace = _TRACE * self._summed(abs(self.amounts))
        return np.where(self.quantities == 0, trace, self.quantities)

    def _summed(self, amounts: Float[Array, " entry"]) -> Float[Array, " quantity"]:
        return segment_sum(amounts, self.holdings.ownership.quantity, self.holdings.size)

    @property
    def underlying(self) -> str:
        """Its currency, as in USD, or its pair, as in EURUSD."""
        return "".join(self.layout.currencies)

    def by_trade(self, per_unit: Float[Array, " quantity"], trades: int) -> Float[Array, " trade"]:
        """Each trade's part of a figure that is known for one unit of each quantity."""
        ownership = self.holdings.ownership
        parts = self.amounts * per_unit[ownership.quantity]
        return segment_sum(parts, self.trade_of_claim[ownership.claim], trades)

    def rates_in(self, by_currency: Mapping[str, RatesModel]) -> list[RatesModel]:
        return [by_currency[currency] for currency in self.layout.currencies]


@dataclass(frozen=True)
class NettedBook:
    trades: tuple[Trade, ...]
    positions: tuple[Position, ...]
    # For each currency that has claims, the index of each curve that they read.
    curves: Mapping[str, tuple[Index | None, ...]]
    rates: Mapping[str, RatesModel]  # in which its par trades are struck
    run_off: RunOff | None = None  # of the netting set's supplied CRIF

    @property
    def last_payment(self) -> float:
        """When its risk ends, in years."""
        modelled = (position.pricer.last_payment for position in self.positions)
        return max([*modelled, *([self.run_off.last_time] if self.run_off else [])])

    @property
    def has_options(self) -> bool:
        return any(position.pricer.has_vega for position in self.positions)

    @property
    def layout(self) -> BookLayout:
        sub_curves = tuple(
            (currency, tuple(map(sub_curve_of, indices)))
            for currency, indices in self.curves.items()
        )
        return BookLayout(tuple(position.layout for position in self.positions), sub_curves)

    @cached_property
    def events(self) -> dict[str, Events]:
        """By currency and netted, in notional × years. Claims that SIMM ignores have none."""
        found: dict[str, list[Events]] = {currency: [] for currency in self.curves}
        for one in self.positions:
            if one.layout.in_simm:
                events = one.pricer.events(one.quantities, one.rates_in(self.rates))
                found[one.layout.currencies[0]].append(events)
        return {currency: netted_events(joined_events(parts)) for currency, parts in found.items()}

    def positions_in(self, currency: str) -> list[Position]:
        return [one for one in self.positions if currency in one.layout.currencies]

    def struck_in(self, rates: Mapping[str, RatesModel], par_offset: Array | None) -> "NettedBook":
        """The same book in another market, where its par trades are struck anew."""

        def struck(position: Position) -> Position:
            if not position.pricer.is_struck_from_par:
                return position
            holdings = position.pricer.holdings(position.rates_in(rates), par_offset)
            return replace(position, holdings=holdings)

        return replace(self, positions=tuple(map(struck, self.positions)), rates=rates)

    def requoted(self, factors: Mapping[str, Callable[[Array], Array]]) -> "NettedBook":
        """With its quoted volatilities multiplied, by `Position.underlying` and then by expiry."""

        def requoted(position: Position) -> Position:
            if position.underlying not in factors:
                return position
            terms = position.pricer.requoted(position.holdings.terms, factors[position.underlying])
            return replace(position, holdings=position.holdings._replace(terms=terms))

        return replace(self, positions=tuple(map(requoted, self.positions)))


def sub_curve_of(index: Index | None) -> str:
    """SIMM's label for the curve of an index."""
    return index.sub_curve if index else "OIS"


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
    padding: Padding | None = STANDARD_PADDING,
    never_empty: bool = False,
) -> NettedBook:
    """The `added` trades less the `unwound` ones. Reports every trade that fails, at its place.

    If it is `never_empty`, a book of no trades has a claim to nothing in the run's currency, and so
    has states in which to meet another book.
    """
    trades, curves = (*added, *unwound), _CurveNumbers(job.rates)
    sizes = np.where(np.arange(len(trades)) < len(added), 1.0, -1.0)
    groups = _claims_by_pricer(job, trades, curves)
    if never_empty and not trades:
        claim, sizes = _nothing(job.currency), np.ones(1)
        groups = {_layout_of(claim, job, ()): [_Booked(claim, 0)]}
    rates = {currency: market.rates for currency, market in job.rates.items()}
    positions = []
    for layout, booked in groups.items():
        own_rates = [rates[currency] for currency in layout.currencies]
        setting = Setting(job.margin.on_pillars, job.currency, padding, own_rates)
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
    """In an order that does not depend on the trades', so that like books share their kernels."""
    contexts = _contexts(job, curves)
    groups: dict[PricerLayout, list[_Booked]] = {}
    problems, supplied, convexity = [], job.supplied_set, Convexity(job)
    currencies = [trade.paid_in(job.currency) for trade in trades]
    for trade, currency in zip(trades, currencies, strict=True):
        trade.announce(contexts[currency])
    for number, (trade, currency) in enumerate(zip(trades, currencies, strict=True)):
        regulations = regulations_of(trade, supplied)
        try:
            claims = convexity.added_to(trade.resolve(contexts[currency]), contexts[currency])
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
