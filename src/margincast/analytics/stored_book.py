"""A linear book's risk at the first quadrature rule's nodes, stored to quote against.

A quote then values only the new trades, and adds their risk to the stored one. Every single trade
is padded to one shape, so a quote compiles nothing.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from margincast.analytics.quote_layout import (
    QUOTE_DATES_A_CALL,
    QUOTE_PADDING,
    Curve,
    QuoteLayout,
    held_sub_curves,
)
from margincast.arrays import Array, Float
from margincast.engine.book import NettedBook
from margincast.engine.compile import CompiledBook, needed_length
from margincast.engine.prepare import (
    MarketDates,
    MarketTables,
    prepare_dates,
    prepare_every_date,
    tabulate,
)
from margincast.job import Job
from margincast.kernel import BookByDate, StoredRisk, evaluate
from margincast.market.tenors import TENORS
from margincast.measures.base import total
from margincast.measures.margin import Margin, MarginChange
from margincast.methods.quadrature.estimate import RuleSums
from margincast.methods.quadrature.nodes import (
    NodeScenario,
    directions_of,
    node_scenario,
    rule_sums,
)
from margincast.methods.quadrature.residual import Directions
from margincast.methods.quadrature.rule import Nodes, nodes
from margincast.pricers.dates import longest_decay, model_date
from margincast.pricers.par.conversion import Hedge
from margincast.runtime.kernels import call, jit, on_device
from margincast.runtime.padding import chunks_of
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import concatenate, take


class _ParMatrix(NamedTuple):
    """The discount curve's `Hedge` at the stored nodes, which is quicker than its series."""

    par_per_zero: Float[Array, "zero par 1 node"]

    def hedge(self, zero_deltas: Array, offset: Array) -> tuple[Array, Array]:
        def add(total: Array, tent: tuple[Array, Array]) -> tuple[Array, None]:
            return total + tent[0] * tent[1], None

        # In a plain sum, XLA forms the zero deltas again for each par delta.
        nothing = jnp.zeros_like(zero_deltas)
        return jax.lax.scan(add, nothing, (self.par_per_zero, zero_deltas))[0], nothing


class _StoredDate(NamedTuple):
    risk: StoredRisk
    margin: Float[Array, "*#state"]
    scores: Float[Array, " node"]
    directions: Directions | None  # of the book's running coupons
    discount_hedge: tuple[_ParMatrix, ...]  # none for zero deltas


