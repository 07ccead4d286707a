"""What each quantity adds to a weighted sum of its pricer's figures, on each date of a stretch.

The weights are called slopes, as they are margin's derivatives by those figures in each state.
Figures are linear in the quantities held, so this is the tables' own product, transposed.
"""

from collections.abc import Callable

import numpy as np

from margincast.basics.arrays import Array, Float, Int

Settle = Callable[["Ledger", Array], None]


class Ledger:
    def __init__(self, dates: int, quantities: int) -> None:
        self._shares = np.zeros((dates, quantities))
        self._waiting: dict[Settle, Array] = {}

    def add(
        self,
        quantity: Int[Array, "*#date row"],
        shares: Float[Array, "date row"],
        dates: slice = slice(None),
    ) -> None:
        count, size = self._shares.shape
        places = size * np.arange(count)[dates, None] + quantity % size
        np.add.at(self._shares.ravel(), places.ravel(), shares.astype(float).ravel())

    def add_later(self, settle: Settle, slopes: Array) -> None:
        """For a table into which many quantities were summed.

        The slopes by its entries add up over the blocks of states, and `settle` then takes them
        back to the quantities once.
        """
        self._waiting[settle] = self._waiting.get(settle, 0.0) + slopes.astype(float)

    def closed(self) -> Float[Array, "date quantity"]:
        while self._waiting:
            settle, slopes = self._waiting.popitem()
            settle(self, slopes)
        return self._shares


def row_shares(
    figures: Float[Array, "figure date row"],
    weights: Float[Array, "date row state"],
    slopes: Float[Array, "figure date state"],
) -> Float[Array, "date row"]:
    """Each row's part of slopes · `tables.summed(figures, weights)`."""
    return np.einsum("fdr,dfr->dr", figures, slopes.swapaxes(0, 1) @ weights.swapaxes(1, 2))
