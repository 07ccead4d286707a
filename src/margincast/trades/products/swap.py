"""The fixed-for-floating swap, on a term or a compounded overnight rate."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from margincast.basics.fields import Rate, Spread, TenorField
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.errors import InputError
from margincast.market.day_counts import DayCount
from margincast.trades.base import FixedRateTrade
from margincast.trades.caplets import CappedCoupons
from margincast.trades.cashflows import AlikeSwaps, CashFlows, Context, joined
from margincast.trades.claims import Claim, without_annuity
from margincast.trades.coupon_terms import OBSERVATION_KEYS, CouponRules
from margincast.trades.plain_swaps import unit_payer_flows
from margincast.trades.products.caps import check_cap_and_floor, collar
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
        frequency = self.fixed_frequency or (index and index.swap_frequency(self.term_years))
        if not (frequency and (index or self.float_frequency)):
            raise ValueError("give fixed_frequency and float_frequency, or an index to supply them")
        day_count = self.fixed_day_count or (index.fixed_day_count if index else None)
        floating = self.float_frequency
        if index and not index.tenor:
            floating = floating or index.swap_frequency(self.term_years)
        return (
            TradeLeg(frequency, day_count, self.fixed_leg),
            floating_terms(index, floating, self.float_day_count, self.float_leg),
        )

    def announce(self, context: Context) -> None:
        if alike := self._alike(context):
            alike.waiting[self.start, self.end, self.spread] = None

    def cash_flows(self, context: Context) -> CashFlows:
        """A large book repeats its terms, so plain ones are laid out once, for a notional of 1."""
        if (alike := self._alike(context)) is None:
            return self._both_legs(context)
        if len(alike.waiting) >= _FEWEST_TOGETHER:
            self._lay_out_together(alike, context)
        if (term := (self.start, self.end, self.spread)) not in alike.flows:
            payer = self.model_copy(update={"notional": 1.0, "direction": "payer"})
            alike.flows[term] = payer._both_legs(context)
        return alike.flows[term].scaled(self.floating_notional)

    def _lay_out_together(self, alike: AlikeSwaps, context: Context) -> None:
        """If any of them fails, each is later laid out alone, and so gives its own cause."""
        terms, alike.waiting, legs = list(alike.waiting), {}, self.legs
        with suppress(InputError):
            flows = unit_payer_flows(terms, legs, self._leg_rules(legs[0]), context, self.dated)
            alike.flows.update(zip(terms, flows, strict=True))

    def _alike(self, context: Context) -> AlikeSwaps | None:
        """The book's swaps with its conventions, or None if it is not a plain one."""
        has_ceased = self.index and self.index.ceased_by(context.valuation_date)
        if has_ceased or not self.model_fields_set.isdisjoint(_BESPOKE_KEYS):
            return None
        frequency = self.index and self.index.swap_frequency(self.term_years)
        return context.plain_swaps[
            type(self), type(self.start), frequency, _conventions(vars(self))
        ]

    def _both_legs(self, context: Context) -> CashFlows:
        fixed, floating = self.legs
        periods = self._leg_periods(context, fixed, sign=-1)
        paid = self._fixed_coupons(fixed, periods, self.strike.offset)
        return joined([paid, self._floating_leg(context, floating, self.spread)])


# With any of these, flows are not in proportion to the notional or depend on more than the terms.
_BESPOKE_KEYS = {"fixed_leg", "float_leg", "notional_steps", "amortisation", *CouponRules._fields}
_OWN_KEYS = {"id", "type", "netting_set", "notional", "direction", "fixed_rate", "strike_offset"}
_TERM_KEYS = {"start", "end", "spread"}
_conventions = itemgetter(
    *(FixedForFloating.model_fields.keys() - _BESPOKE_KEYS - _OWN_KEYS - _TERM_KEYS)
)
_FEWEST_TOGETHER = 3  # one pass for many swaps costs as much as two swaps on their own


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
        flows = self._coupons_of(context, leg, periods, self.spread)
        coupons = CappedCoupons(
            periods, flows, self.index, self.spread, self._coupon_rules(leg).lockout
        )
        options = collar(coupons, context, self.cap_rate, self.floor_rate, self, -received)
        return [*claims, *without_annuity(options)]
