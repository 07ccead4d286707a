"""A book's MVA in slightly different markets, all on the same normals.

A bump in one currency changes only that currency's tables. So the other pricers' figures are kept
from the unbumped market, unless the bump moves the paths themselves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Measure, total
from margincast.methods.monte_carlo.runner import LANES, paths_at_once
from margincast.paths.normals import GROUPS, Sampler
from margincast.paths.simulation import Draws, Simulation
from margincast.paths.states import MarketStates
from margincast.pricing.book import Book, BookTables

# Margin jumps at an exercise boundary, which a small bump would seldom take a path across. So the
# jump becomes a ramp, this many standard deviations of the state wide.
EXERCISE_RAMP = 0.1
_BUMPED = 48  # the first part of these paths' keys, which no other paths have


class Bumped(NamedTuple):
    book: Book
    currency: str | None  # whose tables differ
    moves_noise: bool  # whether the paths' law does too, and not just their drift


class _Block(NamedTuple):
    draws: Draws
    states: MarketStates
    figures: list[Any]  # of each pricer


@dataclass(frozen=True)
class Unbumped:
    """One stretch of dates on some paths."""

    measure: Measure
    tables: BookTables
    simulation: Simulation
    blocks: Sequence[_Block]
    sums: Float[Array, "date group"]  # of the discounted measure

    @classmethod
    def of(
        cls,
        book: Book,
        measure: Measure,
        grid: TimeGrid,
        sampler: Sampler,
        stream: int,
        paths: range,
    ) -> "Unbumped":
        """Values the book on one stretch, and keeps the paths and each pricer's figures."""
        tables, lanes, step = book.on(grid), min(LANES, len(grid.times)), paths_at_once(book, grid)
        simulation, blocks = Simulation(book, [tables]), []
        for first in paths[::step]:
            some = range(first, min(first + step, paths.stop))
            draws = Draws.of(sampler, (_BUMPED, stream), some, lanes)
            states = simulation.states(draws)
            blocks.append(_Block(draws, states, tables.pricer_figures(_with_ramp(states))))
        sums = sum(_sums(measure, tables, one.figures, _with_ramp(one.states)) for one in blocks)
        return cls(measure, tables, simulation, blocks, sums)

    def rise(self, bumped: Bumped) -> Float[Array, "date group"]:
        """How much a bump raises the discounted margin, summed over each group's paths.

        Only the pricers that the bump reaches are valued again.
        """
        book, currency, moves_noise = bumped
        tables = book.again(self.tables, currency)

        def sums(block: _Block, states: MarketStates) -> Array:
            figures = figures_again(bumped, tables, states, block.figures)
            return _sums(self.measure, tables, figures, states)

        return sum(map(sums, self.blocks, self._states(book, moves_noise))) - self.sums

    def _states(self, book: Book, moves_noise: bool) -> Iterator[MarketStates]:
        if moves_noise:
            simulation = Simulation(book, [self.tables])
            return (_with_ramp(simulation.states(one.draws)) for one in self.blocks)
        return (_with_ramp(self.simulation.drifted(one.states, book)) for one in self.blocks)


def figures_again(
    bumped: Bumped, tables: BookTables, states: MarketStates, kept: list[Any]
) -> list[Any]:
    """Each pricer's figures after a bump. Those that it does not reach are the `kept` ones."""
    book, currency, moves_noise = bumped
    is_home = currency == book.currencies[0]
    # The run's own curve is in the drift of every FX rate.
    is_stale = [
        moves_noise or currency in one.currencies or (is_home and len(one.currencies) > 1)
        for one in tables.layouts
    ]
    every = zip(is_stale, tables.with_states(states), kept, strict=True)
    return [own.figures(given) if stale else before for stale, (own, given), before in every]


def _with_ramp(states: MarketStates) -> MarketStates:
    """With nothing yet worked out from them."""
    return replace(states, exercise_ramp=EXERCISE_RAMP, _known={})


def _sums(measure: Measure, tables: BookTables, figures: list[Any], states: MarketStates) -> Array:
    discounts = states.discounts
    found = tables.in_shape(measure.figures([tables.risk_of(figures, states)]), discounts.shape)
    return np.sum((total(found) * discounts).reshape(len(discounts), -1, GROUPS), axis=1)
