"""The forward rate agreement."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationInfo, model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import MAX_YEARS, Tenor, one_of
from margincast.errors import InputError
from margincast.market.dates import years_between
from margincast.market.day_counts import DayCount
from margincast.trades.base import FixedRateTrade
from margincast.trades.cashflows import (
    CashFlows,
    Context,
    FlowKind,
    growths,
    is_after,
    joined,
    payments,
)
from margincast.trades.directions import FraDirection
from margincast.trades.fallbacks import refuse_after_cessation
from margincast.trades.legs import Growth, index_growth
from margincast.trades.schedules import Periods
from margincast.trades.typed_dates import with_deposit_dates

_MOST_TENORS = 2.5  # of its index, in a period that pays that index's fixing


class Fra(FixedRateTrade):
    """A payer receives N τ (L - K) / (1 + τ L) = N - N (1 + τ K) / (1 + τ L) at the start.

    AFMA's discounting, which is usual in AUD and NZD, divides that by 1 + τ K as well.
    """

    date_keys = (*FixedRateTrade.date_keys, "float_day_count")

    type: str = "fra"
    direction: FraDirection
    float_day_count: DayCount | None = None
    discounting: Annotated[str, one_of("discounting", {"isda": (), "afma": ()})] | None = None
    # Whether L is the rate for the FRA's own period, or for its index's tenor.
    rate_tenor: Annotated[str, one_of("rate tenor", {"period": (), "index": ()})] = "period"

    @model_validator(mode="before")
    @classmethod
    def _count_as_deposits(cls, given: Any, info: ValidationInfo) -> Any:
        """So one that is typed in tenors has the dates of the FRA that is quoted by them."""
        return with_deposit_dates(given, info.context) if isinstance(given, Mapping) else given

    @model_validator(mode="after")
    def _check_index(self) -> Self:
        if self.index and self.index.tenor is None:
            raise ValueError(f"a FRA needs a term rate, and {self.index.name} is an overnight one")
        if self.index and self.float_day_count not in (None, self.index.day_count):
            raise ValueError(f"a FRA accrues as its index does: {self.index.day_count}")
        return self

    def cash_flows(self, context: Context) -> CashFlows:
        day_count = self.index.day_count if self.index else None
        whole = self._periods(context, Tenor(12 * MAX_YEARS), day_count, self._rules)
        pay = years_between(context.today, whole.start) if whole.dated else whole.start
        period = whole._replace(pay=pay).where(is_after(pay, 0.0))
        if not len(period.pay):
            return payments(period.pay)
        refuse_after_cessation("FRA", self.index, context)
        own_tenor = self.rate_tenor == "index"
        growth = index_growth(period, self.index, context, self.fixing_lag, own_tenor)
        curve, notional = context.curve_of(self.index), period.notional
        logs = context.log_discount(curve, np.append(growth.start, growth.end))
        forward = np.where(growth.open, np.exp(logs[0] - logs[1]), growth.known)
        if (self.discounting or (self.index and self.index.fra_discounting)) == "afma":
            par = (forward - 1) / growth.accrual if self.strike.from_par else 0.0
            notional = notional / (1 + period.accrual * (par + self.strike.offset))
        discount = _discount(period, growth, forward, curve)
        owed = discount._replace(
            amount=-notional * discount.amount,
            per_strike=-notional * period.accrual * discount.amount,
        )
        return joined([payments(period.pay, notional), owed])


def _discount(period: Periods, growth: Growth, forward: Array, curve: int) -> CashFlows:
    """f = 1 / (1 + τ L), paid at the start, where the index's growth is G = 1 + τ' L.

    That is 1 / G if τ is τ'. Otherwise a + b / G + c G matches f and its first two derivatives at
    today's `forward` growth. With ρ = τ / τ', it is then off by about (ρ³ - ρ²) (G - forward)³:
    under 0.001 bp of notional for a week in six months, when rates have moved by 2%.
    """
    ratio = period.accrual / growth.accrual
    value = 1 / (1 + ratio * (forward - 1))
    if not growth.open.any():
        return payments(period.pay, value)

    def flow(span: tuple[Array, Array], amount: ArrayLike) -> CashFlows:
        return growths(FlowKind.TERM, period.pay, growth.reset, span, curve, amount)

    # Swapping the period's ends turns the growth into its reciprocal.
    forwards, backwards = (growth.start, growth.end), (growth.end, growth.start)
    if np.allclose(ratio, 1.0, rtol=1e-12):
        return flow(backwards, 1.0)
    if ratio > _MOST_TENORS:
        raise InputError("the FRA's period is far longer than its index's tenor: check its dates")
    b = ratio**2 * (value * forward) ** 3
    c = b / forward**2 - ratio * value**2
    a = value - b / forward - c * forward
    return joined([payments(period.pay, a), flow(backwards, b), flow(forwards, c)])
