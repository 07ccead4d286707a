"""MVA's integral over time by Monte Carlo: its cells in stretches, each with the paths it needs.

Where the error from time is too large, only the cells that cause it are cut, and every stretch that
has none of those keeps its paths.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.trees import chunks, concatenate
from margincast.integration.funding import FundingCost
from margincast.integration.grid import TimeGrid
from margincast.integration.time_error import off_the_line
from margincast.methods.monte_carlo.runner import CellsFound, CellWork, weighted_error
from margincast.methods.monte_carlo.tally import Tally, joined_tallies

_EVEN_SHARE = 0.15  # of MVA's variance, that the stretches share evenly rather than by their size
_PATHS_A_PIECE = 1 << 16


@dataclass
class CellStretch:
    """Some neighbouring cells of MVA's integral, with what their paths have given so far."""

    edges: Float[Array, " edge"]
    stream: int
    tally: Tally | None = None
    smooth: Tally | None = None  # of the paths that all its dates share
    paths: int = 0  # on each date, beyond those

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid.of(np.zeros(0), self.edges)

    def add(self, work: CellWork, found: CellsFound) -> None:
        is_apart = self.tally and not work.smooth_paths and not work.so_far
        self.tally = self.tally.plus(found.tally) if self.tally and is_apart else found.tally
        self.smooth, self.paths = found.smooth or self.smooth, found.stop


@dataclass
class Integral:
    """All the cells of MVA's integral. A stretch keeps its paths until one of its cells is cut."""

    funding: FundingCost
    dates: int  # of a stretch, at most
    stretches: list[CellStretch] = field(default_factory=list)
    _streams: int = 0

    def cut_at(self, edges: Float[Array, " edge"]) -> None:
        """Later edges must include the earlier ones."""
        spans = self.stretches or [CellStretch(edges[[0, -1]], -1)]
        self.stretches = []
        for span in spans:
            own = edges[(edges >= span.edges[0]) & (edges <= span.edges[-1])]
            if span.stream >= 0 and len(own) == len(span.edges):
                self.stretches.append(span)
                continue
            for cells in chunks(np.arange(len(own) - 1), self.dates):
                self.stretches.append(CellStretch(own[cells[0] : cells[-1] + 2], self._streams))
                self._streams += 1

    @property
    def is_valued(self) -> bool:
        return all(one.tally for one in self.stretches)

    @property
    def grid(self) -> TimeGrid:
        return concatenate(one.grid for one in self.stretches)

    @property
    def tally(self) -> Tally:
        return joined_tallies([one.tally for one in self.stretches if one.tally])

    @property
    def error(self) -> float:
        """The standard error of MVA."""
        every = [(one.tally, self._weights(one)) for one in self.stretches if one.tally]
        sampled = math.hypot(*(weighted_error(*pair) for pair in every))
        return max(sampled, sum(float(abs(weights) @ tally.missed) for tally, weights in every))

    @property
    def distances(self) -> Float[Array, " inner_cell"]:
        """How far each cell is off the line through its neighbours, on the paths that they share.

        A stretch's first and last cell have a neighbour on other paths, so they take the next
        cell's distance.
        """
        found = []
        for one in self.stretches:
            assert one.smooth
            own = off_the_line(one.edges[:-1], one.edges[1:], one.smooth.mean)
            found.append(np.pad(own, 1, mode="edge") if own.size else 0.0 * one.smooth.mean)
        return np.concatenate(found)[1:-1]

    def work_for(
        self, smooth_paths: int, paths: int | list[int] = 0
    ) -> Iterator[tuple[CellStretch, CellWork]]:
        """What gives each stretch its smooth paths and so many more, in pieces for a cluster."""
        every = np.broadcast_to(paths, len(self.stretches)).tolist()
        for one, count in zip(self.stretches, every, strict=True):
            size, smooth = max(_PATHS_A_PIECE, 1 << (count // 64).bit_length()), smooth_paths
            for first in range(one.paths, max(count, one.smooth is None), size):
                some = range(first, min(first + size, count))
                yield one, self._work(one, smooth * (first == 0 and one.smooth is None), some)

    def work_towards(
        self, error: float, sizes: Array, smooth_paths: int, paths: range
    ) -> Iterator[tuple[CellStretch, CellWork]]:
        """What brings MVA's standard error down to `error`, with further paths in this range.

        Each stretch may have the share of the variance that it has of the `sizes` [cell].
        """
        starts = np.cumsum([0, *(len(one.edges) - 1 for one in self.stretches[:-1])])
        shares = np.add.reduceat(sizes, starts) / (sizes.sum() or 1.0)
        aims = error * np.sqrt((1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares))
        for one, aim in zip(self.stretches, aims, strict=True):
            work = self._work(one, 0 if one.tally else smooth_paths, range(one.paths, paths.stop))
            if not one.tally or (work.paths and weighted_error(one.tally, work.weights) > aim > 0):
                yield (
                    one,
                    work._replace(
                        aim=float(aim),
                        so_far=one.tally,
                        least=paths.start,
                        paths=work.paths[: paths.stop * (aim > 0)],
                    ),
                )

    def _work(self, stretch: CellStretch, smooth_paths: int, paths: range) -> CellWork:
        return CellWork(stretch.grid, self._weights(stretch), stretch.stream, smooth_paths, paths)

    def _weights(self, stretch: CellStretch) -> Float[Array, " cell"]:
        return stretch.grid.cell_weights(self.funding)
