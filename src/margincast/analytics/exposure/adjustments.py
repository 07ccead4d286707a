"""From exposure by date to CVA and DVA: as a sum over the reported dates, or as the integral."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from margincast.analytics.exposure.close_outs import CloseOuts, moments_around, payments_of
from margincast.basics.arrays import Array, Float
from margincast.basics.trees import concatenate, take
from margincast.errors import warn
from margincast.integration.cells import cell_edges
from margincast.integration.credit import Party
from margincast.integration.events import EventKind, Events, netted_events
from margincast.integration.grid import TimeGrid
from margincast.integration.spikes import BrokenCells
from margincast.measures.exposure import CASES, VARIATION_MARGIN, figure_names
from margincast.methods.close_out.runner import CloseOutProfile
from margincast.methods.monte_carlo.tally import standard_error
from margincast.methods.numerics import MAX_PATHS, Numerics
from margincast.netting.dates import margin_events
from margincast.runtime.execution import Execution
from margincast.runtime.progress import Progress, no_progress

# The integral aims for this error from each of jumps, bends and paths, as a share of each figure.
# A figure under `_NEGLIGIBLE` of those with variation margin alone is judged beside that much.
_TOLERANCE, _NEGLIGIBLE = 0.005, 1e-4
_DOUBTFUL = 0.05  # a whole error past this share gets a warning
_MOST_ROUNDS, _PARTS = 5, 5  # a round splits each cell that needs it into at most so many
# Cells' errors average out, so each starts on one of the first two shares of the paths: the smaller
# if the book is large. The noisiest are then run again on more.
_PATH_SHARES = np.array([1 / 8, 1 / 2, 2, 8, 32])
# Refinement may split so many cells, and add so many shares of the paths, for each of the first
# cells. The error says what is left. A book whose paths cost little counts as having more cells.
_MOST_SPLIT, _MOST_PATHS_ADDED, _LEAST_WORK = 0.08, 0.16, 40_000
_FEWEST_SPLIT = 8  # in a round that is worth its setting up


class Adjustment(NamedTuple):
    """A CVA or a DVA, in the run's currency."""

    value: float
    error: float  # the paths' standard error, plus any estimate of the error from time


Adjustments = dict[str, Adjustment]  # by the name of the exposure that each integrates
ByGroup = dict[str, Float[Array, "date group"]]  # as in a `CloseOutProfile`


@dataclass(frozen=True)
class Adjuster:
    """Each answer is for each book and then, if there are two, for their difference."""

    close_outs: CloseOuts
    parties: tuple[Party | None, Party | None]  # the counterparty, and ourselves

    def summed(self, times: Array, profiles: Sequence[CloseOutProfile]) -> list[Adjustments]:
        every = _with_difference([one.by_group for one in profiles])
        return [self._adjustments(TimeGrid.of(times), by_group) for by_group in every]

    def integrated(
        self, numerics: Numerics, progress: Progress, execution: Execution
    ) -> list[Adjustments]:
        """Splits the cells whose jumps or bends matter, and then adds paths where those do."""
        cells = self._first_cells()
        allowance = max(len(cells.edges), _LEAST_WORK / max(self.close_outs.path_cost, 1.0))
        choices = _PATH_SHARES[int(allowance > 4 * len(cells.edges)) :]
        found = _Found(self.close_outs, numerics, execution, choices[0])
        books = found.on(cells.grid.times, progress)
        most = np.array(_MOST_SPLIT * allowance / 3 ** np.arange(_MOST_ROUNDS), int)
        for count in most[most >= _FEWEST_SPLIT]:
            roughness = np.max([self._roughness(cells, one) for one in books], axis=0)
            roughest = np.argsort(-roughness)[:count]
            needs_split = np.isin(np.arange(len(roughness)), roughest) & (roughness > 0)
            if not needs_split.any():
                break
            cells = cells.split(np.where(needs_split, _PARTS, 1))
            books = found.on(cells.grid.times, no_progress)
        grid = cells.grid
        shares = self._path_shares(grid, books, choices, _MOST_PATHS_ADDED * allowance)
        for share in np.unique(shares[shares > choices[0]]):
            found.add(grid.times[shares == share], share, no_progress)
        books = found.on(grid.times, no_progress)
        adjustments = [self._adjustments(grid, one, cells) for one in _with_difference(books)]
        _warn_if_doubtful(adjustments[: len(books)])
        return adjustments

    def _first_cells(self) -> BrokenCells:
        """Margin's own, which also end where a large event enters or leaves the window."""
        job, length, events = self.close_outs.job, self.close_outs.length, []
        for book in self.close_outs.books:
            for own in (margin_events(job, [book]), netted_events(payments_of(job, book))):
                entering = Events.of(EventKind.JUMP, own.time - length, own.size)
                events += [own, netted_events(entering)]
        fixed = np.concatenate([np.zeros(0), *(one.breaks for one in self.parties if one)])
        breaks = moments_around(np.concatenate([one.time for one in events]))[1]
        cells = BrokenCells(cell_edges(events, self.close_outs.horizon, fixed, 0), breaks)
        return cells.resolving(length) if length else cells

    def _weights(self, grid: TimeGrid) -> dict[str, Array]:
        """For each figure that a party's default turns into a loss."""
        by_party = [party and party.loss_weights(grid) for party in self.parties]
        return {
            name: weights
            for case in CASES
            for name, weights in zip(figure_names(case), by_party, strict=True)
            if weights is not None
        }

    def _adjustments(
        self, grid: TimeGrid, by_group: ByGroup, cells: BrokenCells | None = None
    ) -> Adjustments:
        found = {}
        for name, weights in self._weights(grid).items():
            profile, error = by_group[name].mean(axis=1), standard_error(weights @ by_group[name])
            from_time = cells.error(weights, profile) if cells else 0.0
            found[name] = Adjustment(float(weights @ profile), float(error) + from_time)
        return found

    def _roughness(self, cells: BrokenCells, by_group: ByGroup) -> Float[Array, " cell"]:
        """Each cell's error from time, as a share of what is allowed a whole figure.

        It is 0 but for the cells with most of that error, in a figure that has too much.
        """
        grid = cells.grid
        found, sizes = np.zeros(len(grid.times)), _sizes(self._adjustments(grid, by_group))
        for name, weights in self._weights(grid).items():
            profile, allowed = by_group[name].mean(axis=1), _TOLERANCE * sizes[name]
            bends = cells.bend_errors(weights, profile)
            errors, chosen = np.hypot(cells.jump_errors(weights, profile), bends), list[int]()
            if np.linalg.norm(errors) > allowed:
                chosen += [*_largest(errors**2, leaving=allowed**2 / 2)]
            if abs(bends.sum()) > allowed:
                chosen += [*_largest(abs(bends), leaving=abs(bends).sum() / 3)]
            found[chosen] = np.maximum(found[chosen], errors[chosen] / allowed)
        return found

    def _path_shares(
        self, grid: TimeGrid, books: Sequence[ByGroup], choices: Array, most: float
    ) -> Float[Array, " cell"]:
        """Of the paths, that bring each figure's standard error within the tolerance.

        The cells' errors are about independent, so that takes the fewest paths if each cell's are
        in proportion to its error. They are scaled down to add up to no more than `most`.
        """
        wanted = np.zeros(len(grid.times))
        for by_group in books:
            sizes = _sizes(self._adjustments(grid, by_group))
            for name, weights in self._weights(grid).items():
                errors, allowed = weights * standard_error(by_group[name]), _TOLERANCE * sizes[name]
                if np.linalg.norm(errors) > allowed > 0:
                    wanted = np.maximum(wanted, choices[0] * errors * errors.sum() / allowed**2)
        while True:
            shares = choices[np.searchsorted(choices[1:] / 2, wanted)]  # the nearest
            if shares[shares > choices[0]].sum() <= most:
                return shares
            wanted *= 0.9