@dataclass(frozen=True)
class StoredBook:
    layout: QuoteLayout
    compiled: CompiledBook  # its dates may run past the book's end
    horizon: float  # years: new trades must end by then
    block: Nodes
    chunks: list[_StoredDate]  # of QUOTE_DATES_A_CALL dates each
    # The projection curves' par instruments for each chunk, filled as they are needed.
    hedges: dict[Curve, list[Hedge]] = field(default_factory=dict)

    def change(self, measure: Margin, moves: NettedBook, count: int) -> RuleSums | None:
        """On the first `count` dates, for a book with QUOTE_PADDING. None if it does not fit."""
        times, currency = self.compiled.grid.times, self.layout.job.currency
        chunks = chunks_of(len(times), QUOTE_DATES_A_CALL)[: -(-count // QUOTE_DATES_A_CALL)]
        covered = np.arange(chunks[-1][-1] + 1)
        slots = tuple(position.pricer.slots(times[covered]) for position in moves.positions)
        added = self.layout.compile(moves, covered, slots)
        tables, dates = tabulate(added.shape, added.market, added.terms, added.dates)
        projections = list(map(self._hedges_of, self.layout.par_curves(moves, currency)[1:]))
        shared = on_device((measure, self.block.noise, added.market.usd_rate))

        def quote(number: int, tables: MarketTables, dates: MarketDates) -> RuleSums | None:
            book, stored = prepare_dates(added.shape, tables, dates), self.chunks[number]
            if directions_of(book) > QUOTE_PADDING.running:
                return None
            hedges = (*stored.discount_hedge, *(curve[number] for curve in projections))
            rates = book.rates[currency]._replace(par_instruments=hedges)
            sums: RuleSums = _quote(stored, replace(book, rates={currency: rates}), *shared)
            return sums

        def work(number: int) -> RuleSums | None:
            return call(quote, number, tables, take(dates, chunks[number]))

        found = list(in_parallel(work, range(len(chunks))))
        return None if found[0] is None else take(concatenate(found), slice(count))

    def on_other_dates(self, compiled: CompiledBook, measure: Margin) -> "StoredBook":
        """The same book on another grid. It keeps this one's shapes, so that nothing compiles."""

        def as_wide(slots: Array, own: Array) -> Array:
            # The book has ended by the last stored date, so every slot there is empty.
            return np.hstack([slots, np.tile(own[-1, slots.shape[1] :], (len(slots), 1))])

        slots = jax.tree.map(as_wide, compiled.dates.slots, self.compiled.dates.slots)
        alike = replace(
            compiled, shape=self.compiled.shape, dates=compiled.dates._replace(slots=slots)
        )
        return store_book(self.layout.job, alike, measure, self.horizon)

    def _hedges_of(self, curve: Curve) -> list[Hedge]:
        if curve not in self.hedges:
            self.hedges[curve] = on_device(self.layout.par_hedges(curve))
        return self.hedges[curve]


def store_book(job: Job, compiled: CompiledBook, measure: Margin, horizon: float) -> StoredBook:
    """For new trades that end within `horizon` years. Quadrature must apply to the book."""
    currency, rates, times = job.currency, compiled.market.rates[0], compiled.grid.times
    style = compiled.shape.style_of(currency)
    length = max(style.series_length, needed_length([rates], times, horizon, style))
    compiled = replace(compiled, shape=compiled.shape.with_series_lengths({currency: length}))
    book = prepare_every_date(compiled)
    # The nodes must reach far enough for the longest trade that may come.
    decay = longest_decay(model_date(rates.model, times, style.on_pillars), horizon + 0.0 * times)
    reach = np.maximum(decay, book.rates[currency].longest_decay)
    book = replace(book, rates={currency: book.rates[currency]._replace(longest_decay=reach)})
    block = take(nodes(1, directions_of(book) + QUOTE_PADDING.running), 0)

    def work(dates: Array) -> _StoredDate:
        given = take(book, dates), measure, block, compiled.market.usd_rate
        stored: _StoredDate = call(_store, *given)
        return on_device(stored)

    chunks = list(in_parallel(work, chunks_of(len(times), QUOTE_DATES_A_CALL)))
    styles = dict(compiled.shape.styles)
    layout = QuoteLayout(job, compiled.grid, compiled.market, styles, held_sub_curves(compiled))
    return StoredBook(layout, compiled, horizon, block, chunks)


@jit()
def _store(books: BookByDate, measure: Margin, block: Nodes, usd_rate: Array) -> _StoredDate:
    def on_date(book: BookByDate) -> _StoredDate:
        scenario = node_scenario([book], measure, block, usd_rate)
        # Each column is the hedge of one unit of one zero delta.
        units = jnp.eye(len(TENORS))[..., None] * jnp.ones_like(scenario.offset)
        matrices = tuple(
            _ParMatrix(series.hedge(units, scenario.offset)[0].swapaxes(0, 1)[:, :, None])
            for series in scenario.rates.par_instruments[:1]
        )
        risk = StoredRisk(book.risk(scenario))
        margin = total(evaluate(measure, [risk], scenario))
        return _StoredDate(risk, margin, scenario.scores, scenario.directions, matrices)

    stored: _StoredDate = jax.lax.map(on_date, books)
    return stored


@jit()
def _quote(
    stored: _StoredDate, added: BookByDate, measure: Margin, noise: Array, usd_rate: Array
) -> RuleSums:
    def on_date(given: tuple[_StoredDate, BookByDate]) -> RuleSums:
        book, trades = given
        ((currency, rates),) = trades.rates.items()
        nodes = NodeScenario(
            currency, rates, book.scores, noise, usd_rate, directions=book.directions
        )
        change = MarginChange(measure, book.margin)
        return rule_sums(change, (book.risk, trades), nodes.covering(trades, measure))

    sums: RuleSums = jax.lax.map(on_date, (stored, added))
    return sums
