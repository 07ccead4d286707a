"""All that a product of your own needs. This is the one public submodule.

Subclass `RatesTrade`, or `FixedRateTrade` for one with a `fixed_rate`. Give it a `type` and a
`cash_flows` method, which can call its `periods` and `floating_leg`, and
decorate it with `register_product`.
"""

from margincast.basics.fields import Moment, Number, Rate, Spread
from margincast.trades.base import FixedRateTrade, RatesTrade
from margincast.trades.cashflows import CashFlows, Context, FlowKind, growths, joined, payments
from margincast.trades.products.registry import register_product

__all__ = [
    "CashFlows",
    "Context",
    "FixedRateTrade",
    "FlowKind",
    "Moment",
    "Number",
    "Rate",
    "RatesTrade",
    "Spread",
    "growths",
    "joined",
    "payments",
    "register_product",
]
