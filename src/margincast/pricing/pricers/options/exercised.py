"""The swaps that exercise has left us, each on exactly the paths on which it was exercised.

A swap is one row of a table. Its weight is 1 on a path that has exercised, and otherwise 0. A
Bermudan has a row for each of its expiries within the stretch, as more paths hold it after each.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.basics.trees import chunks, take
from margincast.models.market import RatesModel
from margincast.pricing.pricers.base import Reads
from margincast.pricing.pricers.cash_flows.coupons import running_coupons, runs_within
from margincast.pricing.pricers.options.groups import OptionTerms
from margincast.pricing.tables.flow_sums import summed_flows
from margincast.pricing.tables.ledger import Ledger
from margincast.pricing.tables.series import Series
from margincast.pricing.tables.states import CouponOwners, Coupons, Exercise, States
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import SeriesTable, distinct_rows
from margincast.pricing.valuation.flows import Fixing, PricedFlows, price_fixings
from margincast.pricing.valuation.formulas import FlowValuation
from margincast.trades.cashflows import is_after

_TOGETHER = 256  # swaps in one table, at most


NEVER = 100.0  # a level that x cannot reach


class Boundaries(NamedTuple):
    """An option is exercised at its first expiry at which sign × (x - level) > 0."""

    expiries: Float[Array, "option exercise"]
    level: Float[Array, "option exercise"]
    deviation: Float[Array, "option exercise"]  # of x at each expiry, seen from today
    sign: Float[Array, " option"]

    def so_far(self, time: Array) -> Exercise:
        """With the expiries that have come by this time."""
        counts = ~is_after(self.expiries, time)
        return Exercise(
            time=(counts * np.minimum(self.expiries, time)).T,
            level=np.where(counts, self.level, NEVER * self.sign[:, None]).T,
            deviation=self.deviation.T,
            sign=self.sign,
        )


class Underlyings(NamedTuple):
    """A group's payer swaps, with today's curves read."""

    flows: PricedFlows  # [option, flow]
    fixing: Fixing
    exercise_of_flow: Int[Array, "option flow"]
    boundaries: Boundaries


def price_underlyings(
    options: OptionTerms, flows: PricedFlows, level: Array, rates: RatesModel, on_pillars: bool
) -> Underlyings:
    """`level` [option, exercise] is the exercise boundary in x."""
    deviation = rates.model.dynamics.horizon(options.expiries).scale
    return Underlyings(
        flows,
        price_fixings(flows, rates.model, on_pillars),
        options.exercise_of_flow,
        Boundaries(options.expiries, level, deviation, options.sign),
    )


class Decisions(NamedTuple):
    """Some options, and the exercise dates that have come."""

    options: Int[Array, " right"]
    rights: Exercise  # up to the stretch's last date
    exercises: Int[Array, "date right"]  # how many have come by each date

    @classmethod
    def of(cls, stretch: Stretch, underlyings: Underlyings, options: Array) -> "Decisions":
        boundaries = take(underlyings.boundaries, options)
        exercises = np.sum(~is_after(boundaries.expiries, stretch.times[..., None]), axis=-1)
        rights = boundaries.so_far(stretch.grid.times[-1])
        come = slice(exercises.max(initial=0))
        rights = rights._replace(time=rights.time[come], level=rights.level[come])
        return cls(options, rights, exercises)


class _Swaps(NamedTuple):
    series: Series
    table: SeriesTable
    right: Int[Array, " row"]
    exercises: Int[Array, " row"]


class HeldSwaps(NamedTuple):
    rights: Exercise
    quantity: Int[Array, " right"]  # that each right is
    settled: list[_Swaps]  # the flows that have not reset
    coupons: Coupons | None

    @property
    def reads(self) -> Reads:
        return Reads(
            [self.rights.time.ravel()], self.coupons.running.times_read if self.coupons else ()
        )

    def add_to(self, figures: Float[Array, "figure date path"], paths: States) -> None:
        for swaps in self.settled:
            swaps.table.add_to(figures, paths.basis(swaps.series), self._held(swaps, paths))
        if self.coupons:
            paths.with_coupons(figures, self.coupons)

    def add_shares(self, ledger: Ledger, slopes: Array, paths: States) -> None:
        for swaps in self.settled:
            shares = swaps.table.shares(slopes, paths.basis(swaps.series), self._held(swaps, paths))
            ledger.add(self.quantity[swaps.right], shares)
        if self.coupons:
            ledger.add(self.coupons.quantity, paths.coupon_shares(slopes, self.coupons))

    def _held(self, swaps: _Swaps, paths: States) -> Float[Array, "lane row path"]:
        used = paths.used(self.rights)[swaps.exercises, swaps.right]
        return used.astype(paths.offset.dtype).swapaxes(0, 1)


def held_swaps(
    stretch: Stretch,
    underlyings: Underlyings,
    decisions: Decisions,
    positions: Float[Array, " option"],
    is_physical: Bool[Array, " option"],
    first: int = 0,
) -> HeldSwaps:
    """`first` is the place of the group's first option among its pricer's quantities."""
    options, rights, exercises = decisions
    may_hold = is_physical[options] & (exercises[-1] > 0)
    payer_swaps = positions[options] * rights.sign * may_hold
    flows = take(underlyings.flows, options)
    flows = flows._replace(amount=flows.amount * payer_swaps[:, None])
    is_ahead, coupons = stretch.ends_after_start(flows.reset) & (flows.amount != 0), None
    ends = np.max(np.maximum(flows.pay.time, flows.end.time) * is_ahead, axis=1, initial=0.0)
    order = np.argsort(ends, kind="stable")[np.sum(ends == 0) :]

    def tabulated(some: Array) -> _Swaps:
        place, flow = np.nonzero(is_ahead[some])
        right, width, valuation = some[place], len(rights.time) + 1, stretch.valuation
        has_come = exercises[:, right] > 0
        keys, row = distinct_rows(right * width + exercises[:, right], has_come)
        own = take(flows, (right, flow))
        own = own._replace(amount=own.amount * has_come)
        series = stretch.series
        if len(order) > _TOGETHER:
            series = stretch.series_until(ends[some].max() + 0.0 * stretch.times)
        sums = summed_flows(series, valuation, valuation.projected, own, row)
        return _Swaps(
            series, SeriesTable(sums[:, :, :, 0], stretch.precision), *np.divmod(keys, width)
        )

    # Swaps that end soon have deltas at fewer tenors, and need a shorter series.
    settled = [tabulated(np.sort(some)) for some in chunks(order, _TOGETHER)]
    right, flow = np.nonzero(runs_within(stretch, flows))
    if right.size:
        fixing, last = take(
            (underlyings.fixing, underlyings.exercise_of_flow), (options[right], flow)
        )
        owners = CouponOwners(rights, right, np.minimum(exercises[:, right], last + 1))
        coupons = running_coupons(
            stretch, take(flows, (right, flow)), fixing, first + options[right], owners
        )
    return HeldSwaps(rights, first + options, settled, coupons)


def add_todays_swaps(
    figures: Array, underlyings: Underlyings, is_physical: Array, today: FlowValuation
) -> None:
    """Adds what a position of 1 in each option has been exercised into to its figures [figure,
    option]. Today that can only be a caplet that has fixed.
    """
    expiries, level, _, sign = underlyings.boundaries
    used = np.flatnonzero(is_physical & ~is_after(expiries[:, 0], 0.0) & (sign * level[:, 0] < 0))
    swaps = today.today(*take((underlyings.flows, underlyings.fixing), used)).sum(axis=-1)
    figures[: len(swaps), used] += sign[used] * swaps
