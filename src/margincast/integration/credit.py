"""The chance and the cost of a default, which turn expected exposure into CVA and DVA."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.integration.grid import TimeGrid
from margincast.market.steps import Steps


class Party(NamedTuple):
    intensity: Steps  # of default, a year
    recovery: Steps

    def loss_weights(self, grid: TimeGrid) -> Float[Array, " date"]:
        """CVA = weights · EPE. Each is (1 - recovery) × the chance of default in the date's span.

        That span is its cell or, for the sum, the time since the date before. The other party's
        default is not allowed for, and default does not depend on the market.
        """
        starts, ends = grid.cell_starts, grid.cell_ends
        if not grid.is_cell.any():
            starts = np.append(0.0, ends[:-1])
        alive, still_alive = (np.exp(-self.intensity.integral(at)) for at in (starts, ends))
        return (1 - self.recovery.at(grid.times)) * (alive - still_alive)

    @property
    def breaks(self) -> Float[Array, " change"]:
        return np.append(self.intensity.breaks, self.recovery.breaks)


class Credit(NamedTuple):
    counterparty: Party | None  # of each netting set that has none of its own
    own: Party | None
    by_netting_set: Mapping[str, Party]

    def counterparty_of(self, netting_set: str | None) -> Party | None:
        return self.by_netting_set.get(netting_set or "", self.counterparty)
