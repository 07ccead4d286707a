"""The fixed-for-floating swap, on a term or a compounded overnight rate."""

from typing import Self

from pydantic import model_validator

from margincast.fields import Spread, TenorField
from margincast.market.dates import DayCount
from margincast.terms import NOT_GIVEN, Read
from margincast.trades.base import FixedRateTrade, TwoLegTrade
from margincast.trades.cashflows import CashFlows, Context, joined
from margincast.trades.legs import fixed_leg


class Swap(FixedRateTrade, TwoLegTrade):
    """A payer pays fixed. Conventions left out come from the index."""

    date_keys = (*TwoLegTrade.date_keys, "fixed_day_count", "float_day_count")

    type: str = "swap"
    fixed_frequency: Read[TenorField | None, str] = NOT_GIVEN
    fixed_day_count: DayCount | None = None
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    spread: Spread = 0.0  # added to each floating rate, after any compounding

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if self.index is None and not (self.fixed_frequency and self.float_frequency):
            raise ValueError("give fixed_frequency and float_frequency, or an index to supply them")
        return self

    def cash_flows(self, context: Context) -> CashFlows:
        index = self.index
        frequency = self.fixed_frequency or (index.fixed_frequency if index else None)
        assert frequency
        day_count = self.fixed_day_count or (index.fixed_day_count if index else None)
        periods = self._leg_periods(context, frequency, day_count)
        fixed = fixed_leg(periods._replace(notional=-periods.notional))
        floating = self._floating_leg(
            context, index, self.float_frequency, self.float_day_count, self.spread
        )
        return joined([fixed, floating])
