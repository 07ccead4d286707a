"""Cash flows in model time: what every linear product resolves to."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from margincast.basics.arrays import Array, Float, Int
from margincast.errors import InputError
from margincast.market.conventions import SHIPPED, Conventions
from margincast.market.curves import Curve
from margincast.market.dates import TIME_TOLERANCE, years_between
from margincast.market.fixings import Fixings
from margincast.market.fx_volatilities import FxVolatilities
from margincast.market.indices import Index
from margincast.market.inflation import PriceIndex
from margincast.market.surface import VolatilitySurface


class FlowKind(IntEnum):
    """How the growth of a cash flow is set."""

    KNOWN = 0  # it is 1
    TERM = 1  # P(reset, start) / P(reset, end) on its curve, as seen at the reset
    COMPOUNDED = 2  # its curve's overnight rate, compounded from start to end


# Added to the kind of a flow whose growth is one factor of a coupon's product of growths. Such a
# coupon is due at the end of the last of them. `engine.convexity` needs that, and takes it off.
FACTOR = 4


# A swap's start and end, as dates or years, and its spread.
SwapTerm = tuple[Any, Any, float]


@dataclass
class AlikeSwaps:
    """A book's plain swaps with the same conventions. Their flows are for a payer of 1."""

    waiting: dict[SwapTerm, None] = field(default_factory=dict)  # announced, and not yet laid out
    flows: dict[SwapTerm, "CashFlows"] = field(default_factory=dict)


@dataclass(frozen=True)
class Context:
    """What resolving a trade needs to know about today."""

    valuation_date: dt.date | None
    fixings: Fixings
    currency: str  # the trade's own
    curve_number: Callable[[str, Index | None], int]  # by currency and index
    # Today's, for a curve's number and times in years.
    log_discount: Callable[[int, Array], Array]
    conventions: Conventions = SHIPPED
    volatilities: VolatilitySurface | None = None  # of its currency, if the run gives them
    # The variance of the log of an overnight rate's growth, over periods from and to these times.
    growth_variance: Callable[[Array, Array], Array] = lambda start, end: 0.0 * start
    basis: Curve | None = None  # its currency's cross-currency basis, if it has one
    fx_spot: float = 1.0  # units of the run's currency for one of its own, for value today
    has_spot_lag: bool = False  # whether the run's FX rates were quoted for their spot dates
    # A year's accrual on its leg of a basis swap, such as 365 / 360. 0 if it has no basis risk.
    basis_accrual: float = 0.0
    price_indices: Mapping[str, PriceIndex] = field(default_factory=dict)  # of its currency
    fx_volatilities: Mapping[str, FxVolatilities] = field(default_factory=dict)  # by market pair
    # The same for each currency of the run, this one too.
    by_currency: Mapping[str, "Context"] = field(default_factory=dict, repr=False, compare=False)
    # By their conventions. The flows hold only in this context, so a copy of it starts anew.
    plain_swaps: defaultdict[object, AlikeSwaps] = field(
        default_factory=lambda: defaultdict(AlikeSwaps), init=False, repr=False, compare=False
    )

    def unit_values(self, flows: "CashFlows") -> Float[Array, " row"]:
        """Today's value of each flow, for an amount of 1."""
        log_values = self.log_discount(0, flows.pay)
        for curve in np.unique(flows.curve).tolist():
            growth = self.log_discount(curve, flows.start) - self.log_discount(curve, flows.end)
            log_values = log_values + growth * (flows.curve == curve)
        return np.exp(log_values)

    def fx_discount(self, time: Array) -> Array:
        """Today's discount factor for the flows of FX products, which has the basis in it."""
        return np.exp(
            self.log_discount(0, time) + (self.basis.log_discount(time) if self.basis else 0.0)
        )

    def fx_forward(self, other: "Context", time: Array) -> Array:
        """Units of the other's currency for one of its own, for delivery at that time."""
        return self.fx_spot * self.fx_discount(time) / (other.fx_spot * other.fx_discount(time))

    def curve_of(self, index: Index | None) -> int:
        """The number of the curve that projects this index. Curve 0 also discounts."""
        return self.curve_number(self.currency, index)

    def years_to(self, moment: dt.date | float) -> float:
        """Model time, ACT/365F, for one date. A time in years is left as it is."""
        return float(years_between(self.today, moment)) if isinstance(moment, dt.date) else moment

    @property
    def today(self) -> dt.date:
        if self.valuation_date is None:
            raise InputError("dates need a `valuation_date` in the run file")
        return self.valuation_date


class CashFlows(NamedTuple):
    """Each row pays (amount + fixed rate × per_strike) × growth at `pay`. Times are in years.

    So a floating coupon is two rows: its notional times the growth, less that notional.
    """

    kind: Int[Array, "*row"]  # a FlowKind
    pay: Float[Array, "*row"]
    reset: Float[Array, "*row"]  # when the growth is fixed, or starts to compound
    start: Float[Array, "*row"]  # of the period over which it grows
    end: Float[Array, "*row"]
    curve: Int[Array, "*row"]  # that projects the growth
    amount: Float[Array, "*row"]  # positive if we receive it
    per_strike: Float[Array, "*row"]

    def where(self, chosen: Array) -> "CashFlows":
        return CashFlows(*(column[chosen] for column in self))

    def scaled(self, factor: ArrayLike) -> "CashFlows":
        kind, pay, reset, start, end, curve, amount, per_strike = self
        return CashFlows(kind, pay, reset, start, end, curve, factor * amount, factor * per_strike)


def payments(pay: Array, amount: ArrayLike = 0.0, per_strike: ArrayLike = 0.0) -> CashFlows:
    """Known amounts, at times in years. Each is amount + the trade's fixed rate × per_strike."""
    return growths(FlowKind.KNOWN, pay, pay, (pay, pay), 0, amount, per_strike)


def growths(
    kind: FlowKind,
    pay: Array,
    reset: Array,
    period: tuple[Array, Array],
    curve: int,
    amount: ArrayLike,
    per_strike: ArrayLike = 0.0,
) -> CashFlows:
    """Amounts that grow at a floating rate over `period`, which is their starts and ends."""
    count = np.size(pay)
    table = np.empty((6, count))
    for row, column in enumerate((pay, reset, *period, amount, per_strike)):
        if np.asarray(column).dtype.kind not in "fiu":
            raise InputError("a cash flow's times and amounts are numbers: use context.years_to")
        table[row] = column
    kinds, curves = np.full(count, int(kind)), np.full(count, curve)
    return CashFlows(kinds, table[0], table[1], table[2], table[3], curves, table[4], table[5])


def joined(parts: Iterable[CashFlows]) -> CashFlows:
    """The rows of all the parts, as one `CashFlows`."""
    return CashFlows(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def is_after(time: Array, now: Array) -> Array:
    """A flow counts while it is paid strictly after now; a coupon is fixed from its reset on."""
    return time > now + TIME_TOLERANCE