class _Found:
    """Each book's figures on the dates simulated so far. A later run replaces an earlier one."""

    def __init__(
        self, close_outs: CloseOuts, numerics: Numerics, execution: Execution, first_share: float
    ) -> None:
        self._first_share = first_share
        self._close_outs, self._numerics, self._execution = close_outs, numerics, execution
        self._times: list[Array] = []
        self._runs: list[list[ByGroup]] = []

    def add(self, times: Array, share: float, progress: Progress) -> None:
        """With this share of the paths, and random numbers of their own."""
        numerics, number = self._numerics, len(self._runs)
        assert numerics.paths and numerics.seed is not None
        paths = min(max(int(share * numerics.paths), 1), MAX_PATHS)
        seed = int(np.random.default_rng([numerics.seed, number]).integers(2**62))
        own = replace(numerics, paths=paths, seed=seed).settled("a close-out")
        execution = self._execution.within(f"run {number}")
        profiles = self._close_outs.profiles(times, own, progress, execution)
        self._times.insert(0, times)
        self._runs.insert(0, [one.by_group for one in profiles])

    def on(self, times: Array, progress: Progress) -> list[ByGroup]:
        """Simulates any of these dates that it lacks."""
        if len(new := np.setdiff1d(times, np.concatenate([times[:0], *self._times]))):
            self.add(new, self._first_share, progress)
        known, latest = np.unique(np.concatenate(self._times), return_index=True)
        return take(concatenate(self._runs), latest[np.searchsorted(known, times)])


def _largest(sizes: Array, leaving: float) -> Array:
    """Their places, the largest first, until the rest add up to no more than `leaving`."""
    order = np.argsort(sizes)
    return order[np.cumsum(sizes[order]) > leaving][::-1]


def _with_difference(books: list[ByGroup]) -> list[ByGroup]:
    changes = [{name: after[name] - one for name, one in books[0].items()} for after in books[1:]]
    return [*books, *changes]


def _sizes(found: Adjustments) -> dict[str, float]:
    """What each one's error is judged beside."""
    scale = sum(found[name].value for name in figure_names(VARIATION_MARGIN) if name in found)
    return {name: max(one.value, _NEGLIGIBLE * scale) for name, one in found.items()}


def _warn_if_doubtful(books: Sequence[Adjustments]) -> None:
    shares = [
        found[name].error / size for found in books for name, size in _sizes(found).items() if size
    ]
    if (worst := max(shares, default=0.0)) > _DOUBTFUL:
        warn(f"a CVA or DVA has an error of {worst:.0%} of itself: more paths would lower it")
