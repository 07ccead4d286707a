"""Coupons that have reset and are unpaid, on a stretch of dates.

Each is a row of figures, and its weight is the growth that a path has locked in times the move of
its discount factor. On each date only the coupons that are running then take a slot.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.pricers.cash_flows.tables import Fixing, TabulatedFlows
from margincast.pricers.cash_flows.valuation import FlowValuation
from margincast.pricers.state import Exercise, RunningCoupons
from margincast.pricing.base import States
from margincast.pricing.ledger import row_shares
from margincast.pricing.series import spans
from margincast.pricing.stretch import Stretch
from margincast.pricing.tables import Kept, on_own_date, product, slots_of
from margincast.runtime.trees import take
from margincast.trades.cashflows import is_after

WEIGHTS_AT_ONCE = 1 << 18


class Owners(NamedTuple):
    """For coupons that a path holds only if it has used a right."""

    rights: Exercise
    right: Int[Array, "... coupon"]  # its place among those
    chances: Int[Array, "date coupon"]  # how many of that right's chances could have entered it


@dataclass(frozen=True, eq=False)
class Coupons:
    running: RunningCoupons  # with arrays [date, slot]
    kept: Kept
    entries: Float[Array, "date kept slot"]  # their figures, at the amounts that we hold
    quantity: Int[Array, "date slot"]  # that each belongs to
    owners: Owners | None

    @classmethod
    def of(
        cls,
        stretch: Stretch,
        flows: TabulatedFlows,
        fixing: Fixing,
        quantity: Int[Array, " coupon"],
        owners: Owners | None = None,
    ) -> "Coupons":
        dates = stretch.dates
        is_running = is_after(flows.pay.time, dates.time) & ~is_after(flows.reset, dates.time)
        slots, _ = slots_of(is_running)
        valuation = FlowValuation(dates, stretch.style.par)
        running = valuation.running(*take((flows, fixing), slots), flows.compounds.any())
        kept = Kept.of(running.terms.multiples.any(axis=(1, 2)))
        entries = running.terms.multiples[kept.numbers] * running.terms.value
        if owners:
            owners = Owners(owners.rights, owners.right[slots], owners.chances[on_own_date(slots)])
        entries = entries.swapaxes(0, 1).astype(stretch.precision)
        return cls(running, kept, entries, quantity[slots], owners)

    def add_to(self, figures: Float[Array, "figure date path"], paths: States) -> None:
        found = 0.0
        for entries, weights in self._weighted(paths):
            found += product(entries, weights)
        self.kept.add(figures, found)

    def shares(
        self, slopes: Float[Array, "figure date path"], paths: States
    ) -> Float[Array, "date slot"]:
        kept = slopes[self.kept.numbers]
        every = self._weighted(paths)
        return np.hstack([row_shares(one.swapaxes(0, 1), weights, kept) for one, weights in every])

    def _weighted(self, paths: States) -> Iterator[tuple[Array, Float[Array, "date slot path"]]]:
        """Some slots at a time: their entries, and their weights."""
        for some in spans(self.entries.shape[-1], WEIGHTS_AT_ONCE // paths.offset.size):
            weights = paths.coupon_growths(take(self.running, (..., some)))
            if self.owners:
                rights, right, chances = self.owners
                used = paths.used(rights)
                weights *= used[chances[:, some], right[:, some], paths.lanes[:, None]]
            yield self.entries[..., some], weights


def runs_within(stretch: Stretch, flows: TabulatedFlows) -> Array:
    """Whether each flow can be a running coupon on any of the dates."""
    is_due = stretch.begins_by_end(flows.reset) & stretch.ends_after_start(flows.pay.time)
    return is_due & (flows.amount != 0) & (flows.reset < flows.pay.time)
