"""Stage 2: lays a netted book out on a grid of dates. Past this point all is plain arrays.

Nothing here loads JAX, so that a job past a limit is refused at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from margincast.arrays import Array, Float
from margincast.engine.book import NettedBook
from margincast.errors import InputError, check_limit, warn
from margincast.job import Job
from margincast.market.tenors import TENORS
from margincast.measures.time_grid import TimeGrid
from margincast.models.base import Ability
from margincast.models.fx_pair import FxPair, rates_and_fx
from margincast.models.market import Market, RatesModel
from margincast.pricers.base import Pricer, Style
from margincast.pricers.dates import longest_decay, model_date
from margincast.pricers.layout import BookLayout
from margincast.pricers.par.instruments import par_instruments
from margincast.pricers.series import series_length
from margincast.risk import SuppliedRisk
from margincast.runtime.memo import Memo
from margincast.trades.cashflows import CashFlows

MAX_PAR_DATES = 100_000  # dates × curves²


class BookShape(NamedTuple):
    """All that is compiled into the kernels that prepare a book."""

    layout: BookLayout
    styles: tuple[tuple[str, Style], ...]  # for each currency that has claims
    currencies: tuple[str, ...]  # of the market, the run's own first
    # Whether the claims that SIMM exempts are valued on later dates too. Margin never asks.
    values_exempt: bool = False

    def style_of(self, currency: str) -> Style:
        return dict(self.styles)[currency]

    def with_series_lengths(self, lengths: Mapping[str, int]) -> "BookShape":
        styles = ((name, one._replace(series_length=lengths[name])) for name, one in self.styles)
        return self._replace(styles=tuple(styles))


class BookTerms(NamedTuple):
    """A book's arrays that are the same on every date."""

    terms: tuple[Any, ...]  # of each pricer
    quantities: tuple[Array, ...]
    last_times: dict[str, Array]  # by currency: the last maturity that any pricer reads
    par_holds: dict[str, tuple[Array, ...]]  # by currency and curve: `ParInstruments.holds`


class BookDates(NamedTuple):
    """A book's arrays that differ by date, which is their first axis."""

    grid: TimeGrid
    slots: tuple[Any, ...]  # of each pricer
    knots: dict[str, Float[Array, "date curve tenor"]]  # by currency
    par_flows: dict[str, tuple[CashFlows, ...]]  # by currency and curve; none for zero deltas
    supplied: SuppliedRisk | None = None


@dataclass(frozen=True)
class CompiledBook:
    book: NettedBook
    market: Market
    shape: BookShape
    dates: BookDates
    par_holds: dict[str, tuple[Array, ...]]

    @property
    def grid(self) -> TimeGrid:
        return self.dates.grid

    @property
    def terms(self) -> BookTerms:
        positions = self.book.positions
        return BookTerms(
            tuple(position.holdings.terms for position in positions),
            tuple(position.quantities for position in positions),
            {currency: np.float64(last_time(self.book, currency)) for currency in self.book.curves},
            self.par_holds,
        )

    @cached_property
    def pricer_tables(self) -> tuple[Any, ...]:
        """Kept, as today's figures and the profile both need them, and a Bermudan's are dear."""
        return tabulate_claims(self.shape, self.market, self.terms)

    def with_growths(self) -> "CompiledBook":
        """With what the run-off's share needs of its supplied risk, if it has any."""
        run_off, supplied = self.book.run_off, self.dates.supplied
        if run_off is None or supplied is None:
            return self
        currencies = netting_currencies(self.book, self.shape)
        growths = run_off.growths(self.grid, currencies)
        return replace(self, dates=self.dates._replace(supplied=supplied._replace(growths=growths)))

    def in_market(self, market: Market, par_offset: Array | None = None) -> "CompiledBook":
        """With its par trades struck anew, `par_offset` from par if that is given."""
        rates = dict(zip(self.shape.currencies, market.rates, strict=True))
        return replace(self, book=self.book.struck_in(rates, par_offset), market=market)


@dataclass(frozen=True)
class _Tabulator:
    """A function that is equal to any other for the same pricer, so that a memo knows it."""

    pricer: type[Pricer[Any]]
    style: Style

    def __call__(self, terms: Any, rates: Sequence[RatesModel], fx: FxPair | None) -> Any:
        return self.pricer.tabulate(terms, rates, fx, self.style)


