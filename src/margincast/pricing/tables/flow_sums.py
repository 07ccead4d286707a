"""Adds cash flows up into the series of a table, a cacheful at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from margincast.basics.arrays import Array, Float, Int
from margincast.basics.trees import chunks, take
from margincast.pricing.tables.series import Series
from margincast.pricing.valuation.dates import FlowTerms
from margincast.pricing.valuation.flows import PricedFlows
from margincast.pricing.valuation.formulas import FlowValuation

_ENTRIES_AT_ONCE = 1 << 15  # dates × flows, which then stay in the processor's cache


Valued = Callable[[PricedFlows], FlowTerms]


def summed_flows(
    series: Series,
    valuation: FlowValuation,
    floating: Valued,
    flows: PricedFlows,
    owner: Int[Array, "... row"],
    legs: Float[Array, "... row leg"] | None = None,
) -> Float[Array, "date owner figure leg power"]:
    """`Series.summed` of one or more flows, in order of their owners. `floating` values coupons."""
    total = None
    for rows, terms in valued_flows(valuation, floating, flows):
        own, own_legs = owner[..., rows], None if legs is None else legs[..., rows, :]
        first, end = own.min(), own.max() + 1
        sums = series.summed(terms, own - first, end - first, own_legs)
        if total is None:
            total = np.zeros((len(sums), owner.max() + 1, *sums.shape[2:]))
        total[:, first:end] += sums
    return total


def valued_flows(
    valuation: FlowValuation, floating: Valued, flows: PricedFlows
) -> Iterator[tuple[Array, FlowTerms]]:
    """Some rows at a time, with their terms. A known amount takes a shorter formula."""
    is_known = (flows.start.time == flows.end.time) & (flows.reset == flows.pay.time)
    is_known, size = (
        np.atleast_2d(is_known).all(axis=0),
        _ENTRIES_AT_ONCE // len(valuation.date.time),
    )
    for value, is_member in ((valuation.known, is_known), (floating, ~is_known)):
        for rows in chunks(np.flatnonzero(is_member), size):
            yield rows, value(take(flows, (..., rows)))
