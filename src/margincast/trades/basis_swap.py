"""The floating-for-floating swap in one currency."""

from margincast.fields import Spread, TenorField
from margincast.market.dates import DayCount
from margincast.market.indices import Index, IndexField
from margincast.terms import NOT_GIVEN, Read
from margincast.trades.base import TwoLegTrade
from margincast.trades.cashflows import CashFlows, Context, joined
from margincast.trades.legs import fixed_leg


class BasisSwap(TwoLegTrade):
    """A payer pays `index` plus `spread`, and receives `other_index` plus `other_spread`."""

    date_keys = (*TwoLegTrade.date_keys, "float_day_count", "other_day_count")

    type: str = "basis_swap"
    index: Read[IndexField, str]
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    spread: Spread = 0.0
    other_index: Read[IndexField, str]
    other_frequency: Read[TenorField | None, str] = NOT_GIVEN
    other_day_count: DayCount | None = None
    other_spread: Spread = 0.0

    @property
    def indices(self) -> tuple[Index, ...]:
        return self.index, self.other_index

    def cash_flows(self, context: Context) -> CashFlows:
        paid = self._floating_leg(
            context, self.index, self.float_frequency, self.float_day_count, self.spread, sign=-1
        )
        received = self._floating_leg(
            context, self.other_index, self.other_frequency, self.other_day_count, self.other_spread
        )
        # A strike would be a further spread on the paid leg. It is 0, but gives the annuity.
        periods, _ = self._floating_periods(
            context, self.index, self.float_frequency, self.float_day_count
        )
        return joined([paid, received, fixed_leg(periods._replace(notional=-periods.notional))])
