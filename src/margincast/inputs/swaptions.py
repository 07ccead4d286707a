"""The swaption behind each quoted volatility, on today's curves."""

import datetime as dt
import math
from dataclasses import dataclass, replace

import numpy as np

from margincast.basics.fields import Tenor
from margincast.errors import InputError
from margincast.market.calendars import business_day
from margincast.market.curves import Curve
from margincast.market.dates import add_tenor, years_between
from margincast.market.fixings import Fixings
from margincast.market.indices import Index
from margincast.models.calibration import Swaption
from margincast.trades.cashflows import Context
from margincast.trades.products.swap import Swap


@dataclass(frozen=True)
class SwapMarket:
    index: Index
    discount: Curve
    projection: Curve
    today: dt.date | None

    def expiry_time(self, expiry: Tenor) -> float:
        if self.today is None:
            return expiry.years
        return float(years_between(self.today, add_tenor(self.today, expiry, self.index.calendar)))

    @property
    def _context(self) -> Context:
        """With no fixings, and every coupon on the one projection curve."""
        return Context(
            self.today,
            Fixings(),
            self.index.currency,
            curve_number=lambda *_: 0,
            log_discount=lambda _, times: self.projection.log_discount(times),
        )

    def swaption(self, expiry: Tenor, tenor: Tenor) -> tuple[Swaption, float]:
        """On the index's usual swap, which starts at spot from expiry; and its forward rate."""
        start: dt.date | float
        end: dt.date | float
        if self.today is None:
            start, end = expiry.years, expiry.years + tenor.years
        else:
            day = add_tenor(self.today, expiry, self.index.calendar)
            start = business_day(day, self.index.spot_lag, self.index.calendar)
            end = add_tenor(start, tenor)
        terms = {
            "id": "-",
            "type": "swap",
            "direction": "payer",
            "notional": 1,
            "fixed_rate": "par",
        }
        # The volatilities and the curve are this index's own, even if it has ceased.
        index = replace(self.index, cessation=None)
        try:
            swap = Swap.model_validate(
                terms | {"start": start, "end": end, "index": index, "stub": "short_front"}
            )
            flows = swap.cash_flows(self._context)
        except ValueError:
            raise InputError(f"the {expiry} × {tenor} swaption ends too late to price") from None
        growth = self.projection.log_discount(flows.start) - self.projection.log_discount(flows.end)
        unit = np.exp(growth + self.discount.log_discount(flows.pay))
        annuity = -unit @ flows.per_strike
        forward = float(unit @ flows.amount / annuity)
        value = unit * (flows.amount + forward * flows.per_strike) / annuity
        return Swaption(self.expiry_time(expiry), value, flows.start, flows.end, flows.pay), forward


def normal_volatility(lognormal: float, forward: float, expiry: float) -> float:
    """The one that gives Black's price at the money, F (2 Φ(σ √T / 2) - 1)."""
    price = forward * math.erf(lognormal * math.sqrt(expiry / 8))
    return price * math.sqrt(2 * math.pi / expiry)
