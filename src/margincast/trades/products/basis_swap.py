"""The floating-for-floating swap in one currency."""

from collections.abc import Mapping
from typing import Any

from margincast.basics.fields import Spread, TenorField
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.market.conventions import IndexField
from margincast.market.day_counts import DayCount
from margincast.market.indices import Index
from margincast.trades.cashflows import CashFlows, Context, joined
from margincast.trades.directions import BasisDirection
from margincast.trades.legs import fixed_leg
from margincast.trades.schedules import Leg
from margincast.trades.two_legs import TradeLeg, TwoLegTrade, floating_terms


class BasisSwap(TwoLegTrade):
    """A payer pays `index` plus `spread`, and receives `other_index` plus `other_spread`."""

    date_keys = (*TwoLegTrade.date_keys, "float_day_count", "other_day_count")

    type: str = "basis_swap"
    direction: BasisDirection
    index: Read[IndexField, str]
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    float_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    spread: Spread = 0.0
    other_index: Read[IndexField, str]
    other_frequency: Read[TenorField | None, str] = NOT_GIVEN
    other_day_count: DayCount | None = None
    other_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    other_spread: Spread = 0.0

    @property
    def indices(self) -> tuple[Index, ...]:
        return self.index, self.other_index

    @property
    def legs(self) -> tuple[TradeLeg, TradeLeg]:
        other = self.other_index, self.other_frequency, self.other_day_count, self.other_leg
        return (
            floating_terms(self.index, self.float_frequency, self.float_day_count, self.float_leg),
            floating_terms(*other),
        )

    def cash_flows(self, context: Context) -> CashFlows:
        first, other = self.legs
        paid = self._floating_leg(context, first, self.spread, sign=-1)
        received = self._floating_leg(context, other, self.other_spread)
        # A strike would be a further spread on the paid leg. It is 0, but gives the annuity.
        return joined([paid, received, fixed_leg(self._leg_periods(context, first, sign=-1))])
