"""The kernel in other markets than today's, as functions that JAX can map over the states."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from margincast.arrays import Array, Float
from margincast.engine.compile import BookDates, CompiledBook
from margincast.engine.prepare import MarketDates, MarketTables, prepare_dates, tabulate
from margincast.kernel import BookByDate
from margincast.measures.base import Measure, total
from margincast.methods.monte_carlo.paths import simulate
from margincast.methods.quadrature.estimate import RuleSums
from margincast.methods.quadrature.nodes import directions_of, node_scenario, rule_sums
from margincast.methods.quadrature.rule import nodes
from margincast.runtime.trees import take


def _on_jax(compiled: CompiledBook) -> CompiledBook:
    """A state may move only a part of the market, and NumPy's arrays take no traced index."""
    return replace(compiled, market=jax.tree.map(jnp.asarray, compiled.market))


def _tabulated(compiled: CompiledBook, dates: BookDates) -> tuple[MarketTables, MarketDates]:
    terms = jax.tree.map(jnp.asarray, compiled.terms)
    return tabulate(compiled.shape, compiled.market, terms, dates)


def quadrature_sums(
    compiled: CompiledBook, measure: Measure, dates: BookDates
) -> tuple[RuleSums, Float[Array, " date"]]:
    """By date, on the first rule that `dim` tries; and P(0, t)."""
    compiled = _on_jax(compiled)
    book, market = prepare_dates(compiled.shape, *_tabulated(compiled, dates)), compiled.market
    block = take(nodes(1, directions_of(book)), 0)

    def on_date(date: BookByDate) -> RuleSums:
        return rule_sums(measure, (date,), node_scenario((date,), measure, block, market.usd_rate))

    return jax.lax.map(on_date, book), jnp.exp(market.rates[0].model.log_discount(dates.grid.times))


def mean_over_paths(
    compiled: CompiledBook,
    measure: Measure,
    dates: BookDates,
    steps: Float[Array, " step"],
    normals: Float[Array, "shock step path"],
) -> Float[Array, " date"]:
    """The mean of the discounted measure."""
    compiled = _on_jax(compiled)
    paths = simulate(compiled.market, compiled.shape.currencies, steps, normals)
    book = prepare_dates(compiled.shape, *_tabulated(compiled, dates))
    discounted = total(paths.figures(measure, [book])) * paths.discounts(dates.grid.times)
    return jnp.mean(discounted, axis=1)


def along_one_path(
    compiled: CompiledBook,
    measure: Measure,
    dates: BookDates,
    steps: Float[Array, " step"],
    normals: Float[Array, "shock step 1"],
) -> Float[Array, " date"]:
    """The discounted measure. Centred on the path's own state, a series needs one term alone."""
    compiled, times = _on_jax(compiled), dates.grid.times
    shape = compiled.shape.with_series_lengths(dict.fromkeys(compiled.book.curves, 1))
    paths = simulate(compiled.market, shape.currencies, steps, normals)
    tables, market_dates = _tabulated(compiled, dates)
    states = {
        currency: own.state[paths.row(times), 0]
        for currency, own in zip(shape.currencies, paths.rates, strict=True)
    }

    def on_date(date: MarketDates) -> Array:
        book = prepare_dates(shape, tables, take(date, None))
        return total(paths.figures(measure, [book]))[0]

    return (jax.lax.map(on_date, market_dates.centred_on(states)) * paths.discounts(times))[:, 0]