def tabulate_claims(
    shape: BookShape, market: Market, terms: BookTerms, memo: Memo | None = None
) -> tuple[Any, ...]:
    """With a `memo`, markets that agree in a pricer's currencies share its tables."""
    tables = []
    for (pricer, currencies, *_), own in zip(shape.layout.pricers, terms.terms, strict=True):
        places = [shape.currencies.index(currency) for currency in currencies]
        given = own, *rates_and_fx(market, places)
        tabulate = _Tabulator(pricer, shape.style_of(currencies[0]))
        tables.append(memo.call(tabulate, *given) if memo else tabulate(*given))
    return tuple(tables)


def checked_styles(job: Job, book: NettedBook, grid: TimeGrid) -> tuple[tuple[str, Style], ...]:
    """For each of the book's currencies. Refuses a book that is past a limit on this grid."""
    try:
        _check_sizes(job, book, grid)
        return tuple((name, _style(job, book, name, grid.times)) for name in book.curves)
    except InputError as error:
        raise type(error)(f"{job.name}: {error}") from None


def compile_book(
    job: Job, book: NettedBook, grid: TimeGrid, currencies: tuple[str, ...]
) -> CompiledBook:
    """`currencies` are those to simulate, which may be more than the book's own."""
    styles = checked_styles(job, book, grid)
    knots, flows, holds = {}, {}, {}
    for currency, indices in book.curves.items():
        curves = [
            par_instruments(index, number, grid.times, job.valuation_date)
            for number, index in enumerate(indices if job.margin.sensitivities == "par" else ())
        ]
        on_tenors = np.broadcast_to(TENORS, (len(grid.times), len(indices), len(TENORS)))
        knots[currency] = np.stack([one.knots for one in curves], axis=1) if curves else on_tenors
        flows[currency] = tuple(one.flows for one in curves)
        holds[currency] = tuple(one.holds for one in curves)
    slots = tuple(position.pricer.slots(grid.times) for position in book.positions)
    shape = BookShape(book.layout, styles, currencies)
    supplied = book.run_off.risk(grid, netting_currencies(book, shape)) if book.run_off else None
    dates = BookDates(grid, slots, knots, flows, supplied)
    return CompiledBook(book, job.market(currencies), shape, dates, holds)


def netting_currencies(book: NettedBook, shape: BookShape) -> tuple[str, ...]:
    """Those in which modelled risk may net with supplied risk."""
    return shape.currencies if book.positions else ()


def last_time(book: NettedBook, currency: str) -> float:
    return max(position.pricer.last_time for position in book.positions_in(currency))


def warn_of_short_curves(job: Job, book: NettedBook) -> None:
    for currency in book.curves:
        last_pillar, last = job.rates[currency].last_pillar, last_time(book, currency)
        if last > last_pillar + 1 / 12:
            warn(
                f"the {currency} curve ends at {last_pillar:.2f} years and the book at "
                f"{last:.2f}: its last forward rate is held flat"
            )


def _check_sizes(job: Job, book: NettedBook, grid: TimeGrid) -> None:
    """The limits hold for the reported dates, and apart from them for the cells of the integral."""
    for times in (grid.reported_times, grid.times[grid.is_cell]):
        if job.margin.sensitivities == "par":
            size = len(times) * sum(len(job.rates[name].indices) ** 2 for name in book.curves)
            remedy = 'use fewer dates or curves, or sensitivities = "zero"'
            check_limit(size, MAX_PAR_DATES, "dates × curves²", remedy)
        for position in book.positions:
            position.pricer.check_size(times, len(book.curves[position.layout.currencies[0]]))


def _style(job: Job, book: NettedBook, currency: str, times: Array) -> Style:
    positions = book.positions_in(currency)
    style = Style(
        par=job.margin.sensitivities == "par",
        on_pillars=job.margin.on_pillars,
        compounding=any(Ability.INTEGRAL_OF_RATE in one.pricer.needs() for one in positions),
        series_length=1,
        padding=positions[0].pricer.setting.padding,
    )
    length = needed_length([job.rates[currency].rates], times, last_time(book, currency), style)
    return style._replace(series_length=length)


def needed_length(every: Sequence[RatesModel], times: Array, last: float, style: Style) -> int:
    """Series terms enough for a flow at `last` and the longest par instrument, in every model."""
    longest, swing = np.maximum(last, times + (TENORS[-1] if style.par else 0.0)), 0.0
    for rates in every:
        dates = model_date(rates.model, times, style.on_pillars)
        swing = max(swing, float(np.max(longest_decay(dates, longest) * dates.horizon.scale)) / 2)
    return series_length(swing)
