"""Fixed-size arrays for things that come and go with the dates, such as running coupons."""

import numpy as np

from margincast.arrays import Array, Float, Int
from margincast.errors import check_limit
from margincast.market.steps import TIME_TOLERANCE
from margincast.runtime.tiles import slots_for

MAX_RUNNING = 8_192  # quadrature forms their covariance, which then takes 540 MB
MAX_RUNNING_DATES = 8_000_000  # at about 250 bytes each


def ranks(groups: Int[Array, " item"]) -> Int[Array, " item"]:
    """0, 1, 2, ... within each run of equal values of a sorted array."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def lifetimes(
    since: Float[Array, " item"], until: Float[Array, " item"], times: Float[Array, " date"]
) -> tuple[Int[Array, " item"], Int[Array, " item"]]:
    """For each item, the first date with since ≤ time < until, and the number of such dates."""
    first: Array = np.searchsorted(times + TIME_TOLERANCE, since)
    return first, np.maximum(np.searchsorted(times + TIME_TOLERANCE, until) - first, 0)


def most_alive(since: Array, until: Array, times: Array) -> int:
    """The number of items alive on the busiest date."""
    first, counts = lifetimes(since, until, times)
    begun, ended = (np.bincount(at, minlength=len(times) + 1) for at in (first, first + counts))
    return int(np.cumsum(begun - ended).max())


def most_ever_alive(since: Array, until: Array, times: Array) -> int:
    """At any moment up to the last date, so that finer grids need no other shape of kernel."""
    beginnings = np.clip(since, times[0], times[-1])
    return most_alive(since, until, np.union1d(times, beginnings))


def live_slots(
    since: Float[Array, " item"],
    until: Float[Array, " item"],
    times: Float[Array, " date"],
    size: int,
) -> Int[Array, "date slot"]:
    """On each date the items that are alive, and then the last item, which must be padding.

    `size` is the number of slots, and at least `most_alive`.
    """
    first, counts = lifetimes(since, until, times)
    item = np.repeat(np.arange(len(counts)), counts)
    date = first[item] + ranks(item)
    order = np.argsort(date, kind="stable")
    item, date = item[order], date[order]
    slots = np.full((len(times), size), len(counts) - 1)
    slots[date, ranks(date)] = item
    return slots


def filled_slots(
    since: Array, until: Array, times: Array, tile: int, least: int = 1
) -> Int[Array, "date slot"]:
    """`live_slots`, as many as `runtime.tiles` needs for the busiest moment."""
    size = slots_for(max(most_ever_alive(since, until, times), least), tile)
    return live_slots(since, until, times, size)


def check_running(reset: Array, pay: Array, times: Array, curves: int) -> None:
    """Refuse coupons whose slots would exhaust memory, before those are made."""
    most = most_alive(reset, pay, times)
    check_limit(most, MAX_RUNNING, "distinct coupons running at once", "check the trades' dates")
    size = len(times) * most * curves
    check_limit(size, MAX_RUNNING_DATES, "dates × running coupons × curves", "use fewer dates")
