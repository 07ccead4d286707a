"""The forward rate agreement."""

from typing import Self

from pydantic import model_validator

from margincast.fields import MAX_YEARS, Tenor
from margincast.market.dates import DayCount, years_between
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
from margincast.trades.legs import Periods, index_growth


class Fra(FixedRateTrade):
    """A payer receives N τ (L - K) / (1 + τ L) = N - N (1 + τ K) / (1 + τ L) at the start."""

    date_keys = (*FixedRateTrade.date_keys, "float_day_count")

    type: str = "fra"
    float_day_count: DayCount | None = None

    @model_validator(mode="after")
    def _check_index(self) -> Self:
        if self.index and self.index.tenor is None:
            raise ValueError(f"a FRA needs a term rate, and {self.index.name} is an overnight one")
        if self.index and self.float_day_count not in (None, self.index.day_count):
            raise ValueError(f"a FRA accrues as its index does: {self.index.day_count}")
        return self

    def cash_flows(self, context: Context) -> CashFlows:
        day_count = self.index.day_count if self.index else None
        whole = self._periods(context, Tenor(12 * MAX_YEARS), day_count)
        pay = years_between(context.today, whole.start) if whole.dated else whole.start
        period = Periods(*(column[is_after(pay, 0.0)] for column in whole._replace(pay=pay)))
        growth = index_growth(period, self.index, context, self.fixing_lag)
        notional, per_strike = period.notional, period.notional * period.accrual
        if not growth.open.any():
            discount = 1 / (1 + (growth.known - 1) * period.accrual / growth.accrual)
            return payments(period.pay, notional * (1 - discount), -per_strike * discount)
        # Swapping the period's ends turns the growth into its reciprocal.
        backwards = (growth.end, growth.start)
        curve = context.curve_of(self.index)
        owed = growths(
            FlowKind.TERM, period.pay, growth.reset, backwards, curve, -notional, -per_strike
        )
        return joined([payments(period.pay, notional), owed])
