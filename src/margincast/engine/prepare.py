"""Stage 3: reads the market once, then does on each date all that does not depend on the state.

`tabulate` runs on NumPy for one market, and on JAX to batch over markets or to differentiate.
`prepare_dates` is a few kernels, so that a new book compiles only the one whose shape is new.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from margincast.arrays import Array, namespace
from margincast.engine.compile import BookDates, BookShape, BookTerms, CompiledBook, tabulate_claims
from margincast.kernel import BookByDate, DatedBook, DeferredBook, PathReads, PreparedRates
from margincast.models.market import Market, RatesModel
from margincast.pricers.cash_flows.tables import TabulatedFlows, tabulate_flows
from margincast.pricers.dates import Cell, PricingDate, longest_decay, model_date
from margincast.pricers.par.conversion import ParSeries, par_series
from margincast.risk import SuppliedRisk
from margincast.runtime.kernels import call, jit
from margincast.runtime.padding import DATES_A_CALL, map_in_chunks
from margincast.runtime.trees import take
from margincast.trades.cashflows import CashFlows

# A book that is small enough to keep costs so little a date that fewer would be mostly dispatch.
_KEPT_DATES_A_CALL = 2 * DATES_A_CALL


class MarketTables(NamedTuple):
    """`BookTerms` in one market."""

    tables: tuple[Any, ...]  # of each pricer
    quantities: tuple[Array, ...]
    par_holds: dict[str, tuple[Array, ...]]


class ParDates(NamedTuple):
    """One curve's par instruments, with the dates as they see them."""

    dates: PricingDate  # with the knots of the discount curve and of this one alone
    flows: TabulatedFlows


class MarketDates(NamedTuple):
    """`BookDates` in one market. The mappings are by currency."""

    pricing: dict[str, PricingDate]
    longest_decay: dict[str, Array]
    par: dict[str, tuple[ParDates, ...]]
    slots: tuple[Any, ...]
    supplied: SuppliedRisk | None

    def centred_on(self, states: Mapping[str, Array]) -> "MarketDates":
        """With each currency's series expanded about these x [date], rather than typical ones."""

        def centred(dates: PricingDate, currency: str) -> PricingDate:
            return dates._replace(model=dates.model._replace(centre=states[currency]))

        pricing = {currency: centred(dates, currency) for currency, dates in self.pricing.items()}
        par = {
            currency: tuple(one._replace(dates=centred(one.dates, currency)) for one in curves)
            for currency, curves in self.par.items()
        }
        return self._replace(pricing=pricing, par=par)


def tabulate_book(compiled: CompiledBook, dates: BookDates) -> tuple[MarketTables, MarketDates]:
    """In the book's own market."""
    return tabulate(compiled.shape, compiled.market, compiled.terms, dates, compiled.pricer_tables)


def tabulate(
    shape: BookShape,
    market: Market,
    terms: BookTerms,
    dates: BookDates,
    tables: tuple[Any, ...] | None = None,
) -> tuple[MarketTables, MarketDates]:
    """`tables` are the pricers' in this market, if those are at hand."""
    rates = dict(zip(shape.currencies, market.rates, strict=True))
    tables = tables or tabulate_claims(shape, market, terms)
    pricing, decays, par = {}, {}, {}
    for currency, style in shape.styles:
        model = model_date(rates[currency].model, dates.grid.times, style.on_pillars)
        cell = Cell(dates.grid.cell_starts, dates.grid.cell_ends)
        basis = rates[currency].cross_currency_basis
        log_discount = None if basis is None else basis.log_discount(dates.grid.times)
        pricing[currency] = PricingDate(model, dates.knots[currency], cell, log_discount)
        decays[currency] = longest_decay(model, terms.last_times[currency] + 0.0 * model.time)
        par[currency] = tuple(
            tabulate_par(pricing[currency], flows, curve, rates[currency])
            for curve, flows in enumerate(dates.par_flows[currency])
        )
    return (
        MarketTables(tables, terms.quantities, terms.par_holds),
        MarketDates(pricing, decays, par, dates.slots, dates.supplied),
    )


def tabulate_par(dates: PricingDate, flows: CashFlows, curve: int, rates: RatesModel) -> ParDates:
    """A curve's instruments read that curve and the discount curve alone."""
    tables = tabulate_flows(flows, rates)
    renumbered = tables._replace(curve=namespace(tables.curve).minimum(tables.curve, 1))
    knots = dates.knots[:, np.array([0, curve] if curve else [0])]
    return ParDates(dates._replace(knots=knots), renumbered)


@jit("length", compile_sooner=True)
def prepare_par(par: ParDates, holds: Array, length: int) -> ParSeries:
    import jax

    return jax.vmap(lambda one: par_series(one.dates, one.flows, holds, length))(par)


def prepare_dates(shape: BookShape, tables: MarketTables, dates: MarketDates) -> BookByDate:
    """For a few dates at once."""
    claims = tuple(
        pricer.prepare_dates(
            own_tables,
            quantities,
            tuple(dates.pricing[currency] for currency in currencies),
            slots,
            shape.style_of(currencies[0]),
        )
        if in_simm or shape.values_exempt
        else None
        for (pricer, currencies, in_simm, _), own_tables, quantities, slots in zip(
            shape.layout.pricers, tables.tables, tables.quantities, dates.slots, strict=True
        )
    )
    rates = prepare_rates(shape, tables, dates)
    return BookByDate(shape.layout, rates, claims, dates.supplied)


def prepare_rates(
    shape: BookShape,
    tables: MarketTables,
    dates: MarketDates,
    par_kernel: Callable[[ParDates, Array, int], ParSeries] = prepare_par,
) -> dict[str, PreparedRates]:
    prepared = {}
    for currency, style in shape.styles:
        model, curves = dates.pricing[currency].model, dates.par[currency]
        hedges = tuple(
            par_kernel(curve, holds, style.series_length)
            for curve, holds in zip(curves, tables.par_holds[currency], strict=True)
        )
        decay = dates.longest_decay[currency]
        prepared[currency] = PreparedRates(model.time, model.horizon, model.centre, decay, hedges)
    return prepared


def prepare_book(compiled: CompiledBook) -> DatedBook:
    pairs = zip(compiled.book.positions, compiled.dates.slots, strict=True)
    if not any(position.pricer.is_bulky(slots) for position, slots in pairs):
        return prepare_every_date(compiled)
    tables, dates = tabulate_book(compiled, compiled.dates)
    # The tables stay NumPy's: a worker would unpickle JAX's arrays in single precision.
    on = partial(_prepare_some, compiled.shape, tables, dates)

    def reads(chunk: Array) -> PathReads:
        found: PathReads = call(_path_reads, compiled.shape, tables, take(dates, chunk))
        return found

    times = compiled.grid.times
    return DeferredBook(times, map_in_chunks(reads, len(times), DATES_A_CALL), on)


def _prepare_some(
    shape: BookShape, tables: MarketTables, dates: MarketDates, some: Array
) -> BookByDate:
    return call(prepare_dates, shape, tables, take(dates, some))


@jit("shape", compile_sooner=True)
def _path_reads(shape: BookShape, tables: MarketTables, dates: MarketDates) -> PathReads:
    """The compiler leaves out all the work that these do not need."""
    return prepare_dates(shape, tables, dates).path_reads


def prepare_every_date(compiled: CompiledBook) -> BookByDate:
    work = partial(_prepare_some, compiled.shape, *tabulate_book(compiled, compiled.dates))
    return map_in_chunks(work, len(compiled.grid.times), _KEPT_DATES_A_CALL)
