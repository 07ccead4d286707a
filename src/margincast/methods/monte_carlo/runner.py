"""Runs a book's tables on paths, one stretch of dates at a time.

Reported dates are valued on the run's whole paths. Each stretch of the cells of MVA's integral has
paths of its own, which reach it in a few exact steps. Errors in different stretches are then
independent, and so are those in different lanes of one stretch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import side_by_side
from margincast.integration.grid import TimeGrid
from margincast.measures.base import BEFORE_THRESHOLD, Figures, Measure, total
from margincast.methods.attribution import Accounts, Attribution
from margincast.methods.monte_carlo.tally import Tally, standard_error
from margincast.methods.profile import LEVELS, Sampled
from margincast.paths.normals import GROUPS
from margincast.paths.simulation import Draws, Simulation
from margincast.paths.states import MarketStates
from margincast.paths.whole import WHOLE, WholePaths
from margincast.pricing.book import Book, BookTables
from margincast.runtime.memo import Memo

LANES = 16
MOST_SAMPLED = 1 << 16  # paths, for the quantiles
_STATES_AT_ONCE = 1 << 14  # dates × paths
_FEW_PRICERS = 6
_SHARED_PATHS = 1 << 12  # that are kept for the other stretches and netting sets
_BRIDGED, _SMOOTH, _IN_LANES = range(WHOLE + 1, WHOLE + 4)  # the first part of a key


class Enough(NamedTuple):
    """A stretch with so many paths stops once each standard error is this share of the peak."""

    paths: int
    share: float
    peak: float  # at the least


class ReportedWork(NamedTuple):
    """Work on the whole paths."""

    stretches: Sequence[TimeGrid]
    paths: range  # which starts with a block of them
    wants_quantiles: bool
    enough: Enough | None = None  # without it, all the paths are run

    def is_done(self, tally: Tally | None) -> bool:
        if not (tally and self.enough) or tally.paths < self.enough.paths:
            return False
        peak = max(self.enough.peak, tally.peak)
        return not tally.error.max() > self.enough.share * peak


ReportedFound = tuple[Tally, Sampled | None]  # for a stretch


class CellWork(NamedTuple):
    """Work on one stretch of cells."""

    grid: TimeGrid
    weights: Float[Array, " date"]  # of MVA
    stream: int  # of random numbers
    # Paths that all the dates share, so that the profile on them is smooth. 0 if they were run.
    smooth_paths: int
    paths: range  # on each date, in lanes
    # It stops once the standard error of weights · mean, with the paths so far, is this small.
    aim: float = 0.0
    so_far: Tally | None = None
    least: int = 0  # of `paths`, that are run whatever the error


class CellsFound(NamedTuple):
    tally: Tally  # with the paths so far
    smooth: Tally | None
    stop: int  # where it stopped among `Cells.paths`


@dataclass(frozen=True)
class PathRunner:
    """It is sent whole to each worker of a cluster."""

    book: Book
    measure: Measure
    whole: WholePaths
    memo: Memo
    attribution: Attribution | None = None
    kept_paths: int = 0  # that a `Sampled` has, at most

    @property
    def threshold(self) -> float:
        """Below which the measure is 0."""
        return float(getattr(self.measure, "threshold", 0.0))

    def run(self, work: ReportedWork | CellWork) -> list[ReportedFound] | CellsFound:
        # A score far from the money overflows harmlessly, and the caller checks what is left.
        with np.errstate(over="ignore", invalid="ignore"):
            return self._reported(work) if isinstance(work, ReportedWork) else self._cells(work)

    def _reported(self, work: ReportedWork) -> list[ReportedFound]:
        book, whole = self.book, self.whole
        tables = [
            book.on(grid, self.memo if self.memo.sets > 1 else None) for grid in work.stretches
        ]
        simulations = [Simulation(book, [one], whole) for one in tables]
        accounts = [self._accounts(one) for one in tables]
        tallies: dict[int, Tally] = {}
        samples: list[list[Figures]] = [[] for _ in tables]
        size = max(
            2 * whole.pairs_a_block,
            min(steps := [paths_at_once(book, one) for one in work.stretches]),
        )
        if work.enough:  # so that it can stop as soon as it has enough
            size = min(size, max(2 * whole.pairs_a_block, work.enough.paths))
        for first in work.paths[::size]:
            if not (left := [n for n in range(len(tables)) if not work.is_done(tallies.get(n))]):
                break
            block = self._whole_paths(range(first, min(first + size, work.paths.stop)))
            for n in left:
                count, key = (
                    min(size, work.paths.stop - first) // 2,
                    (_BRIDGED, _day(tables[n].grid)),
                )
                for start in range(0, count, step := steps[n] // 2):
                    some = slice(start, min(start + step, count))
                    pairs = range(first // 2 + some.start, first // 2 + some.stop)
                    draws = Draws(whole.sampler, key, pairs, unit=whole.pairs_a_block)
                    states = simulations[n].states(draws, block[..., some])
                    figures, found = self._valued(tables[n], accounts[n], states)
                    tallies[n] = tallies[n].plus(found) if n in tallies else found
                    if work.wants_quantiles and first < MOST_SAMPLED:
                        samples[n].append(self._sample(figures))
        return [
            (_closed(tallies[n], accounts[n]), _sampled(sample, self.kept_paths))
            for n, sample in enumerate(samples)
        ]

    def _cells(self, work: CellWork) -> CellsFound:
        book, sampler = self.book, self.whole.sampler
        tables = book.on(work.grid)
        simulation = Simulation(book, [tables])
        step, accounts = paths_at_once(book, work.grid), self._accounts(tables)

        def on(kind: int, start: int, stop: int, lanes: int) -> Tally:
            draws = Draws.of(sampler, (kind, work.stream), range(start, stop), lanes)
            return self._valued(tables, accounts, simulation.states(draws))[1]

        starts = range(0, work.smooth_paths, step)
        parts = [on(_SMOOTH, start, min(start + step, work.smooth_paths), 1) for start in starts]
        smooth = reduce(Tally.plus, parts) if parts else None
        tally, start, lanes = smooth or work.so_far, work.paths.start, min(LANES, len(work.weights))
        while start < work.paths.stop:
            can_stop = work.aim and start >= work.least
            if tally and can_stop and not weighted_error(tally, work.weights) > work.aim:
                break
            # Steps that double keep each group's Sobol points balanced, and waste little work.
            stop = min(start + min(step, max(start, 2 * GROUPS)), work.paths.stop)
            found, start = on(_IN_LANES, start, stop, lanes), stop
            tally = tally.plus(found) if tally else found
        assert tally
        return CellsFound(_closed(tally, accounts), smooth, start)

    def _sample(self, figures: Figures) -> Figures:
        """By netting set and before the threshold, with each path next to its mirror image."""
        gross = figures.pop(BEFORE_THRESHOLD, None)
        sample = self.measure.by_netting_set(figures)
        sample[BEFORE_THRESHOLD] = total(sample) if gross is None else gross
        return {
            name: one.reshape(len(one), 2, -1).swapaxes(1, 2).reshape(one.shape)
            for name, one in sample.items()
        }

    def _whole_paths(self, paths: range) -> Float[Array, "time variable pair"]:
        whole, size = self.whole, 2 * self.whole.pairs_a_block
        blocks = [
            whole.block(first // size, self.memo)
            if first < _SHARED_PATHS
            else whole.drawn(first // size)
            for first in paths[::size]
        ]
        return np.concatenate(blocks, axis=-1) if blocks[1:] else blocks[0]

    def _accounts(self, tables: BookTables) -> Accounts | None:
        return self.attribution.accounts(tables) if self.attribution else None

    def _valued(
        self, tables: BookTables, accounts: Accounts | None, states: MarketStates
    ) -> tuple[Figures, Tally]:
        discounts, lanes = states.discounts, states.lane_count
        risk = accounts.risk(states, lanes * discounts) if accounts else tables.risk(states)
        figures = tables.in_shape(self.measure.with_gross([risk]), discounts.shape)
        return figures, Tally.of(figures, discounts, lanes, self.threshold)


def paths_at_once(book: Book, stretch: TimeGrid) -> int:
    """A power of two. A small book takes more, or Python would be most of its time."""
    states = _STATES_AT_ONCE * (4 if book.path_cost < _FEW_PRICERS else 1)
    return max(1 << (states // len(stretch.times)).bit_length() - 1, 2 * GROUPS)


def _closed(tally: Tally, accounts: Accounts | None) -> Tally:
    return tally._replace(shares=tally.shares + accounts.closed()) if accounts else tally


def weighted_error(tally: Tally, weights: Float[Array, " date"]) -> float:
    """Of weights · mean."""
    return float(np.hypot(standard_error(weights @ tally.group_means), abs(weights) @ tally.missed))


def _day(grid: TimeGrid) -> int:
    """A whole number that tells one stretch of reported dates from another."""
    return round(float(grid.times[0]) * 1e9)


def _sampled(samples: list[Figures], kept: int) -> Sampled | None:
    if not samples:
        return None
    # A figure that is not finite spoils the sums too, where the caller finds it and its date.
    whole = {
        name: np.nan_to_num(one, posinf=0.0, neginf=0.0)
        for name, one in side_by_side(samples).items()
    }
    gross = whole.pop(BEFORE_THRESHOLD)
    quantiles = {name: np.quantile(one, LEVELS, axis=1) for name, one in whole.items()}
    return Sampled(quantiles, *(one[:, :kept].astype(np.float32) for one in (total(whole), gross)))
