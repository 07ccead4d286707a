"""Caps, floors and collars, on a term or a compounded overnight rate."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from margincast.basics.fields import Rate, Spread, TenorField
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.market.day_counts import DayCount
from margincast.trades.base import FixedRateTrade
from margincast.trades.caplets import CappedCoupons
from margincast.trades.cashflows import Context
from margincast.trades.claims import Claim, FixedRate, without_annuity
from margincast.trades.coupon_terms import OBSERVATION_KEYS
from margincast.trades.options import Option
from margincast.trades.schedules import Leg
from margincast.trades.two_legs import TradeLeg, TwoLegTrade, floating_terms
from margincast.trades.volatility import QuotedVolatility


class _OnEachCoupon(QuotedVolatility, Option, TwoLegTrade):
    """Each period is an option on one coupon, decided once its rate is known."""

    date_keys = (*TwoLegTrade.date_keys, "float_day_count")

    direction: str = "payer"  # of each period's swap; not a key for users
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    float_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    spread: Spread = 0.0

    @property
    def legs(self) -> tuple[TradeLeg]:
        terms = self.index, self.float_frequency, self.float_day_count, self.float_leg
        return (floating_terms(*terms),)

    @property
    def coupon_keys(self) -> tuple[str, ...]:
        return OBSERVATION_KEYS

    @model_validator(mode="after")
    def _check_no_direction(self) -> Self:
        if "direction" in self.model_fields_set:
            raise ValueError(f"direction: a {self.type} has a position, long or short, instead")
        return self

    def _coupons(self, context: Context) -> CappedCoupons:
        (leg,) = self.legs
        periods = self._leg_periods(context, leg)
        flows = self._coupons_of(context, leg, periods, self.spread)
        return CappedCoupons(
            periods, flows, self.index, self.spread, self._coupon_rules(leg).lockout
        )


class _CapOrFloor(_OnEachCoupon, FixedRateTrade):
    """`fixed_rate` is the strike."""

    is_cap: ClassVar[bool]

    def resolve(self, context: Context) -> Sequence[Claim]:
        coupons = self._coupons(context)
        options = coupons.options(context, self.strike, self, is_cap=self.is_cap, held=self.held)
        return options + self.unpaid_premium(context)


class Cap(_CapOrFloor):
    """Pays each period's floating rate less `fixed_rate`, where that is positive."""

    is_cap = True

    type: str = "cap"


class Floor(_CapOrFloor):
    """Pays `fixed_rate` less each period's floating rate, where that is positive."""

    is_cap = False

    type: str = "floor"


class Collar(_OnEachCoupon):
    """A long collar holds a cap at `cap_rate`, and has written a floor at `floor_rate`."""

    type: str = "collar"
    cap_rate: Rate
    floor_rate: Rate

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        check_cap_and_floor(self.cap_rate, self.floor_rate)
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        options = collar(
            self._coupons(context), context, self.cap_rate, self.floor_rate, self, self.held
        )
        return options + self.unpaid_premium(context)


def check_cap_and_floor(cap_rate: float | None, floor_rate: float | None) -> None:
    if cap_rate is not None and floor_rate is not None and cap_rate < floor_rate:
        raise ValueError(
            f"cap_rate ({cap_rate:.3%}) must not be below floor_rate ({floor_rate:.3%})"
        )


def collar(
    coupons: CappedCoupons,
    context: Context,
    cap_rate: float | None,
    floor_rate: float | None,
    volatility: QuotedVolatility,
    held: float,
) -> list[Claim]:
    """`held` of the cap, and the opposite of the floor. Either may be absent."""
    claims = []
    if cap_rate is not None:
        claims += coupons.options(context, FixedRate(cap_rate), volatility, is_cap=True, held=held)
    if floor_rate is not None:
        floor = coupons.options(
            context, FixedRate(floor_rate), volatility, is_cap=False, held=-held
        )
        claims += without_annuity(floor)
    return claims
