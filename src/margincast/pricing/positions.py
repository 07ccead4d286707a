"""A book's claims, netted by their pricers. It knows no dates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from margincast.basics.arrays import Array, Float, Int, segment_sum, without_rounding
from margincast.integration.events import Events, joined_events, netted_events
from margincast.market.indices import Index
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Holdings, Pricer, PricerLayout
from margincast.supplied.run_off import RunOff
from margincast.trades.base import Trade

_TRACE = 1e-16


@dataclass(frozen=True)
class Position:
    """All of a book's claims of one kind, netted by their pricer."""

    pricer: Pricer[Any]
    layout: PricerLayout
    trade_of_claim: Int[Array, " claim"]  # its place among the book's trades
    size_of_claim: Float[Array, " claim"]  # 1 times any chance, and -1 if it is unwound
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
    """Some trades as positions: one for each kind of claim, set of currencies and scope."""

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
    def currencies(self) -> set[str]:
        """In which its risk depends on the state, be that its claims' or supplied risk."""
        return {*self.curves, *(self.run_off.moving if self.run_off else ())}

    @property
    def has_options(self) -> bool:
        return any(position.pricer.has_vega for position in self.positions)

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

    def last_time(self, currency: str) -> float:
        """The last maturity that it reads from that currency's curves, in years."""
        return max(position.pricer.last_time for position in self.positions_in(currency))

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
