"""Simulates a book once on the stored dates, and keeps its risk and margin on every path.

The dates are cut into short stretches, each with a few paths of its own. A quote reads some tens
of stretches at the least, and their errors are independent, so they average out in MVA.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import jax
import numpy as np

from margincast.analytics.quote_layout import QuoteLayout, held_sub_curves
from margincast.analytics.stored_paths.history import (
    History,
    KeptStretch,
    kept_stretch,
    times_to_keep,
    with_short_gaps,
)
from margincast.analytics.stored_paths.quote import GROUPS, PATHS, BookOnPaths, StoredPaths
from margincast.arrays import Array, Float, Int
from margincast.engine.book import NettedBook
from margincast.engine.compile import CompiledBook, compile_book, needed_length
from margincast.engine.measures import margin_of
from margincast.engine.prepare import prepare_book
from margincast.job import Job
from margincast.kernel import BookByDate, PathReads, StoredRisk, evaluate
from margincast.market.tenors import TENORS
from margincast.measures.base import total
from margincast.measures.margin import Margin
from margincast.measures.time_grid import TimeGrid
from margincast.methods.monte_carlo.paths import MarketPaths, simulate
from margincast.methods.monte_carlo.sampling import Sampling, antithetic, bridge_basis
from margincast.methods.monte_carlo.simulation import stretch_times
from margincast.models.base import Paths
from margincast.models.cross_currency import normals_a_step
from margincast.models.market import Market
from margincast.pricers.base import Style
from margincast.runtime.kernels import call, jit
from margincast.runtime.padding import chunks_of, is_first
from margincast.runtime.threads import in_parallel
from margincast.runtime.trees import concatenate, take

# Dates in a stretch. Each keeps its paths at every expiry behind it, so a book of many options
# has room only for fewer and longer ones.
_STRETCHES = (2, 8, 32)
_PREPARED_TOGETHER = 32  # dates: whole stretches, and as many as `dim` has compiled its kernels for
_MOST_BYTES = 400_000_000  # of risks and paths
_SHORTEST_SERIES = 6


class _Stretch(NamedTuple):
    dates: Int[Array, " date"]  # the last stretch within the book's life repeats its end to fill up
    times: Float[Array, " step"]  # to simulate
    kept: Int[Array, " kept"]  # among today and those


def store_paths(
    job: Job, book: NettedBook, currencies: tuple[str, ...], times: Array, seed: int
) -> StoredPaths | None:
    """On these `times`, by the last of which new trades must end. None if it would take too much
    memory. Every model must be Gaussian.
    """
    # The book is valued on one date after its end too. That stands for all the later ones.
    count = min(int(np.searchsorted(times, book.last_payment)) + 1, len(times))
    compiled = compile_book(job, book, TimeGrid.of(times[:count]), currencies)
    market, measure, styles = compiled.market, margin_of(job), _quote_styles(compiled, times)
    prepared = prepare_book(compiled)
    # After the book's end a stretch has no past to keep, so each date can have its own paths.
    later = _stretches(market, PathReads([times[count:]], [], {}), 1, count)
    for length in _STRETCHES:
        own = _stretches(market, with_short_gaps(prepared.path_reads), length, 0)
        if _bytes(compiled, [*own, *later]) <= _MOST_BYTES:
            break
    else:
        return None

    # ∫x is always drawn, as a new trade may compound it.
    shocks = normals_a_step(len(currencies))
    sampling = Sampling(shocks, 1, PATHS, seed, True, GROUPS, points=PATHS // (2 * GROUPS))

    def simulated(number: int, stretch: _Stretch) -> tuple[MarketPaths, KeptStretch]:
        paths = _simulated(market, currencies, stretch.times, sampling, number)
        return paths, kept_stretch(paths, stretch.kept, times[np.unique(stretch.dates)])

    def valued(chunk: Array) -> list[tuple[KeptStretch, BookOnPaths]]:
        books, found = prepared.on(chunk), []
        for number in np.unique(chunk // length).tolist():
            dates, (paths, kept) = own[number].dates, simulated(number, own[number])
            states = paths.times, paths.rates, paths.log_fx
            given = take(books, dates - chunk[0]), measure, market, states, currencies
            found.append((kept, take(call(_on_paths, *given), is_first(dates))))
        return found

    by_chunk = in_parallel(valued, chunks_of(count, _PREPARED_TOGETHER))
    kept, risks = zip(*chain.from_iterable(by_chunk), strict=True)
    kept += tuple(simulated(*one)[1] for one in enumerate(later, start=len(own)))
    layout = QuoteLayout(job, TimeGrid.of(times), market, styles, held_sub_curves(compiled))
    history = History.of(market, currencies, kept, sampling)
    return StoredPaths(layout, history, concatenate(risks))


def _quote_styles(compiled: CompiledBook, times: Array) -> dict[str, Style]:
    """For trades that end by the last of the `times`, in each currency that is simulated.

    The series have half the usual length. That halves the par instruments' memory and work, and
    moves a quote by far less than the floor of its error from time.
    """
    (_, style), *_ = compiled.shape.styles
    lengths = (needed_length([rates], times, times[-1], style) for rates in compiled.market.rates)
    return {
        currency: style._replace(series_length=max(length // 2, _SHORTEST_SERIES))
        for currency, length in zip(compiled.shape.currencies, lengths, strict=True)
    }


def _stretches(market: Market, reads: PathReads, length: int, first: int) -> list[_Stretch]:
    """Of the dates of these `reads`, which are the stored ones from number `first` on."""
    chunks, found = chunks_of(len(reads.times[0]), length), []
    every = stretch_times(market, [reads], chunks) if chunks else ()
    for chunk, steps in zip(chunks, every, strict=True):
        kept = times_to_keep(market, np.append(0.0, steps), take(reads, chunk))
        found.append(_Stretch(first + chunk, steps, kept))
    return found


def _bytes(compiled: CompiledBook, stretches: Sequence[_Stretch]) -> int:
    """About: each currency has a block of deltas for each curve, and up to two of vegas."""
    blocks = sum(len(indices) + 2 for indices in compiled.book.curves.values())
    risks = len(compiled.grid.times) * blocks * len(TENORS)
    states = 2 * len(compiled.shape.currencies) * sum(len(one.kept) for one in stretches)
    return np.dtype(float).itemsize * PATHS * (risks + states)


def _simulated(
    market: Market, currencies: tuple[str, ...], times: Array, sampling: Sampling, stretch: int
) -> MarketPaths:
    draw = replace(sampling, steps=len(times)).draw(stretch, 0)
    return simulate(market, currencies, times, antithetic(draw, bridge_basis(times)))


@jit("currencies")
def _on_paths(
    books: BookByDate,
    measure: Margin,
    market: Market,
    states: tuple[Array, Sequence[Paths], Array],
    currencies: tuple[str, ...],
) -> BookOnPaths:
    """`states` are the times, the rates and the FX rates of `MarketPaths`."""
    scenario = MarketPaths(market, currencies, *states)

    def on_date(book: BookByDate) -> BookOnPaths:
        risk = StoredRisk(book.risk(scenario))
        return BookOnPaths(risk, total(evaluate(measure, [risk], scenario)))

    found: BookOnPaths = jax.lax.map(on_date, books)
    return found
