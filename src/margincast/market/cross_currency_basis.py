"""A currency's cross-currency basis against the US dollar, from FX forwards and basis swaps.

The basis is a spread curve. With its log discount factor L, an FX product's flows are discounted at
P(T) exp(L(T)), where P is the currency's own discount curve. The dollar has no such spread. Each
quote says that some flows of the currency are worth 0 together, and so sets L at the last of them.
"""

import datetime as dt
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Tenor
from margincast.errors import InputError
from margincast.market.curves import Curve, TableCurve
from margincast.market.dates import (
    DAYS_A_YEAR,
    Rolling,
    add_tenor,
    payment_days,
    schedule,
    time_schedule,
    years_between,
)
from margincast.market.indices import Index

_QUARTER = Tenor(3)
_WIDEST_SPREAD, _WIDEST_STEP = 1.0, 0.1  # 100% a year to a pillar, or 10% in a few days


def yearly_accrual(index: Index | None) -> float:
    """What a year of model time accrues on that index's leg. With no index, that is 1."""
    return DAYS_A_YEAR / 360 if index and index.day_count == "ACT/360" else 1.0


class ParFlows(NamedTuple):
    """Amounts of the currency that are worth 0 together, as one quote says."""

    name: str  # of the quote, for messages
    times: Float[Array, " flow"]  # years
    amounts: Float[Array, " flow"]


def fx_swap_flows(name: str, times: Array, dollar_rates: Array, dollar_curve: Curve) -> ParFlows:
    """From the outright rates of two days, in dollars for one unit.

    Each rate times the dollar's discount factor is today's worth of one unit on that day.
    """
    near, far = dollar_rates * np.exp(dollar_curve.log_discount(times))
    return ParFlows(name, times, np.array([-far / near, 1.0]))


class Quarters(NamedTuple):
    """A basis swap's dates, in years."""

    bounds: Float[Array, " bound"]
    payments: Float[Array, " quarter"]  # of its coupons. Its principal has no lag.

    @classmethod
    def dated(
        cls, today: dt.date, spot: dt.date, tenor: Tenor, calendar: str, payment_lag: int
    ) -> "Quarters":
        bounds = schedule(
            spot, add_tenor(spot, tenor), _QUARTER, Rolling(calendar, stub="short_front")
        )
        paid = payment_days(bounds[1:], payment_lag, calendar, "following")
        return cls(years_between(today, bounds), years_between(today, paid))

    @classmethod
    def undated(cls, tenor: Tenor) -> "Quarters":
        bounds = time_schedule(0.0, tenor.years, _QUARTER, "short_front")
        return cls(bounds, bounds[1:])

    def loan(self, projection: Curve, spread: float = 0.0) -> tuple[Array, Array]:
        """The times and amounts of lending 1. `spread` is for a year of model time."""
        coupons = np.expm1(-np.diff(projection.log_discount(self.bounds))) + spread * np.diff(
            self.bounds
        )
        return np.r_[self.bounds[[0, -1]], self.payments], np.r_[-1.0, 1.0, coupons]

    def worth_at_start(self, projection: Curve, discount: Curve) -> float:
        """Of that loan with no spread. It is near 0, unless the two curves differ."""
        times, amounts = self.loan(projection)
        log_discounts = discount.log_discount(times)
        return float(amounts @ np.exp(log_discounts - log_discounts[0]))


def basis_swap_flows(
    name: str, quarters: Quarters, projection: Curve, spread: float, dollar_loan: float
) -> ParFlows:
    """With constant notionals. Its leg in the currency is worth as much as `dollar_loan`."""
    times, amounts = quarters.loan(projection, spread)
    amounts[0] -= dollar_loan
    return ParFlows(name, times, amounts)


def bootstrap_basis(place: str, quotes: Sequence[ParFlows], curve: Curve) -> TableCurve:
    """Log-linear between the quotes' last flows, and reprices each. `curve` is the currency's."""
    from scipy.optimize import brentq

    times: list[float] = []
    logs: list[float] = []

    def worth(last_log: float, quote: ParFlows) -> float:
        basis = TableCurve(np.array(times), np.array([*logs, last_log]))
        return float(
            quote.amounts
            @ np.exp(curve.log_discount(quote.times) + basis.log_discount(quote.times))
        )

    for quote in sorted(quotes, key=lambda one: one.times.max()):
        if times and quote.times.max() <= times[-1]:
            raise InputError(f"{place}: two quotes end at {quote.name}: keep one")
        times.append(float(quote.times.max()))
        limit = _WIDEST_SPREAD * times[-1] + _WIDEST_STEP
        try:
            logs.append(brentq(worth, -limit, limit, (quote,), xtol=1e-15))
        except ValueError:
            raise InputError(f"{place}: no curve reprices {quote.name}: check its unit") from None
    return TableCurve(np.array(times), np.array(logs))
