"""The flows of many swaps that differ only in their start, end and spread, laid out in one pass.

A coupon's formula reads only its own period. So the periods of all the swaps go through the same
functions as those of one swap do, and the flows are then sorted back to their swaps.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from margincast.basics.arrays import Array, Int
from margincast.trades.cashflows import CashFlows, Context, SwapTerm, joined
from margincast.trades.legs import fixed_leg, floating_leg, index_growth, period_of_flows
from margincast.trades.schedules import LegRules, Periods, undated_periods, unit_periods
from margincast.trades.two_legs import TradeLeg, has_own_tenor


def unit_payer_flows(
    terms: Sequence[SwapTerm],
    legs: tuple[TradeLeg, TradeLeg],
    rules: LegRules,
    context: Context,
    is_dated: bool,
) -> list[CashFlows]:
    """Each swap's, for a payer of fixed on a notional of 1. The fixed leg is the first of `legs`.

    Raises InputError if any one swap cannot be laid out, without saying which.
    """
    (fixed, swap_of_fixed), (floating, swap_of_floating) = (
        _periods(terms, leg, rules, context, is_dated) for leg in legs
    )
    index = legs[1].index
    growth = index_growth(floating, index, context, rules.fixing_lag, has_own_tenor(legs[1]))
    spreads = np.array([spread for _, _, spread in terms])[swap_of_floating]
    paid = fixed_leg(fixed._replace(notional=-fixed.notional))
    received = floating_leg(floating, growth, spreads, context.curve_of(index))
    swap_of_flow = np.concatenate([swap_of_fixed, swap_of_floating[period_of_flows(growth)]])
    return _by_swap(joined([paid, received]), swap_of_flow, len(terms))


def _periods(
    terms: Sequence[SwapTerm], leg: TradeLeg, rules: LegRules, context: Context, is_dated: bool
) -> tuple[Periods, Int[Array, " period"]]:
    """Of this leg of every swap, and the swap that each belongs to."""
    spans = [(start, end) for start, end, _ in terms]
    if is_dated:
        assert leg.day_count
        return unit_periods(spans, leg.frequency, leg.day_count, rules, context.today)
    each = [undated_periods(span, leg.frequency, rules, 1.0, ()) for span in spans]
    swap_of_period = np.repeat(np.arange(len(each)), [len(one.pay) for one in each])
    return Periods(*map(np.concatenate, zip(*each, strict=True))), swap_of_period


def _by_swap(flows: CashFlows, swap_of_flow: Int[Array, " flow"], count: int) -> list[CashFlows]:
    ordered = flows.where(np.argsort(swap_of_flow, kind="stable"))
    limits = [0, *np.cumsum(np.bincount(swap_of_flow, minlength=count)).tolist()]
    rows = [slice(first, last) for first, last in pairwise(limits)]
    return list(map(CashFlows, *([column[own] for own in rows] for column in ordered)))
