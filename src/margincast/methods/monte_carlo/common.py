"""Several books on common paths, each in its own market and perhaps on a later valuation date.

All take the same normals at the same calendar times. So the difference between two of their means
has far less noise than either, and is exactly 0 where the two are the same.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.digest import digest
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Measure
from margincast.methods.monte_carlo.runner import paths_at_once
from margincast.methods.monte_carlo.tally import Tally
from margincast.paths.normals import Key, Sampler
from margincast.paths.simulation import Draws, Simulation, times_read
from margincast.paths.states import MarketStates
from margincast.pricing.book import Book
from margincast.pricing.pricers.base import Tables
from margincast.runtime.memo import Memo

_COMMON = 64  # the first part of these paths' keys, which no other paths have
_LANES = 8


class Dated(NamedTuple):
    """A book on one stretch of its own dates."""

    book: Book
    measure: Measure
    grid: TimeGrid
    start: float  # its valuation date, in years from the earliest book's

    @property
    def noise(self) -> bytes:
        """Books that have the same differ only in the drifts of their paths."""
        market = self.book.market
        laws = [(one.model.dynamics, one.inflation_factors) for one in market.rates]
        joint = market.fx and market.fx[1:], market.inflation_correlation
        return digest(self.book.currencies, laws, joint, self.grid.times, self.start)


def on_common_paths(
    books: Sequence[Dated], sampler: Sampler, key: Key, paths: int
) -> list[Mapping[str, Float[Array, "date group"]]]:
    """For each book, the discounted mean of each of its figures in each group of paths."""
    memo, longest = Memo(), max(books, key=lambda one: len(one.grid.times))
    made: dict[object, Tables] = {}
    tables = [one.book.on(one.grid, memo, made) for one in books]
    reads = times_read(tables, [one.start for one in books])
    by_noise: dict[bytes, list[int]] = {}
    for number, one in enumerate(books):
        by_noise.setdefault(one.noise, []).append(number)
    step, lanes = paths_at_once(longest.book, longest.grid), min(_LANES, len(longest.grid.times))
    tallies: dict[int, Tally] = {}

    def add(number: int, states: MarketStates) -> None:
        discounts, own = states.discounts, tables[number]
        figures = own.in_shape(books[number].measure.figures([own.risk(states)]), discounts.shape)
        found = Tally.of(figures, discounts, lanes, 0.0)
        tallies[number] = tallies[number].plus(found) if number in tallies else found

    # A score far from the money overflows harmlessly, and the caller checks what is left.
    with np.errstate(over="ignore", invalid="ignore"):
        for first, *others in by_noise.values():
            book, *_, start = books[first]
            simulation = Simulation(book, [tables[first]], reads=reads, start=start)
            for at in range(0, paths, step):
                some = range(at, min(at + step, paths))
                add(
                    first,
                    states := simulation.states(Draws.of(sampler, (_COMMON, *key), some, lanes)),
                )
                for number in others:
                    add(number, simulation.drifted(states, books[number].book))
    return [
        {name: sums * (sampler.groups / one.paths) for name, sums in one.figure_groups.items()}
        for _, one in sorted(tallies.items())
    ]
