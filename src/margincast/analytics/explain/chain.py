"""The MVA of some netting sets at every stage of an explanation, on common dates and paths.

The cells of MVA's integral lie on the calendar, with an edge at the new run's date. So a stage of
either date has the same cells from then on, and most of the error from time cancels between them.
The old run's cells before that edge are the funding that has been paid.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from margincast.analytics.explain.pieces import TRADES, years_apart
from margincast.analytics.explain.stages import Stage
from margincast.analytics.explain.valuations import Valuation, own_jobs, valuations
from margincast.analytics.sets.summary import SetSummary, set_summaries
from margincast.basics.arrays import Array, Float
from margincast.basics.digest import digest
from margincast.basics.trees import concatenate, take
from margincast.integration.cells import cell_edges
from margincast.integration.events import SAME_TIME, Events, joined_events, netted_events
from margincast.integration.grid import SUM, TimeGrid
from margincast.integration.time_error import Margined, Moves, time_error, time_error_of_change
from margincast.measures.base import total
from margincast.measures.group import of_set
from margincast.methods.monte_carlo.common import Dated, on_common_paths
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.numerics import (
    DEFAULT_MC_TOLERANCE,
    DEFAULT_TOLERANCE,
    Numerics,
    sampler_of,
)
from margincast.methods.quadrature.method import Quadrature
from margincast.models.base import Model
from margincast.netting.dates import reported_times
from margincast.netting.limits import check_limits
from margincast.netting.margin import margin_of
from margincast.netting.netting_set import net_netting_set
from margincast.paths.normals import GROUPS
from margincast.runtime.cluster.recording import recorded_warnings
from margincast.runtime.processes import on_all_cores
from margincast.runtime.progress import no_progress

_DATES = 64  # of a stretch, at most
_BOOKS_IN_MEMORY = 3  # the stages' tables on a stretch come to about so many books'
# The paths × dates of all the stages together. `dim` takes about a fifth as many.
_STATES = 2_500_000
_CHEAP_WORK = 2e7  # paths × dates × pricers that take a few seconds, for a run of one or two sets
_FEWEST_PATHS, _MOST_PATHS = 128, 1 << 14
_ROUNDING = 1e-12  # of MVA


class Chain(NamedTuple):
    """Its first stage is the old run. If time has passed, the next is that less the funding paid.

    The errors are those of the move to each stage, but for the scatter between groups of paths.
    """

    names: list[str | None]  # of the netting sets
    mva: Float[Array, "stage set group"]  # in each independent group of paths
    errors: Float[Array, "stage set"]
    numerics: Numerics  # settled
    book: list[SetSummary]  # of the new run


class _Profile(NamedTuple):
    """One valuation's discounted margin on some of its dates."""

    grid: TimeGrid
    by_set: Mapping[str | None, Float[Array, "date group"]]
    error: Float[Array, " date"]  # quadrature's, of their sum


class _Cost(NamedTuple):
    """That of all the netting sets at one stage."""

    by_set: Float[Array, "set group"]
    by_cell: Float[Array, "cell group"]  # None with the paper's sum
    events: Events


def chain_of(
    names: list[str | None], stages: Sequence[Stage], numerics: Numerics, sets: int
) -> Chain:
    """`stages` have these netting sets alone, and `sets` is the number in the whole run."""
    book = []
    for job in own_jobs(stages[-1]):  # this refuses, and warns of, all that `dim` would
        book += set_summaries(job, net_netting_set(job, numerics.method).spot_im_by_set)
    with recorded_warnings():
        every = valuations(stages, numerics.method)
        flat = [one for own in every for one in own]
        obstacle = next((one.obstacle for one in flat if one.obstacle), None)
        numerics = numerics.for_book(any(one.netted.has_options for one in flat))
        numerics = numerics.only_for(obstacle).to_tolerance(obstacle)
        elapsed = years_apart(stages[0].job.valuation_date, stages[-1].job.valuation_date)
        chain = _Valued(names, [stage.step for stage in stages], every, elapsed, numerics, sets)
        return Chain(names, *chain.figures(), chain.settled, book)


