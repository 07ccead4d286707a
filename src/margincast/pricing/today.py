"""Today's value and sensitivities, for a book and by trade.

The trades take the place of the states: each array has a column for each, and one for the book.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from margincast.basics.arrays import Array
from margincast.basics.trees import mapped, take
from margincast.integration.grid import TimeGrid
from margincast.pricing.book import Book
from margincast.pricing.keyed import converted, keyed_risk
from margincast.pricing.positions import Position
from margincast.pricing.tables.states import Scenario, States, StretchRates
from margincast.pricing.valuation.formulas import RunningCoupons
from margincast.simm.risk import LocalRisk, Risk


class TodaysRisk(NamedTuple):
    """In the run's currency."""

    by_trade: Risk  # the last axis runs over the book's modelled trades
    total: Risk  # the last axis has length 1
    exempt_values: dict[str, float]  # by id, of each trade's claims that SIMM does not count


@dataclass(frozen=True)
class _Today:
    """Today's market, as a scenario with one state and as that state in one currency."""

    book: Book
    currency: str
    offset: Array  # x is 0
    time = 0.0

    def rates_state(self, currency: str, rates: StretchRates | None = None) -> States:
        return cast(States, replace(self, currency=currency))

    def fx_rate(self, currency: str, time: Array) -> Array | None:
        place, fx = self.book.currencies.index(currency), self.book.market.fx
        return fx.spots[place - 1] if fx and place else None

    def usd_rate(self, time: Array) -> Array:
        return self.book.market.usd_rate

    def fx_rate_at(self, time: Array) -> Array:
        return converted(np.ones((*np.shape(time), 1)), self.fx_rate(self.currency, time))

    def coupon_growths(self, coupons: RunningCoupons) -> Array:
        return np.ones((*coupons.reset.shape, 1))


def todays_risk(book: Book, ids: Sequence[str]) -> TodaysRisk:
    """`book` must have all its positions, and `ids` are those of its trades."""
    grid, today = TimeGrid.of(np.zeros(1)), _Today(book, book.currencies[0], np.zeros(1))
    stretches = book.stretches(grid, book.parts)
    exempt: dict[str, float] = {}
    found = []
    for position, priced, *_ in book.parts:
        names = position.layout.currencies
        given = [stretches[c].on_date(0) for c in names], [today.rates_state(c) for c in names]
        risks = [
            _columns(one, position, len(ids)) for one in position.pricer.unit_risks(priced, *given)
        ]
        found.append((position.layout, risks))
        if not position.layout.in_simm:
            pairs = zip(names, risks, strict=True)
            values: Array = sum(
                converted(one.value[0], today.fx_rate(name, 0.0)) for name, one in pairs
            )
            for at in np.unique(position.trade_of_claim[position.holdings.ownership.claim]):
                exempt[ids[at]] = exempt.get(ids[at], 0.0) + float(values[at])
    risk = Risk(np.zeros((1, 1)), {}, book.market.usd_rate)
    if found:
        rates = {name: book.rates_on(one, name) for name, one in stretches.items()}
        risk = keyed_risk(found, rates, cast(Scenario, replace(today, offset=np.zeros((1, 1)))))
    risk = risk._replace(supplied=take(book.supplied_on(grid), 0))
    in_order = {name: exempt[name] for name in ids if name in exempt}
    return TodaysRisk(
        _some_columns(risk, slice(-1)), _some_columns(risk, slice(-1, None)), in_order
    )


def _columns(per_unit: LocalRisk, position: Position, trades: int) -> LocalRisk:
    """Each trade's risk, and then the book's, on one date. That comes from its net quantities, in
    which trades that offset have left no rounding.
    """

    def of_block(block: Array) -> Array:
        rows = np.atleast_2d(block)
        by_trade = np.stack([position.by_trade(row, trades) for row in rows])
        columns = np.column_stack([by_trade, rows @ position.quantities])
        return columns.reshape(*block.shape[:-1], 1, trades + 1)

    return mapped(of_block, per_unit)


def _some_columns(risk: Risk, columns: slice) -> Risk:
    blocks = {key: block[..., 0, columns] for key, block in risk.sensitivities.items()}
    return risk._replace(value=risk.value[0, columns], sensitivities=blocks)
