"""When a trade ends, as a CRIF's EndDate states it."""

import datetime as dt

from margincast.trades.base import Trade, as_number
from margincast.trades.products.bermudans import CancellableSwap
from margincast.trades.products.multi_leg import MultiLegSwap
from margincast.trades.products.swaptions import Swaption


def end_of(trade: Trade) -> dt.date | float | None:
    """A date, or years from today. None for a user's own product that has no such key."""
    if isinstance(trade, MultiLegSwap):
        return max((leg.end for leg in trade.legs), key=as_number)
    ends_at_expiry = isinstance(trade, Swaption) and not trade.is_physical
    end = (
        None
        if ends_at_expiry and not isinstance(trade, CancellableSwap)
        else getattr(trade, "end", None)
    )
    if end is None:
        end = getattr(trade, "expiry", None)
    last = end[-1] if isinstance(end, tuple) and end else end
    return last if isinstance(last, dt.date | float) else None