@dataclass(frozen=True)
class _Valued:
    names: list[str | None]
    steps: list[str]  # that each stage belongs to
    stages: list[list[Valuation]]
    elapsed: float  # years between the two runs
    numerics: Numerics
    sets: int

    def figures(self) -> tuple[Array, Array]:
        """As a `Chain` has them. Where no stage differs nothing is valued, and all are 0."""
        count = len(self.stages) + bool(self.elapsed)
        marks = [[(one.key, digest(one.job.cost)) for one in own] for own in self.stages]
        if all(one == marks[0] for one in marks):
            return np.zeros((count, len(self.names), GROUPS)), np.zeros((count, len(self.names)))
        costs = [self._cost(own) for own in self.stages]
        errors = [np.zeros(len(self.names))]
        for at, (before, after) in enumerate(pairwise(costs)):
            error = self._error(before, after, *self.stages[at : at + 2])
            errors.append(_shared_out(error * (marks[at] != marks[at + 1]), before, after))
        mva = [one.by_set for one in costs]
        if self.elapsed:
            paid = self._cost(self.stages[0], is_paid=True)
            # The paper's sum has no cells to take the funding paid from.
            first = mva[0] if costs[0].by_cell is None else mva[0] + paid.by_set
            mva[:1] = first, first - paid.by_set
            errors.insert(1, _shared_out(self._error_of_paid(paid), paid))
        return np.array(mva), np.array(errors)

    @cached_property
    def _distinct(self) -> dict[bytes, Valuation]:
        return {one.key: one for own in self.stages for one in own}

    @property
    def _closer(self) -> float:
        """How many times closer than by default the user wants the figures."""
        usual = DEFAULT_MC_TOLERANCE if self.numerics.method == "mc" else DEFAULT_TOLERANCE
        return usual / (self.numerics.tolerance or usual)

    @cached_property
    def _cells(self) -> TimeGrid:
        """On the old run's axis. They suit each book, and each change of trades on its own."""
        events = [_events(own) for own in self.stages]
        books, every = [events[0], events[-1]], self._distinct.values()
        for step, (before, after) in zip(self.steps[1:], pairwise(events), strict=True):
            if step == TRADES:
                books.append(_difference(before, after))
        horizon = max(self.elapsed, *(one.netted.last_payment + one.start for one in every))
        breaks = (one.job.cost.breaks + one.start for own in self.stages for one in own)
        level = min(max(round(math.log(self._closer, 4)), 0), 3)
        fixed = np.concatenate([[self.elapsed], *breaks])
        return TimeGrid.of(np.zeros(0), cell_edges(books, max(horizon, 1 / 365), fixed, level))

    @property
    def _is_later(self) -> Array:
        """For each cell, whether it is from the new run's date on."""
        return self._cells.cell_starts > self.elapsed - SAME_TIME

    def _grid(self, one: Valuation, is_paid: bool) -> TimeGrid:
        """On its own axis: its dates from the new run's date on or, if `is_paid`, until then."""
        is_later = self._is_later
        if is_paid:
            return take(self._cells, ~is_later & (not one.start))
        if one.job.grid.integration == SUM:
            return TimeGrid.of(reported_times(one.job, one.netted.last_payment))
        return TimeGrid(*(np.maximum(times[is_later] - one.start, 0.0) for times in self._cells))

    @cached_property
    def settled(self) -> Numerics:
        """Monte Carlo shares one amount of work between the stages that differ."""
        if self.numerics.method != "mc" or self.numerics.paths:
            return self.numerics
        every = self._distinct.values()
        dates = sum(len(self._grid(one, False).times) for one in every) or 1
        cheap = _CHEAP_WORK * min(2 / self.sets, 1.0) / max(one.book.path_cost for one in every)
        paths = min(max(max(_STATES, cheap) / dates, _FEWEST_PATHS), _MOST_PATHS) * self._closer**2
        paths = max(1 << int(math.log2(max(paths, 1))), 2 * GROUPS)
        return Numerics(
            "mc", self.numerics.tolerance, paths, self.numerics.seed, self.numerics.sampler
        )

    @cached_property
    def _profiles(self) -> dict[tuple[bytes, bool], _Profile]:
        """By each valuation's key, and whether it is of the funding paid."""
        every = self._distinct
        grids = {
            (key, paid): self._grid(one, bool(paid))
            for key, one in every.items()
            for paid in (0, 1)
        }
        grids = {key: grid for key, grid in grids.items() if len(grid.times)}
        for (key, _), grid in grids.items():
            check_limits(every[key].job, every[key].netted, grid)
        size = min(one.book.dates_a_stretch(_DATES * _BOOKS_IN_MEMORY) for one in every.values())
        stretches: dict[tuple[int, int], dict[bytes, TimeGrid]] = {}
        for (key, paid), grid in grids.items():
            for at in range(0, len(grid.times), step := max(size // _BOOKS_IN_MEMORY, 4)):
                stretches.setdefault((paid, at), {})[key] = take(grid, slice(at, at + step))
        method = self._on_paths if self.numerics.method == "mc" else self._on_nodes
        found = method(stretches)
        return {(key, bool(paid)): one for (key, paid), one in found.items()}

    def _on_paths(
        self, stretches: dict[tuple[int, int], dict[bytes, TimeGrid]]
    ) -> dict[tuple[bytes, int], _Profile]:
        every, paths = self._distinct, self.settled.paths
        own_stream, sampler = zlib.crc32(str(self.names[0]).encode()), sampler_of(self.settled)
        assert paths

        def work(number: tuple[int, int]) -> list[Mapping[str, Array]]:
            books = [
                Dated(every[key].book, margin_of(every[key].job), grid, every[key].start)
                for key, grid in stretches[number].items()
            ]
            return on_common_paths(books, sampler, (own_stream, *number), paths)

        parts: dict[tuple[bytes, int], list[_Profile]] = {}
        for number, found in zip(stretches, on_all_cores(work, stretches), strict=True):
            for (key, grid), figures in zip(stretches[number].items(), found, strict=True):
                own = _Profile(grid, _by_set(every[key], figures), 0.0 * grid.times)
                parts.setdefault((key, number[0]), []).append(own)
        return {key: concatenate(own) for key, own in parts.items()}

    def _on_nodes(
        self, stretches: dict[tuple[int, int], dict[bytes, TimeGrid]]
    ) -> dict[tuple[bytes, int], _Profile]:
        parts: dict[tuple[bytes, int], list[TimeGrid]] = {}
        for (paid, _), grids in stretches.items():
            for key, grid in grids.items():
                parts.setdefault((key, paid), []).append(grid)

        def work(which: tuple[bytes, int]) -> _Profile:
            one, grid = self._distinct[which[0]], concatenate(parts[which])
            ends = np.cumsum([len(own.times) for own in parts[which]])
            assert self.numerics.tolerance
            method = Quadrature([one.book], margin_of(one.job), self.numerics.tolerance)
            places = np.split(np.arange(ends[-1]), ends[:-1])
            found = method.profile(grid, places, grid.weights(one.job.cost), no_progress)
            figures = {k: row[:, None] + np.zeros(GROUPS) for k, row in found.by_figure.items()}
            return _Profile(grid, _by_set(one, figures), found.error)

        return dict(zip(parts, on_all_cores(work, parts), strict=True))

    def _cost(self, stage: list[Valuation], is_paid: bool = False) -> _Cost:
        by_set = np.zeros((len(self.names), GROUPS))
        by_cell: Array = np.zeros((np.sum(self._is_later != is_paid), GROUPS))
        for one in stage:
            if profile := self._profiles.get((one.key, is_paid)):
                weights = profile.grid.weights(one.job.cost)
                for name, own in profile.by_set.items():
                    by_set[self.names.index(name)] += weights @ own
                if not profile.grid.is_cell.any():
                    by_cell = None
                elif by_cell is not None:
                    by_cell += weights[:, None] * sum(profile.by_set.values())
        return _Cost(by_set, by_cell, _events(stage))

    def _error(
        self, before: _Cost, after: _Cost, earlier: list[Valuation], later: list[Valuation]
    ) -> float:
        """Of a move: that of quadrature in each profile that is not in both, and that from time."""
        weights: dict[bytes, Array] = {}
        for sign, stage in ((-1, earlier), (1, later)):
            for one in stage:
                if profile := self._profiles.get((one.key, False)):
                    own = sign * profile.grid.weights(one.job.cost)
                    weights[one.key] = weights.get(one.key, 0.0) + own
        error = sum(abs(own) @ self._profiles[key, False].error for key, own in weights.items())
        error += _ROUNDING * abs(before.by_set).sum(axis=0).mean()
        grid = take(self._cells, self._is_later)
        widths = grid.cell_ends - grid.cell_starts
        if not len(widths):
            return float(error)
        if before.by_cell is None or after.by_cell is None:
            exact = [one for one in (before, after) if one.by_cell is not None]
            return float(error + sum(self._time_error(grid, one) for one in exact))
        moved, model = (after.by_cell - before.by_cell) / widths[:, None], self._model
        moves = Moves(
            abs(moved.mean(axis=1)),
            _difference(before.events, after.events),
            standard_error(moved),
            float(grid.cell_ends[-1]),
        )
        old, new = (
            Margined(one.by_cell.mean(axis=1) / widths, one.events) for one in (before, after)
        )
        return float(error + time_error_of_change(grid, widths, old, new, moves, model))

    def _error_of_paid(self, paid: _Cost) -> float:
        error = self._time_error(take(self._cells, slice(len(paid.by_cell))), paid)
        for one in self.stages[0]:
            profile = self._profiles[one.key, True]
            error += abs(profile.grid.weights(one.job.cost)) @ profile.error
        return error

    def _time_error(self, grid: TimeGrid, cost: _Cost) -> float:
        widths = grid.cell_ends - grid.cell_starts
        book = Margined(cost.by_cell.mean(axis=1) / widths, cost.events)
        return time_error(grid, widths, book, self._model)

    @property
    def _model(self) -> Model:
        return next(iter(self._distinct.values())).book.market.rates[0].model


def _by_set(one: Valuation, figures: Mapping[str, Array]) -> dict[str | None, Array]:
    """Each is weighted by what its margin costs beside the group's."""
    nothing, names = 0.0 * total(dict(figures)), list[str | None](one.job.netting_sets) or [None]
    if not one.job.margin.members or one.job.margin.house:
        return {names[0]: total(dict(figures))}
    return {name: total(of_set(name or "", dict(figures))) + nothing for name in names}


def _events(stage: list[Valuation]) -> Events:
    return netted_events(joined_events(one.events for one in stage))


def _difference(before: Events, after: Events) -> Events:
    return netted_events(joined_events([after, before.scaled(-1.0)]))


def _shared_out(error: float, *costs: _Cost) -> Float[Array, " set"]:
    """Between the netting sets, by how far each one's cost moves from the first to the last."""
    moves = abs(np.diff([0.0 * costs[0].by_set, *(one.by_set for one in costs)], axis=0)[-1])
    sizes = moves.mean(axis=1) + 1e-300
    return error * (sizes / sizes.sum())
