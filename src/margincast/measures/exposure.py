"""What a default would cost, with no collateral and after a close-out.

Collateral is last exchanged at t, and the trades are closed out some days later. We then lose

    L = what they are worth at the close-out - the variation margin that we held at t,

if that is positive, and the counterparty loses -L. Initial margin is SIMM at t, less its threshold.
Each party keeps what it collected, and what it posted is segregated, and comes back.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.measures.base import Figures
from margincast.measures.margin import Margin
from margincast.simm.risk import Risk

UNCOLLATERALISED, VARIATION_MARGIN, INITIAL_MARGIN = CASES = (
    "uncollateralised",
    "variation_margin",
    "initial_margin",
)


def figure_names(case: str) -> tuple[str, str]:
    """Of our exposure to the counterparty, and of its exposure to us."""
    return f"{case} epe", f"{case} ene"


def _both_ways(case: str, ours: Array, theirs: Array) -> Figures:
    return dict(zip(figure_names(case), np.maximum([ours, theirs], 0.0), strict=True))


def uncollateralised(value: Float[Array, "*state"]) -> Figures:
    return _both_ways(UNCOLLATERALISED, value, -value)


class Cover(NamedTuple):
    """The values at the close-out beyond which each party has a loss."""

    variation_margin: Float[Array, "*#state"]  # that we hold; negative if we posted it
    upper: Float[Array, "*#state"]  # with the initial margin that we collected
    lower: Float[Array, "*#state"]  # less that which we posted

    def losses(self, worth: Array) -> Figures:
        """From the book's worth at the close-out, with any flows that were left unpaid."""
        loss = worth - self.variation_margin
        return _both_ways(VARIATION_MARGIN, loss, -loss) | _both_ways(
            INITIAL_MARGIN, worth - self.upper, self.lower - worth
        )


class CloseOut(NamedTuple):
    """The agreement's terms."""

    margin: Margin  # its side is not read
    # The value up to which no variation margin is held: the threshold plus the minimum transfer.
    unsecured: float
    member: str = ""  # the netting set's name, if its margin is a group's

    def cover(self, risks: Sequence[Risk], others: Sequence[Risk] = ()) -> Cover:
        """Of some books together, from their risks when collateral was last exchanged.

        `others` are those of any netting sets with which they share a threshold.
        """
        value = sum(one.value for one in risks)
        held = value - np.clip(value, -self.unsecured, self.unsecured)
        collected, posted = (
            self.margin.by_netting_set(replace(self.margin, side=side).figures([*risks, *others]))
            for side in (1.0, -1.0)
        )
        return Cover(held, held + collected[self.member], held - posted[self.member])
