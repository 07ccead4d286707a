"""Finds the coupons that have reset and are unpaid on each date of a stretch."""

from margincast.basics.arrays import Array, Int
from margincast.basics.trees import take
from margincast.pricing.tables.states import CouponOwners, Coupons
from margincast.pricing.tables.stretch import Stretch
from margincast.pricing.tables.weights import Kept, on_own_date, slots_of
from margincast.pricing.valuation.flows import Fixing, PricedFlows
from margincast.trades.cashflows import is_after


def running_coupons(
    stretch: Stretch,
    flows: PricedFlows,
    fixing: Fixing,
    quantity: Int[Array, " coupon"],
    owners: CouponOwners | None = None,
) -> Coupons:
    """From candidates that run within the stretch, and the quantity that each belongs to."""
    dates = stretch.dates
    is_running = is_after(flows.pay.time, dates.time) & ~is_after(flows.reset, dates.time)
    slots, _ = slots_of(is_running)
    valuation = stretch.dense
    running = valuation.running(*take((flows, fixing), slots), flows.compounds.any())
    kept = Kept.of(running.terms.multiples.any(axis=(1, 2)))
    entries = running.terms.multiples[kept.numbers] * running.terms.value
    if owners:
        owners = CouponOwners(
            owners.rights, owners.right[slots], owners.exercises[on_own_date(slots)]
        )
    entries = entries.swapaxes(0, 1).astype(stretch.precision)
    return Coupons(running, kept, entries, quantity[slots], owners)


def runs_within(stretch: Stretch, flows: PricedFlows) -> Array:
    """Whether each flow can be a running coupon on any of the dates."""
    is_due = stretch.begins_by_end(flows.reset) & stretch.ends_after_start(flows.pay.time)
    return is_due & (flows.amount != 0) & (flows.reset < flows.pay.time)
