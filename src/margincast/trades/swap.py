"""The fixed-for-floating swap, on a term or a compounded overnight rate."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import model_validator

from margincast.fields import Rate, Spread, TenorField
from margincast.market.day_counts import DayCount
from margincast.market.fixings import Fixings
from margincast.terms import NOT_GIVEN, Read
from margincast.trades.base import FixedRateTrade
from margincast.trades.caplets import Coupons
from margincast.trades.caps import check_cap_and_floor, collar
from margincast.trades.cashflows import CashFlows, Context, joined
from margincast.trades.claims import Claim, without_annuity
from margincast.trades.coupon_terms import OBSERVATION_KEYS, CouponRules
from margincast.trades.schedules import Leg
from margincast.trades.two_legs import TradeLeg, TwoLegTrade, floating_terms
from margincast.trades.volatility import QuotedVolatility


class FixedForFloating(FixedRateTrade, TwoLegTrade):
    """The terms of a swap, and of the swap that a swaption is on."""

    date_keys = (*TwoLegTrade.date_keys, "fixed_day_count", "float_day_count")

    fixed_frequency: Read[TenorField | None, str] = NOT_GIVEN
    fixed_day_count: DayCount | None = None
    fixed_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    float_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    spread: Spread = 0.0  # added to each floating rate, after any compounding

    @property
    def legs(self) -> tuple[TradeLeg, TradeLeg]:
        index = self.index
        frequency = self.fixed_frequency or (index.fixed_frequency if index else None)
        if not (frequency and (index or self.float_frequency)):
            raise ValueError("give fixed_frequency and float_frequency, or an index to supply them")
        day_count = self.fixed_day_count or (index.fixed_day_count if index else None)
        return (
            TradeLeg(frequency, day_count, self.fixed_leg),
            floating_terms(index, self.float_frequency, self.float_day_count, self.float_leg),
        )

    def cash_flows(self, context: Context) -> CashFlows:
        """A large book repeats its terms, so plain ones are laid out once, for a notional of 1."""
        has_ceased = self.index and self.index.ceased_by(context.valuation_date)
        if has_ceased or not self.model_fields_set.isdisjoint(_BESPOKE_KEYS):
            return self._both_legs(context)
        known = _UNIT_FLOWS.setdefault(context.fixings, {})
        market = context.valuation_date, context.curve_of(self.index)
        if (unit := known.get(terms := (type(self), market, _shared_terms(self)))) is None:
            payer = self.model_copy(update={"notional": 1.0, "direction": "payer"})
            if len(known) >= _MOST_UNIT_FLOWS:
                known.clear()
            unit = known[terms] = payer._both_legs(context)
        return unit.scaled(self.floating_notional)

    def _both_legs(self, context: Context) -> CashFlows:
        fixed, floating = self.legs
        periods = self._leg_periods(context, fixed, sign=-1)
        paid = self._fixed_coupons(fixed, periods, self.strike.offset)
        return joined([paid, self._floating_leg(context, floating, self.spread)])


# With any of these, flows are not in proportion to the notional or depend on more than the terms.
_BESPOKE_KEYS = {"fixed_leg", "float_leg", "notional_steps", "amortisation", *CouponRules._fields}
_OWN_KEYS = {"id", "type", "netting_set", "notional", "direction", "fixed_rate", "strike_offset"}
_shared_terms = attrgetter(*(FixedForFloating.model_fields.keys() - _BESPOKE_KEYS - _OWN_KEYS))
# By their terms, for as long as the run that these fixings belong to is in use.
_UNIT_FLOWS = WeakKeyDictionary[Fixings, dict[object, CashFlows]]()
_MOST_UNIT_FLOWS = 1 << 14  # of about 5 KB each


class Swap(QuotedVolatility, FixedForFloating):
    """A payer pays fixed. Conventions left out come from the index.

    `cap_rate` and `floor_rate` bound each floating coupon's rate, with its spread.
    """

    type: str = "swap"
    cap_rate: Rate | None = None
    floor_rate: Rate | None = None

    @property
    def _is_bounded(self) -> bool:
        return self.cap_rate is not None or self.floor_rate is not None

    @property
    def coupon_keys(self) -> tuple[str, ...]:
        return OBSERVATION_KEYS if self._is_bounded else super().coupon_keys

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        check_cap_and_floor(self.cap_rate, self.floor_rate)
        if self._is_bounded and self.fixed_rate == "par":
            raise ValueError('fixed_rate: "par" would leave out the cap or floor: give a rate')
        if self.volatility is not None and not self._is_bounded:
            raise ValueError("volatility: a swap with no cap_rate or floor_rate has no option")
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        claims = super().resolve(context)
        if not self._is_bounded:
            return claims
        # Whoever receives the bounded coupons has written the cap, and holds the floor.
        leg, received = self.legs[1], int(np.sign(self.floating_notional))
        periods = self._leg_periods(context, leg, received)
        coupons = Coupons(
            periods, self._coupons_of(context, leg, periods, self.spread), self.index, self.spread
        )
        options = collar(coupons, context, self.cap_rate, self.floor_rate, self, -received)
        return [*claims, *without_annuity(options)]
