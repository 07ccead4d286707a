"""One netting set's profile and MVA by Monte Carlo, with the work spent where the error is.

A first round values the reported dates, and their profile foretells which cells to cut. Each later
round cuts the cells whose error from time is large, and adds paths to the stretches whose standard
error is.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import take
from margincast.integration.events import Events
from margincast.integration.funding import FundingCost
from margincast.integration.grid import TimeGrid
from margincast.integration.time_error import FLOOR, CellErrors, Margined, has_many_jumps
from margincast.measures.base import SLIGHT
from margincast.methods.monte_carlo.cells import CellStretch, Integral
from margincast.methods.monte_carlo.reported import ReportedDates
from margincast.methods.monte_carlo.runner import (
    MOST_SAMPLED,
    CellWork,
    Enough,
    PathRunner,
    ReportedWork,
    weighted_error,
)
from margincast.methods.monte_carlo.tally import joined_tallies
from margincast.methods.numerics import DEFAULT_MC_TOLERANCE
from margincast.methods.profile import Profile
from margincast.paths.normals import GROUPS
from margincast.runtime.execution import Execution
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import Progress, part_of

_DATES = 64  # of a stretch, at most
# Paths on each date, at the default tolerance.
_FIRST_REPORTED, _MOST_AT_FIRST, _MOST_REPORTED = 512, 1 << 13, 1 << 15
_SMOOTH, _MOST_IN_LANES = 256, 1 << 12
# The work that takes about a second, in paths × dates × pricers. Paths in lanes cost more.
_CHEAP_WORK, _IN_LANES_COST, _FEW_SETS = 6e6, 8, 2
_SMALL_BOOK = 1 << 14  # cheap paths on each cell. Such a book's integral aims 2.5 times closer.
_OF_PEAK = 5  # the standard error on each date, as a share of the peak, over MVA's tolerance
_TIME_SHARE = 0.6  # of the tolerance, that the error from time may take
_MISS = 1.2  # an error this many times its aim is not worth another round
_ROUNDS = 5
_FORETOLD = 0.85  # of the aim. The reported profile shows less roughness than the cells will.
# Times the cells that the integral starts with: in the end, and before any cell is valued.
_FINEST, _FINEST_FORETOLD = 16, 3
_LARGE_BOOK, _FINEST_HELD_BACK = 20, 1.5  # pricers, and times the first cells
_HUGE_BOOK = 100  # pricers. With so many, a quarter of the smooth paths show the same roughness.
_CUT_TOGETHER = 0.2  # the share of the error from time whose cells are cut in one step

Task = tuple[ReportedWork | CellWork, Callable[[Any], None]]  # some work, and what takes its result


class Plan(NamedTuple):
    """The dates and paths that a run came to, for another run to repeat."""

    reported: Float[Array, " reported"]
    reported_paths: list[int]  # of each stretch
    cells: list[CellStretch]  # with no tallies
    smooth_paths: int


@dataclass
class MonteCarlo:
    """The work so far on one netting set."""

    runner: PathRunner
    funding: FundingCost
    events: Events  # of the book, sized as margin
    execution: Execution
    reported: ReportedDates
    integral: Integral
    smooth_paths: int = _SMOOTH
    _rounds: int = 0

    @classmethod
    def of(
        cls,
        runner: PathRunner,
        reported: Array,
        funding: FundingCost,
        events: Events,
        execution: Execution,
    ) -> "MonteCarlo":
        book, block = runner.book, 2 * runner.whole.pairs_a_block
        dates = book.dates_a_stretch(_dates_a_stretch(len(reported)))
        together = -(-book.dates_a_stretch(len(reported)) // dates)
        on_dates = ReportedDates.of(reported, dates, block, together)
        integral = Integral(funding, book.dates_a_stretch(_DATES))
        return cls(runner, funding, events, execution, on_dates, integral)

    def on_paths(self, paths: int, edges: Array | None, progress: Progress) -> None:
        """With so many paths on every date. `edges` are those of the first cells, if any."""
        self.smooth_paths = min(paths, max(_SMOOTH, 1 << (paths // 16).bit_length()))
        reported = self._reported_to([paths] * len(self.reported.stretches))
        self._run(reported, part_of(progress, 0.0, 1.0 if edges is None else 0.5))
        for stage in _stages(part_of(progress, 0.5, 1.0)) if edges is not None else ():
            # An error from time is not worth cutting below the standard error.
            enough = self.integral.error if self.integral.stretches else 0.0
            self._cut_cells(edges, DEFAULT_MC_TOLERANCE, enough)
            work = self.integral.work_for(self.smooth_paths, paths - self.smooth_paths)
            if not self._run(self._cells(work), stage):
                break

    def to_tolerance(
        self,
        tolerance: float,
        edges: Array | None,
        todays: float,
        gross_today: float,
        progress: Progress,
    ) -> None:
        """Until MVA's error is about this share of it, or the most paths have been run.

        `todays` is the measure today, which the peak is at least, and `gross_today` is that before
        any threshold.
        """
        growth, cheap = _growth(tolerance), self._cheap_paths(len(self._reported_times), tolerance)
        if (
            self.runner.threshold and not self._is_held_back
        ):  # the forecast's chances and quantiles come from this first round
            cheap = max(min(4 * cheap, self.runner.kept_paths), cheap)
        todays = max(todays, self._least_share * gross_today)
        enough = Enough(max(_FIRST_REPORTED * growth, cheap), _OF_PEAK * tolerance, todays)
        most = min(_MOST_AT_FIRST * growth**2, self._most_reported(tolerance))
        most = min(max(most, enough.paths), MOST_SAMPLED)
        first = self._reported_to([most] * len(self.reported.stretches), enough)
        self._run(first, part_of(progress, 0.0, 0.4))
        for stage in _stages(part_of(progress, 0.4, 1.0)):
            cells = [] if edges is None else self._further_cells(edges, tolerance)
            if not self._run([*self._further_reported(tolerance, edges is None), *cells], stage):
                break

    def _further_cells(self, edges: Array, tolerance: float) -> list[Task]:
        growth = _growth(tolerance)
        self.smooth_paths, most, aim = _SMOOTH * growth, _MOST_IN_LANES * growth**2, tolerance
        if self._cheap_paths(len(edges), tolerance) >= _SMALL_BOOK:
            self.smooth_paths, most, aim = 8 * self.smooth_paths, 4 * most, tolerance / 2.5
        if self.runner.book.path_cost > _HUGE_BOOK:
            self.smooth_paths //= 4
        if self._is_held_back:
            most //= 4
        errors, size = self._cut_cells(edges, aim)
        error = max(aim * size - errors.total, (1 - _TIME_SHARE) * aim * size)
        if self.integral.is_valued and not self.integral.error > _MISS * error:
            return []
        sizes = errors.cells.weights * abs(errors.profile)
        paths = range(min(self._cheap_paths(len(sizes) * _IN_LANES_COST, tolerance), most), most)
        # Many small jumps show their size only in the cells, which are then cut anew.
        if self._rounds == 1 and has_many_jumps(self.events):
            paths = range(0)
        return self._cells(self.integral.work_towards(error, sizes, self.smooth_paths, paths))

    def _further_reported(self, tolerance: float, give_mva: bool) -> list[Task]:
        """With the paper's sum these dates `give_mva`, and so must meet its tolerance too."""
        tally, shortfall = self.reported.tally, 0.0
        if give_mva and self.standard_error > tolerance * self.size > 0:
            shortfall = (self.standard_error / (tolerance * self.size)) ** 2
        peak, most = (
            max(tally.peak, self._least_share * abs(tally.gross).max()),
            self._most_reported(tolerance),
        )
        return self._reported_to(self.reported.needed(_OF_PEAK * tolerance * peak, most, shortfall))

    @property
    def _is_held_back(self) -> bool:
        """Whether it is a large book over a threshold. Its MVA can be so small a part of its margin
        that no work of a few seconds meets the tolerance, so it gets fewer cells and paths.
        """
        return bool(self.runner.threshold) and self.runner.book.path_cost > _LARGE_BOOK

    @property
    def _least_share(self) -> float:
        """Of the margin before any threshold. An error is held to no smaller a figure.

        Among several books only their total matters, so each takes about the work, and has
        the absolute error, that it would with no threshold.
        """
        return 1.0 if self.runner.memo.sets > (1 if self._is_held_back else _FEW_SETS) else SLIGHT

    def _most_reported(self, tolerance: float) -> int:
        """Over a threshold the peak can be too small for any number of paths to meet its aim."""
        most = _MOST_REPORTED
        if self.runner.threshold:
            cheap = self._cheap_paths(len(self._reported_times), tolerance)
            most = min(max(8 * cheap, _MOST_REPORTED // 16), most)
        return most * _growth(tolerance) ** 2

    def as_planned(self, plan: Plan, progress: Progress) -> None:
        self.smooth_paths = plan.smooth_paths
        self.integral.stretches = [replace(one, paths=0) for one in plan.cells]
        work = self.integral.work_for(plan.smooth_paths, [one.paths for one in plan.cells])
        self._run([*self._cells(work), *self._reported_to(plan.reported_paths)], progress)

    @property
    def plan(self) -> Plan:
        cells = [
            CellStretch(one.edges, one.stream, paths=one.paths) for one in self.integral.stretches
        ]
        return Plan(self._reported_times, self.reported.paths, cells, self.smooth_paths)

    @property
    def grid(self) -> TimeGrid:
        edges = self.integral.grid.edges if self.integral.stretches else None
        return TimeGrid.of(self._reported_times, edges)

    @property
    def profile(self) -> Profile:
        """On the dates of `grid`."""
        grid, cells = self.grid, [self.integral.tally] if self.integral.stretches else []
        places = np.argsort(np.argsort(grid.is_cell, kind="stable"))
        tally = joined_tallies([self.reported.tally, *cells])
        groups = {name: GROUPS * one for name, one in tally.figure_groups.items()}
        mean, error, by_figure, shares, groups = take(
            (tally.mean, tally.error, tally.by_figure, tally.shares, groups), places
        )
        sampled = self.reported.sampled
        return Profile(mean, error, by_figure, self.standard_error, sampled, None, shares, groups)

    @property
    def size(self) -> float:
        """∫|f DIM|, which is MVA itself unless the profile or the funding changes sign."""
        tally = self.integral.tally if self.integral.stretches else self.reported.tally
        grid = self.integral.grid if self.integral.stretches else self.grid
        return _size_of(grid.weights(self.funding), tally.mean, self._least_share * tally.gross)

    @property
    def standard_error(self) -> float:
        """Of MVA."""
        if self.integral.stretches:
            return self.integral.error
        return weighted_error(self.reported.tally, self.grid.weights(self.funding))

    @property
    def time_error(self) -> float:
        return self._cell_errors().total if self.integral.stretches else 0.0

    @property
    def _reported_times(self) -> Float[Array, " reported"]:
        return np.concatenate([one.times for one in self.reported.stretches])

    def _cheap_paths(self, dates: int, tolerance: float) -> int:
        """As many as take about a second on so many dates, or less if the run has many sets.

        A small book is worth that, as it is then far more exact than the tolerance asks.
        """
        cost, sets = dates * self.runner.book.path_cost, self.runner.memo.sets
        share = min(_FEW_SETS / sets, 1.0) * min(DEFAULT_MC_TOLERANCE / tolerance, 1.0) ** 2
        return 1 << max(int(share * _CHEAP_WORK / max(cost, 1.0)).bit_length() - 1, 0)

    @property
    def _events_shown(self) -> Events:
        """An event moves the margin that is exchanged only on the paths over any threshold."""
        if not self.runner.threshold:
            return self.events
        chances = np.pad(self.reported.tally.above, 1, "edge")
        later = np.searchsorted(self._reported_times, self.events.time) + 1
        chance = np.maximum(chances[later - 1], chances[later])
        return self.events.scaled(np.minimum(2 * chance + SLIGHT, 1.0))

    def _cell_errors(self) -> CellErrors:
        integral, model = self.integral, self.runner.book.market.rates[0].model
        grid, book = integral.grid, Margined(integral.tally.mean, self._events_shown)
        return CellErrors.of(grid, grid.weights(self.funding), book, model, integral.distances)

    def _foretold(self, edges: Array) -> tuple[CellErrors, float]:
        """The errors of these cells, and `size`, with the reported profile interpolated."""
        grid, tally = TimeGrid.of(np.zeros(0), edges), self.reported.tally
        mean, gross = (
            np.interp(grid.times, self._reported_times, row) for row in (tally.mean, tally.gross)
        )
        weights, model = grid.weights(self.funding), self.runner.book.market.rates[0].model
        errors = CellErrors.of(grid, weights, Margined(mean, self._events_shown), model)
        return errors, _size_of(weights, mean, self._least_share * gross)

    def _cut_cells(
        self, edges: Array, tolerance: float, enough: float = 0.0
    ) -> tuple[CellErrors, float]:
        """Until the error from time that is foreseen is within its share of the tolerance, or is
        small `enough`. `edges` are the first cells'. Gives what is foreseen, and the `size`.
        """
        is_first = not self.integral.stretches
        errors, size = self._foretold(edges) if is_first else (self._cell_errors(), self.size)
        # No finer cells lower the estimate's floor.
        aim = max(max(_TIME_SHARE * tolerance, FLOOR + tolerance / 5) * size, enough)
        if is_first:
            aim = max(_FORETOLD * aim, (aim + FLOOR * size) / 2)
        most, count = len(edges) * (_FINEST_FORETOLD if is_first else _FINEST), 0
        if self._is_held_back:
            most = int(_FINEST_HELD_BACK * len(edges))
        # A figure that is not finite ends this too, and is reported by the caller.
        if errors.total > (1.0 if is_first else _MISS) * aim > 0:
            while errors.total > aim and count < len(errors.profile) < most:
                count, errors = len(errors.profile), errors.split_where_largest(_CUT_TOGETHER)
        self.integral.dates = min(self.integral.dates, _dates_a_stretch(len(errors.profile)))
        self.integral.cut_at(np.append(0.0, errors.cells.ends))
        return errors, size

    def _reported_to(self, paths: list[int], enough: Enough | None = None) -> list[Task]:
        work = self.reported.work_to(paths, self.runner.measure.has_quantiles, enough)
        return [(one, partial(self.reported.add, numbers)) for numbers, one in work]

    def _cells(self, work: Iterator[tuple[CellStretch, CellWork]]) -> list[Task]:
        return [(one, partial(stretch.add, one)) for stretch, one in work]

    def _run(self, tasks: list[Task], progress: Progress) -> bool:
        """From the checkpoint, a cluster or this process. False if there was nothing to do."""
        self._rounds += 1
        checkpoint, workers = self.execution.checkpoint, self.execution.workers
        names = [f"stretch-{self._rounds}-{number}" for number in range(len(tasks))]
        kept = [checkpoint.recall(name) for name in names]
        left = [work for (work, _), found in zip(tasks, kept, strict=True) if found is None]
        spread = workers if workers and left else on_all_cores
        with closing(iter(spread(self.runner.run, left))) as results:  # type: ignore[type-var]
            for number, ((_, accept), found) in enumerate(zip(tasks, kept, strict=True)):
                if found is None:
                    checkpoint.keep(names[number], found := next(results))
                accept(found)
                progress((number + 1) / len(tasks))
        return bool(tasks)


def _growth(tolerance: float) -> int:
    """How many times closer than the default it is, as a power of two."""
    return 1 << max(round(math.log2(DEFAULT_MC_TOLERANCE / tolerance)), 0)


def _dates_a_stretch(dates: int) -> int:
    """So that even a short profile is work for several cores."""
    return min(max(-(-dates // 4), 8), _DATES)


def _size_of(weights: Array, mean: Array, least: Array) -> float:
    return float(max(abs(weights) @ abs(mean), abs(weights) @ abs(least)))


def _stages(progress: Progress) -> Iterator[Progress]:
    """Of each later round. Few runs need more than one, so that takes most of the bar."""
    return (part_of(progress, 1 - 0.1**n, 1 - 0.1 ** (n + 1)) for n in range(_ROUNDS))
