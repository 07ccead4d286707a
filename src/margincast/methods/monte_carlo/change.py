"""What some trades add to a book's margin on one stretch of dates, by Monte Carlo.

Both margins are found on the same paths, so most of their error cancels. Each date takes its own
lane of paths in turn, so what is left averages out in MVA.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import mapped
from margincast.integration.grid import TimeGrid
from margincast.measures.base import Figures, total
from margincast.measures.margin import Margin, MarginChange
from margincast.methods.monte_carlo.runner import LANES, paths_at_once
from margincast.methods.monte_carlo.tally import Tally
from margincast.paths.normals import Sampler
from margincast.paths.refined import refined_states
from margincast.paths.simulation import Draws, Simulation
from margincast.pricing.book import Book
from margincast.runtime.memo import Memo
from margincast.simm.risk import Risk

_CHANGE = 16  # the first part of these paths' keys, which no other paths have


class ChangeWork(NamedTuple):
    """One piece of a quote's work: some paths on one stretch of dates."""

    grid: TimeGrid
    stream: int  # of random numbers
    paths: range  # on each date
    # If its cells were cut from kept ones: the piece that has those, and each one's place in it.
    cut_from: "tuple[ChangeWork, Int[Array, ' date']] | None" = None

    def draws(self, sampler: Sampler) -> Draws:
        lanes = min(LANES, len(self.grid.times))
        return Draws.of(sampler, (_CHANGE, self.stream), self.paths, lanes)


class KeptPaths(NamedTuple):
    """A book on one piece's paths, ready for any trades."""

    simulation: Simulation
    path: Float[Array, "time variable pair"]
    discounts: Float[Array, "date path"]
    risk: Risk
    margin: Figures  # exchanged

    @classmethod
    def of(
        cls, book: Book, margin: Margin, sampler: Sampler, memo: Memo, piece: ChangeWork
    ) -> "KeptPaths":
        tables, draws = book.on(piece.grid, memo), piece.draws(sampler)
        simulation = Simulation(book, [tables], is_open=True)
        path = simulation.joint_path(draws)
        states = simulation.states_on(path, draws)
        risk = tables.risk(states)
        return cls(simulation, path, states.discounts, risk, margin.figures([risk]))


@dataclass(frozen=True)
class ChangeRunner:
    """A tally's `gross` is the margin of the trades alone, before any threshold."""

    book: Book
    trades: Book
    margin: Margin
    sampler: Sampler

    def on_kept(self, piece: ChangeWork, kept: KeptPaths, memo: Memo) -> Tally:
        """Only the trades are valued."""
        tables, draws = self.trades.on(piece.grid, memo), piece.draws(self.sampler)
        risk = tables.risk(refined_states(kept.simulation, kept.path, draws, tables))
        change = MarginChange(self.margin, kept.margin)
        return self._tally(change, kept.risk, risk, kept.discounts, draws.lanes)

    def on_cut_cells(self, piece: ChangeWork, kept: KeptPaths) -> Tally:
        """The trades are valued on their own dates, and meet the book's risk on its cell's date.

        The midpoint rule takes that risk to hold throughout the cell in any case. The days between
        the two dates would matter only to trades that offset much of the book.
        """
        assert piece.cut_from
        (whole, parents), tables = piece.cut_from, self.trades.on(piece.grid)
        draws = whole.draws(self.sampler)
        states = refined_states(kept.simulation, kept.path, draws, tables, parents % draws.lanes)
        held, margin, discounts = mapped(
            lambda one: one[..., parents, :] if np.ndim(one) > 1 else one,
            (kept.risk, kept.margin, kept.discounts),
        )
        log_discount = self.book.market.rates[0].model.log_discount
        later = np.exp(log_discount(piece.grid.times) - log_discount(whole.grid.times[parents]))
        change, lanes = MarginChange(self.margin, margin), piece.draws(self.sampler).lanes
        return self._tally(change, held, tables.risk(states), discounts * later[:, None], lanes)

    def on_new(self, piece: ChangeWork) -> Tally:
        """Values the book and the trades, on paths drawn at the times that either reads."""
        memo = Memo()  # the two books share their par conversions
        both = [book.on(piece.grid, memo) for book in (self.book, self.trades)]
        simulation, step = Simulation(self.book, both), paths_at_once(self.book, piece.grid)

        def on(first: int) -> Tally:
            block = piece._replace(paths=range(first, min(first + step, piece.paths.stop)))
            states = simulation.states(block.draws(self.sampler))
            held, moved = (tables.risk(states) for tables in both)
            change = MarginChange(self.margin)
            return self._tally(change, held, moved, states.discounts, states.lane_count)

        # A score far from the money overflows harmlessly, and the caller checks what is left.
        with np.errstate(over="ignore", invalid="ignore"):
            return reduce(Tally.plus, map(on, piece.paths[::step]))

    def _tally(
        self, change: MarginChange, held: Risk, moved: Risk, discounts: Array, lanes: int
    ) -> Tally:
        figures = {
            name: one + 0.0 * discounts for name, one in change.figures([held, moved]).items()
        }
        alone = total(self.margin.simm(moved.sensitivities, held.usd_rate))
        tally = Tally.of(figures, discounts, lanes, 0.0)
        return tally._replace(gross=lanes * np.sum(alone * discounts, axis=1))
