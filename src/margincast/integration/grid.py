"""The dates on which a profile is found, and the weights that turn it into MVA."""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.integration.funding import FundingCost

EXACT, SUM = "exact", "sum"


class TimeGrid(NamedTuple):
    """Dates in order of time. Each is either reported, or stands for a cell of MVA's integral.

    With the paper's sum there are no cells, and MVA = Σ_{i≥1} f(t_i) DIM(t_i) (t_i - t_{i-1}).
    With the exact integral, MVA = Σ over the cells of DIM at the cell's middle × ∫f over the cell.
    The reported dates then have no weight, so MVA does not depend on them.
    """

    times: Float[Array, " date"]  # years, from 0
    cell_starts: Float[Array, " date"]  # for a reported date, both are its own time
    cell_ends: Float[Array, " date"]

    @classmethod
    def of(cls, reported: Array, edges: Array | None = None) -> "TimeGrid":
        """From the reported times and, for the exact integral, the edges of its cells."""
        if edges is None:
            return cls(reported, reported, reported)
        starts, ends = np.append(reported, edges[:-1]), np.append(reported, edges[1:])
        times = (starts + ends) / 2
        order = np.argsort(times, kind="stable")
        return cls(times[order], starts[order], ends[order])

    @property
    def is_cell(self) -> Bool[Array, " date"]:
        return self.cell_ends > self.cell_starts

    @property
    def reported(self) -> Int[Array, " reported"]:
        return np.flatnonzero(~self.is_cell)

    @property
    def reported_times(self) -> Float[Array, " reported"]:
        return self.times[self.reported]

    @property
    def edges(self) -> Float[Array, " edge"] | None:
        """Of the cells, if there are any."""
        return np.append(0.0, self.cell_ends[self.is_cell]) if self.is_cell.any() else None

    def reporting(self, reported: Array) -> "TimeGrid":
        """The same cells, with these reported times."""
        return TimeGrid.of(reported, self.edges)

    def weights(self, funding: FundingCost) -> Float[Array, " date"]:
        """MVA = weights · DIM."""
        return self.cell_weights(funding) if self.is_cell.any() else self.sum_weights(funding)

    def cell_weights(self, funding: FundingCost) -> Float[Array, " date"]:
        return funding.cost_until(self.cell_ends) - funding.cost_until(self.cell_starts)

    def sum_weights(self, funding: FundingCost) -> Float[Array, " date"]:
        return funding.rate(self.times) * np.diff(self.times, prepend=0.0)
