"""Checks the cash flows of a product that a user wrote, so that no slip gives a wrong number."""

import numpy as np

from margincast.basics.fields import MAX_YEARS
from margincast.errors import InputError
from margincast.trades.cashflows import CashFlows, FlowKind, is_after
from margincast.trades.claims import FixedRate
from margincast.trades.legs import LATER_TODAY


def checked_flows(flows: object, fixed_rate: FixedRate | None, is_dated: bool) -> CashFlows:
    """Those that are still to be paid. `fixed_rate` is None for a product that has none."""
    if not isinstance(flows, CashFlows):
        kind = type(flows).__name__
        raise InputError(f"cash_flows must return CashFlows, not a {kind}: use joined for several")
    times = np.stack([flows.pay, flows.reset, flows.start, flows.end])
    if not (
        np.all(abs(times) <= MAX_YEARS) and np.isfinite([flows.amount, flows.per_strike]).all()
    ):
        raise InputError(f"a cash flow is not finite, or is more than {MAX_YEARS} years from today")
    flows = flows.where(is_after(flows.pay, 0.0))
    is_term, compounds = flows.kind == FlowKind.TERM, flows.kind == FlowKind.COMPOUNDED
    if np.any(is_after(0.0, np.minimum(flows.reset, flows.start)) & (is_term | compounds)):
        raise InputError(
            "a floating flow was set or began before today, so it depends on past fixings: "
            "build it with floating_leg, which reads them"
        )
    if np.any(is_after(flows.reset, flows.pay) & (is_term | compounds)):
        raise InputError("a floating flow is paid before its rate is set")
    _check_fixed_rate(flows, fixed_rate)
    if is_dated:  # a fixing that is due today and was not supplied is still projected
        flows = flows._replace(reset=np.where(is_term, flows.reset.clip(LATER_TODAY), flows.reset))
    return flows


def _check_fixed_rate(flows: CashFlows, fixed_rate: FixedRate | None) -> None:
    if fixed_rate is None and flows.per_strike.any():
        raise InputError("per_strike multiplies a fixed_rate, which only a FixedRateTrade has")
    if fixed_rate and fixed_rate.from_par and len(flows.pay) and not flows.per_strike.any():
        raise InputError(
            'fixed_rate = "par" needs flows with a per_strike, which the rate multiplies'
        )
