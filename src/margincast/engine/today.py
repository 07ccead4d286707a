"""Today's value, sensitivities and margin, for the book and by trade. Compiles nothing.

The trades take the place of the states: the kernel sees one column for each, and one for the book.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array
from margincast.engine.book import NettedBook, Position
from margincast.engine.compile import CompiledBook
from margincast.engine.prepare import ParDates, prepare_rates, tabulate_book
from margincast.kernel import BookByDate, Scenario, StoredRisk, converted, evaluate
from margincast.measures.base import Measure
from margincast.methods.today import todays_scenario
from margincast.pricers.par.conversion import ParSeries, par_series
from margincast.risk import LocalRisk, Risk
from margincast.runtime.trees import mapped, take


class Today(NamedTuple):
    """In the run's currency."""

    by_trade: Risk  # the last axis runs over the book's modelled trades
    total: Risk  # the last axis has length 1
    figures: dict[str, float]  # of the measure
    exempt_values: dict[str, float]  # by id, of each trade's claims that SIMM does not count


def todays_figures(compiled: CompiledBook, measure: Measure) -> Today:
    # At the centre itself, a series is exact with its first term alone.
    shape = compiled.shape.with_series_lengths(dict.fromkeys(compiled.book.curves, 1))
    first_date = take(compiled.dates, slice(1))
    tables, dates = tabulate_book(compiled, first_date)
    today, scenario = take(dates, 0), todays_scenario(compiled.market, shape.currencies)
    rates = prepare_rates(shape, tables, today, _par_series)
    book = BookByDate(shape.layout, rates, (), today.supplied)
    found = []
    for position, own, slots in zip(
        compiled.book.positions, tables.tables, today.slots, strict=True
    ):
        pricer, currencies, *_ = position.layout
        own_dates = [today.pricing[currency] for currency in currencies]
        states = [scenario.rates_state(currency, book.rates[currency]) for currency in currencies]
        style = shape.style_of(currencies[0])
        per_unit = pricer.unit_risks(own, position.holdings.size, own_dates, slots, style, states)
        found.append([_columns(risk, position, len(compiled.book.trades)) for risk in per_unit])
    risk = book.keyed(found, scenario)
    by_trade, total = _some_columns(risk, slice(-1)), _some_columns(risk, slice(-1, None))
    figures = evaluate(measure, [StoredRisk(total)], scenario)
    return Today(
        by_trade,
        total,
        {name: np.ravel(one).item() for name, one in figures.items()},
        _exempt_values(compiled.book, found, scenario),
    )


def _exempt_values(
    book: NettedBook, found: Sequence[Sequence[LocalRisk]], scenario: Scenario
) -> dict[str, float]:
    values, is_exempt = np.zeros(len(book.trades) + 1), np.zeros(len(book.trades), bool)
    for position, risks in zip(book.positions, found, strict=True):
        if not position.layout.in_simm:
            is_exempt[position.trade_of_claim[position.holdings.ownership.claim]] = True
            for currency, risk in zip(position.layout.currencies, risks, strict=True):
                values = values + converted(risk.value, scenario.fx_rate(currency, 0.0))
    return {book.trades[at].id: float(values[at]) for at in np.flatnonzero(is_exempt)}


def _par_series(par: ParDates, holds: Array, length: int) -> ParSeries:
    return par_series(par.dates, par.flows, holds, length)


def _columns(per_unit: LocalRisk, position: Position, trades: int) -> LocalRisk:
    """Each trade's risk, and then the book's. That comes from its net quantities, in which trades
    that offset have left no rounding.
    """

    def of_block(block: Array) -> Array:
        rows = block.reshape(-1, block.shape[-1])
        by_trade = np.stack([position.by_trade(row, trades) for row in rows])
        columns = np.column_stack([by_trade, rows @ position.quantities])
        return columns.reshape(*block.shape[:-1], trades + 1)

    return mapped(of_block, per_unit)


def _some_columns(risk: Risk, columns: slice) -> Risk:
    blocks = {key: block[..., columns] for key, block in risk.sensitivities.items()}
    # A book with no modelled trade has only the one column, and it is 0.
    return risk._replace(value=np.atleast_1d(risk.value)[columns], sensitivities=blocks)
