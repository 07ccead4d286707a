"""The profile of what some trades add to a netting set's margin, and its integral.

The first attempt takes the book's own cells, cut only where the trades' margin jumps or peaks. If
the error from time is then too large, the cells are laid out afresh for the trades.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from margincast.analytics.what_if.baseline import KEPT_PATHS, Baseline, stretches_of, tabulated
from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import concatenate, take
from margincast.integration.cells import cell_edges, large_events
from margincast.integration.events import SAME_TIME, EventKind, Events
from margincast.integration.grid import TimeGrid
from margincast.integration.time_error import Margined, Moves, time_error_of_change
from margincast.measures.margin import MarginChange
from margincast.methods.monte_carlo.change import ChangeRunner, ChangeWork
from margincast.methods.monte_carlo.runner import weighted_error
from margincast.methods.monte_carlo.tally import Tally, joined_tallies
from margincast.methods.numerics import DEFAULT_MC_TOLERANCE, Numerics, sampler_of
from margincast.methods.profile import Profile
from margincast.methods.quadrature.method import Quadrature
from margincast.methods.time_accuracy import (
    DOUBTFUL,
    TimeAccuracy,
    refined,
    time_accuracy,
    time_tolerance,
)
from margincast.netting.dates import margin_events, time_grid
from margincast.netting.job import Job
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.pricing.book import Book
from margincast.pricing.positions import NettedBook
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import no_progress

QUOTE_TOLERANCE = 5e-3  # of the trades' cost alone, for Monte Carlo on kept paths
_FIRST_PATHS, _MOST_PATHS = 1024, 4096  # on each date, at the default tolerance
_TIME_SHARE = 0.6  # of the tolerance, that the error from time may take
_SMALL_TRADE = 0.5  # of the book's MVA. Up to this cost alone, cut cells keep the book's risk.
_SMALL_JUMP = 0.1  # of the tolerance. A jump that errs by less gets no edge of its own.


class Change(NamedTuple):
    """Arrays by date run over the grid, cells included. It stops where the trades end."""

    grid: TimeGrid
    profile: Profile
    mva: float
    error: float
    paths: int | None  # that every date had

    @classmethod
    def of(
        cls,
        grid: TimeGrid,
        weights: Array,
        profile: Profile,
        accuracy: TimeAccuracy,
        paths: int | None,
    ) -> "Change":
        mva, error = float(weights @ profile.mean), profile.weighted_error + accuracy.error
        return cls(grid, profile, mva, error, paths)


class _Layout(NamedTuple):
    """Stretches that hold all of a grid's dates. One of the book's own may have others too."""

    stretches: dict[int, TimeGrid]  # by their stream of random numbers. The book's come first.
    places: Int[Array, " date"]  # of the grid's dates, among those of all the stretches
    cut_from: dict[int, tuple[ChangeWork, Array]]  # by stream, as a `ChangeWork` has it

    def spread(self, by_date: Float[Array, " date"]) -> Array:
        """Over the dates of all the stretches, with 0 on those that the grid lacks."""
        return np.bincount(
            self.places, by_date, sum(len(one.times) for one in self.stretches.values())
        )

    def split(self, spread: Array) -> list[Array]:
        """By stretch."""
        return np.split(spread, np.cumsum([len(one.times) for one in self.stretches.values()])[:-1])


@dataclass(frozen=True)
class ChangeEstimator:
    """Finds what some trades add to one netting set's DIM and MVA."""

    baseline: Baseline
    job: Job  # the set's, with a market for every currency and a place for every trade
    moves: NettedBook  # the added trades less the unwound ones
    currencies: tuple[str, ...]
    numerics: Numerics  # settled. For Monte Carlo it has either paths or a tolerance.
    reported: Array
    book_mva: float
    book_error: float  # of that MVA

    def answer(self) -> Change:
        """On a prepared book's own cells if those are fine enough, and otherwise on new ones."""
        tolerance = time_tolerance(self.numerics.tolerance, self._events)
        if self.numerics.method == "mc":
            tolerance = _TIME_SHARE * (self.numerics.tolerance or DEFAULT_MC_TOLERANCE)
        if self.is_kept:
            found, accuracy = self._on(self._books_own_cells(tolerance))
            if accuracy.error <= accuracy.allowed(tolerance):
                return found
        books, end = [self.baseline.netted, self.moves], self.moves.last_payment

        def attempt(level: int) -> tuple[Change, TimeAccuracy]:
            # On paths, the coarsest levels are no better than the book's own cells.
            level += 2 * (self.is_kept and self.numerics.method == "mc" and level < 3)
            return self._on(time_grid(self.job, books, self._live_dates, end, level))

        return refined(attempt, tolerance, self._events)

    @property
    def is_kept(self) -> bool:
        return self.baseline.kept_for == (self.numerics.method, self.currencies)

    @cached_property
    def _books(self) -> tuple[Book, Book]:
        trades = tabulated(self.job, self.moves, self.currencies)
        return self.baseline.book(self.job, self.currencies), trades

    @cached_property
    def _events(self) -> Events:
        return margin_events(self.job, [self.moves])

    @cached_property
    def _books_events(self) -> tuple[Events, Events]:
        """Before and after."""
        netted = self.baseline.netted
        return margin_events(self.job, [netted]), margin_events(self.job, [netted, self.moves])

    @property
    def _live_dates(self) -> Array:
        """Once the trades have ended they change nothing."""
        return self.reported[: np.searchsorted(self.reported, self.moves.last_payment) + 1]

    @cached_property
    def _rough_cost(self) -> float:
        """The trades' MVA on their own: the size of each event, funded until its time."""
        events = self._events
        return float(abs(events.size) @ abs(self.job.cost.cost_until(events.time)))

    @property
    def _is_small(self) -> bool:
        """Whether paths are kept, and the trades cannot offset much of the book."""
        is_modelled = bool(self.baseline.kept_paths) and not self.baseline.netted.run_off
        return is_modelled and self._rough_cost < _SMALL_TRADE * abs(self.book_mva)

    def _books_own_cells(self, tolerance: float) -> TimeGrid:
        end, events, own = self.moves.last_payment, self._events, self.baseline.grid.edges
        if own is None or end <= 0:
            return time_grid(self.job, [self.moves], self._live_dates, end)
        later = cell_edges([events], end, self.job.cost.breaks, 0)
        edges = np.append(own, later[later > own[-1] + SAME_TIME])
        edges = edges[: np.searchsorted(edges, end - SAME_TIME) + 1]
        weights = abs(np.diff(self.job.cost.cost_until(edges)))
        errors = abs(events.size) * weights[np.searchsorted(edges[1:-1], events.time)]
        is_large = errors > _SMALL_JUMP * tolerance * self._rough_cost
        jumps = events.time[is_large & (events.kind == EventKind.JUMP)]
        expiries = large_events(events.where(is_large & (events.kind == EventKind.LAST_DAYS)), 0)
        cuts = np.unique(np.concatenate([jumps, expiries]))
        is_new = abs(cuts[:, None] - edges).min(axis=1) > SAME_TIME
        is_new &= (np.diff(cuts, prepend=0.0) > SAME_TIME) & (cuts < edges[-1])
        return TimeGrid.of(self._live_dates, np.union1d(edges, cuts[is_new]))

    def _layout(self, grid: TimeGrid) -> _Layout:
        book, own = self._books[0], self.baseline.grid
        stretches, wanted = {}, dict.fromkeys(_cells_of(grid))
        kept = stretches_of(book, own) if self.is_kept else ()
        for number, dates in enumerate(kept):
            if not wanted.keys().isdisjoint(_cells_of(stretch := take(own, dates))):
                stretches[number] = stretch
        known = {cell for stretch in stretches.values() for cell in _cells_of(stretch)}
        further = take(grid, np.array([cell not in known for cell in wanted]))
        streams, cut_from = count(len(kept)), {}
        for number, dates in enumerate(kept if self._is_small else ()):
            whole = ChangeWork(take(own, dates), number, range(KEPT_PATHS))
            is_inside = (further.cell_starts[:, None] >= whole.grid.cell_starts) & (
                further.cell_ends[:, None] <= whole.grid.cell_ends
            )
            if (is_cut := is_inside.any(axis=1) & further.is_cell).any():
                stretches[stream := next(streams)] = take(further, is_cut)
                cut_from[stream] = whole, is_inside[is_cut].argmax(axis=1)
                further = take(further, ~is_cut)
        for dates in stretches_of(book, further):
            stretches[next(streams)] = take(further, dates)
        every = _cells_of(concatenate(stretches.values()))
        places = {cell: place for place, cell in enumerate(every)}
        return _Layout(stretches, np.array([places[cell] for cell in wanted]), cut_from)

    def _on(self, grid: TimeGrid) -> tuple[Change, TimeAccuracy]:
        netted, weights = self.baseline.netted, grid.weights(self.job.cost)
        for one in (self.moves,) if self.is_kept else (self.moves, netted):
            check_limits(self.job, one, grid)
        if self.numerics.method == "mc":
            return self._on_paths(grid, weights)
        profile, nothing = self._on_nodes(self._layout(grid), weights), 0.0 * weights
        accuracy = self._accuracy(grid, profile, Moves(nothing, self._events, nothing))
        # A quote that is already closer than the book's own MVA is not worth seconds more. A large
        # CRIF can diversify nearly all of the trades' cost away, and to find what is left to a
        # share of itself would mean ageing that CRIF again on each finer grid. A threshold can do
        # the same, and leaves the book's own error as small.
        size = max(
            accuracy.size, self._rough_cost if netted.run_off or self.job.margin.threshold else 0.0
        )
        book_error = np.inf if self.job.margin.threshold else self.book_error
        tolerable = max(accuracy.tolerable, min(book_error, DOUBTFUL * size))
        found = Change.of(grid, weights, profile, accuracy, None)
        return found, accuracy._replace(tolerable=tolerable)

    def _accuracy(self, grid: TimeGrid, profile: Profile, moves: Moves) -> TimeAccuracy:
        """Its size is the trades' cost alone, if that is known and is more than the change's."""
        job, weights, error = self.job, grid.weights(self.job.cost), 0.0
        if grid.is_cell.any():
            before = Margined(-profile.by_figure["less before"], self._books_events[0])
            after = Margined(profile.by_figure["after"], self._books_events[1])
            model = job.rates[job.currency].rates.model
            error = time_error_of_change(grid, weights, before, after, moves, model)
        accuracy = time_accuracy(error, weights, profile, 0.0)
        return accuracy._replace(size=max(accuracy.size, float(abs(weights) @ moves.alone)))

    def _on_nodes(self, layout: _Layout, weights: Array) -> Profile:
        assert self.numerics.tolerance
        given = self._books, MarginChange(margin_of(self.job)), self.numerics.tolerance
        method = (
            Quadrature(*given, self.baseline.memo, spread=map)
            if self.is_kept
            else Quadrature(*given)
        )
        grid = concatenate(layout.stretches.values())
        stretches = layout.split(np.arange(len(grid.times)))
        found = method.profile(grid, stretches, layout.spread(weights), no_progress)
        mean, error, by_figure = take((found.mean, found.error, found.by_figure), layout.places)
        return Profile(mean, error, by_figure, found.weighted_error)

    def _on_paths(self, grid: TimeGrid, weights: Array) -> tuple[Change, TimeAccuracy]:
        layout, tolerance = self._layout(grid), self.numerics.tolerance
        paths = KEPT_PATHS if self.is_kept else self.numerics.paths or _FIRST_PATHS
        pieces = [
            ChangeWork(own, number, range(paths), layout.cut_from.get(number))
            for number, own in layout.stretches.items()
        ]
        tallies, by_stretch = self._run(pieces), layout.split(layout.spread(weights))

        def so_far() -> tuple[Profile, TimeAccuracy, Array]:
            whole, errors = (
                joined_tallies(tallies),
                np.array([*map(weighted_error, tallies, by_stretch)]),
            )
            by_date = whole.gross, whole.mean, whole.error, whole.by_figure
            alone, mean, error, by_figure = take(by_date, layout.places)
            profile = Profile(mean, error, by_figure, math.hypot(*errors))
            return profile, self._accuracy(grid, profile, Moves(alone, self._events, error)), errors

        profile, accuracy, errors = so_far()
        if tolerance and (further := dict(_further(pieces, errors, accuracy, tolerance))):
            for number, more in zip(further, self._run(list(further.values())), strict=True):
                tallies[number] = tallies[number].plus(more)
            profile, accuracy, _ = so_far()
        return Change.of(grid, weights, profile, accuracy, paths), accuracy

    def _run(self, pieces: Sequence[ChangeWork]) -> list[Tally]:
        runner = ChangeRunner(*self._books, margin_of(self.job), sampler_of(self.numerics))
        kept = self.baseline.kept_paths if self.is_kept else {}

        def run(piece: ChangeWork) -> Tally:
            if piece.stream in kept and not piece.paths.start:
                return runner.on_kept(piece, kept[piece.stream], self.baseline.memo)
            if piece.cut_from and not piece.paths.start:
                return runner.on_cut_cells(piece, kept[piece.cut_from[0].stream])
            return runner.on_new(piece)

        return list((map if self.is_kept else on_all_cores)(run, pieces))


def _cells_of(grid: TimeGrid) -> list[tuple[float, float]]:
    return list(zip(grid.cell_starts.tolist(), grid.cell_ends.tolist(), strict=True))


def _further(
    pieces: Sequence[ChangeWork],
    errors: Float[Array, " piece"],
    accuracy: TimeAccuracy,
    tolerance: float,
) -> Iterator[tuple[int, ChangeWork]]:
    """The paths that bring the standard error within what time leaves of the tolerance, by piece.

    It takes the fewest in all if each piece's are in proportion to its error.
    """
    allowed = tolerance * accuracy.size
    aim = max(allowed - accuracy.error, (1 - _TIME_SHARE) * allowed)
    if not np.linalg.norm(errors) > aim > 0:
        return
    most = _MOST_PATHS * max(DEFAULT_MC_TOLERANCE / tolerance, 1.0) ** 2
    for number, (piece, error) in enumerate(zip(pieces, errors, strict=True)):
        done = piece.paths.stop
        if (wanted := min(done * error * errors.sum() / aim**2, most)) > done:
            stop = 1 << math.ceil(math.log2(wanted))  # Sobol points are balanced in such numbers
            yield number, piece._replace(paths=range(done, stop))
