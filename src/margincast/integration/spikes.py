"""The midpoint rule for a profile that is smooth but for breaks at known times.

Exposure after a close-out is such a profile. It jumps as each payment enters the window and again
as it leaves, so a large one makes a spike as wide as the close-out. A reset or an expiry makes a
dip that wide, as less of the window is left in which to move. A large book has a break on every
business day, so cells are split only where the profile shows that it matters.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.integration.events import SAME_TIME
from margincast.integration.grid import TimeGrid
from margincast.integration.time_error import off_the_line

_FLOOR = 1e-3  # of the integral, for the curvature within cells too short to measure it
_CURVATURE = 2 / 12  # twice the midpoint rule's error, for each unit of distance off the line
_ENOUGH_FOR_A_BEND = 3  # cells


class BrokenCells(NamedTuple):
    edges: Float[Array, " edge"]
    breaks: Float[Array, " time"]  # at which the profile may jump or bend: distinct, and in order

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid.of(np.zeros(0), self.edges)

    def breaks_within(self, span: int = 1) -> Int[Array, " run"]:
        """How many lie inside each run of so many cells."""
        first = np.searchsorted(self.breaks, self.edges[:-span] + SAME_TIME)
        return np.maximum(np.searchsorted(self.breaks, self.edges[span:] - SAME_TIME) - first, 0)

    def split(self, parts: Int[Array, " cell"]) -> "BrokenCells":
        """Each cell into so many equal parts or, if it has breaks that make no more, at those."""
        edges, inside = [self.edges], self.breaks_within()
        for cell in np.flatnonzero(parts > 1):
            start, end = self.edges[cell : cell + 2]
            first = np.searchsorted(self.breaks, start + SAME_TIME)
            at_breaks = self.breaks[first : first + inside[cell]]
            equal = np.linspace(start, end, parts[cell] + 1)[1:-1]
            edges.append(at_breaks if 0 < len(at_breaks) <= len(equal) else equal)
        return self._replace(edges=np.unique(np.concatenate(edges)))

    def resolving(self, width: float) -> "BrokenCells":
        """So that nothing that wide lies unseen between two dates, and that each bend is measured.

        A cell with no break is measured if it is in a smooth run of three.
        """
        parts = np.ceil(np.diff(self.edges) / width - SAME_TIME).astype(np.int64)
        cells = self.split(parts * (self.breaks_within() > 0))
        is_smooth_run = np.pad(cells.breaks_within(_ENOUGH_FOR_A_BEND) == 0, 2)
        is_measured = (is_smooth_run[:-2] | is_smooth_run[1:-1] | is_smooth_run[2:])[
            : len(cells.edges) - 1
        ]
        is_long = np.diff(cells.edges) > width / _ENOUGH_FOR_A_BEND
        return cells.split(
            _ENOUGH_FOR_A_BEND * (is_long & ~is_measured & (cells.breaks_within() == 0))
        )

    def jump_errors(self, weights: Array, profile: Array) -> Float[Array, " cell"]:
        """A jump inside a cell is about the profile's step to a neighbour, and counts as if it
        were at the nearer edge. That misplaces it by half the cell at most, with either sign.
        """
        steps = np.pad(abs(np.diff(profile)), 1)
        return (self.breaks_within() > 0) * weights * np.maximum(steps[:-1], steps[1:]) / 2

    def bend_errors(self, weights: Array, profile: Array) -> Float[Array, " cell"]:
        """With their signs. The cell at either end of a smooth run takes its neighbour's bend."""
        if len(profile) < _ENOUGH_FOR_A_BEND:
            return 0.0 * profile
        is_inner: Bool[Array, " cell"] = np.pad(self.breaks_within(_ENOUGH_FOR_A_BEND) == 0, 1)
        own = is_inner * np.pad(off_the_line(self.edges[:-1], self.edges[1:], profile), 1)
        distances = np.where(is_inner, own, np.roll(own, 1) + np.roll(own, -1))
        return _CURVATURE * weights * distances

    def error(self, weights: Float[Array, " cell"], profile: Float[Array, " cell"]) -> float:
        """An estimate for weights · profile."""
        jumps, bends = self.jump_errors(weights, profile), self.bend_errors(weights, profile)
        scatter = np.linalg.norm([jumps, bends])
        return float(scatter + abs(bends.sum()) + _FLOOR * weights @ abs(profile))
