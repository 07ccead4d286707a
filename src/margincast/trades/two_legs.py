"""Terms of the products that exchange two legs, and each leg's periods."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from margincast.basics.fields import Amount, Moment, Tenor, as_steps
from margincast.basics.terms import NOT_GIVEN, Read, doubt
from margincast.market.conventions import CalendarName, WithDefaults
from margincast.market.dates import DAYS_A_YEAR, Roll, Stub
from margincast.market.indices import Index
from margincast.trades.amortisation import Amortisation
from margincast.trades.base import MAX_NOTIONAL, RatesTrade, as_number
from margincast.trades.cashflows import CashFlows, Context, joined, payments
from margincast.trades.claims import FixedRate
from margincast.trades.coupon_terms import (
    OVERNIGHT_KEYS,
    PLAIN_COUPONS,
    TERM_KEYS,
    CouponRules,
    CouponTerms,
)
from margincast.trades.floating import index_leg
from margincast.trades.legs import fixed_leg
from margincast.trades.schedules import (
    PER_PERIOD,
    ROLLED_DAYS,
    STEP_KEYS,
    Lag,
    Leg,
    LegRules,
    Periods,
    StepsByDate,
    has_stub,
    stepped,
)

_USUAL_STEPS = (1e-4, 100.0)  # of the first notional
_UNDATED_KEYS = {"stub", "gearing", *STEP_KEYS}  # of a leg


NotionalSteps = Annotated[
    tuple[tuple[Moment, Annotated[Amount, Field(ge=0, le=MAX_NOTIONAL)]], ...],
    PER_PERIOD,
    BeforeValidator(as_steps),
]


@dataclass(slots=True)
class TradeLeg:
    """One leg of a trade, with its index's defaults filled in."""

    frequency: Tenor
    day_count: str | None  # None for a trade in years
    own: Leg | None
    index: Index | None = None  # None for a fixed leg, and for a floating one that names none
    floats: bool = False


def floating_terms(
    index: Index | None, frequency: Tenor | None, day_count: str | None, own: Leg | None
) -> TradeLeg:
    if index:
        return TradeLeg(
            frequency or index.float_frequency,
            day_count or index.day_count,
            own,
            index,
            floats=True,
        )
    if frequency is None:
        raise ValueError("give float_frequency, or an index to supply it")
    return TradeLeg(frequency, day_count, own, floats=True)


class TwoLegTrade(CouponTerms, RatesTrade):
    """Its conventions hold for every leg that does not give its own."""

    date_keys = (
        *RatesTrade.date_keys,
        *("end_of_month", "payment_lag", "payment_calendar", "payment_convention"),
        *OVERNIGHT_KEYS,
        *TERM_KEYS,
    )

    stub: Stub = "short_back"
    end_of_month: bool = False
    payment_lag: Lag | None = None
    payment_calendar: CalendarName | None = None
    payment_convention: Roll = "following"
    notional_steps: NotionalSteps = ()
    amortisation: Read[Amortisation | None, str | Mapping[str, Any]] = NOT_GIVEN

    @property
    def coupon_keys(self) -> tuple[str, ...]:
        """The keys that it can be priced with, among `CouponTerms` and a leg's steps."""
        return (*CouponRules._fields, *STEP_KEYS)

    @property
    def legs(self) -> tuple[TradeLeg, ...]:
        """Raises ValueError if a leg's terms are missing."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _check_legs(self) -> Self:
        legs = self.legs
        own_terms = [(leg.own, leg.index) for leg in legs if leg.own]
        for own, index in own_terms:
            self._check_own_terms(own, index)
        if own_terms or self._has_coupon_terms:
            self._check_coupons(legs)
        if self.amortisation or self.notional_steps:
            self._check_steps()
        if isinstance(self.start, dt.date) and isinstance(self.end, dt.date):
            if own_terms:
                self._check_listed_dates(legs, self.start, self.end)
            self._question_stub(legs, self.start, self.end)
        return self

    @property
    def _has_coupon_terms(self) -> bool:
        return not self.model_fields_set.isdisjoint(CouponRules._fields)

    def _check_own_terms(self, own: Leg, index: Index | None) -> None:
        if not self.dated and (idle := sorted(own.model_fields_set - _UNDATED_KEYS)):
            raise ValueError(f"a leg's {', '.join(idle)}: not used when start and end are in years")
        if own.fixing_lag and not (index and index.tenor):
            raise ValueError("a leg's fixing_lag: only a term rate has one")
        if own.notional_shares and (self.notional_steps or self.amortisation):
            raise ValueError("give notional_steps or a leg's notional_shares, not both")
        # A leg's listed dates may lie a few days outside the trade's own.
        term = (own.dates[0], own.dates[-1]) if own.dates else (self.start, self.end)
        for key in STEP_KEYS:
            self._check_order(f"a leg's {key}", getattr(own, key), term)
        if own.rate_steps and not index and self.strike.from_par:
            raise ValueError('fixed_rate: "par" is one rate for the whole leg, with no rate_steps')

    def _check_coupons(self, legs: tuple[TradeLeg, ...]) -> None:
        used = set()
        for leg in legs:
            rules = self._coupon_rules(leg)
            if idle := [
                k for k in PLAIN_COUPONS.with_given(leg.own).changed if k not in rules.changed
            ]:
                raise ValueError(f"a leg's {idle[0]}: is not used for that kind of rate")
            if rules.observation_shift and not rules.lookback:
                raise ValueError("observation_shift: needs a lookback, which is the shift in days")
            if len(together := [key for key in rules.changed if key in TERM_KEYS]) > 1:
                raise ValueError(f"{' and '.join(together)}: a term rate takes only one of these")
            steps = [key for key in STEP_KEYS if leg.own and getattr(leg.own, key)]
            if rules.sub_periods == "compounded_with_spread" and (steps or rules.gearing != 1):
                raise ValueError("sub_periods: a spread that compounds takes no gearing or steps")
            if "gearing_steps" in steps and not leg.floats:
                raise ValueError("a leg's gearing_steps: a fixed leg has no gearing")
            used |= {*rules.changed, *steps}
        if idle := [key for key in PLAIN_COUPONS.with_given(self).changed if key not in used]:
            raise ValueError(f"{idle[0]}: is not used, as no leg has that kind of rate")
        if refused := sorted(used - set(self.coupon_keys)):
            raise ValueError(f"{refused[0]}: is not supported on the coupons of an option")

    def _check_order(self, key: str, steps: StepsByDate, term: tuple[Any, Any]) -> None:
        moments = [term[0], *(moment for moment, _ in steps), term[1]]
        alike = all(isinstance(moment, dt.date) == self.dated for moment in moments)
        if steps and (not alike or np.any(np.diff([as_number(one) for one in moments]) <= 0)):
            raise ValueError(f"{key} must be in order, after start and before end")

    def _check_steps(self) -> None:
        if self.amortisation and self.notional_steps:
            raise ValueError("give notional_steps or amortisation, not both")
        if self.amortisation and (first := self.amortisation.first) is not None:
            self._check_order("amortisation.first", [(first, 0.0)], (self.start, self.end))
        self._check_order("notional_steps", self.notional_steps, (self.start, self.end))
        low, high = (self.notional * share for share in _USUAL_STEPS)
        if odd := [one for _, one in self.notional_steps if one and not low < one < high]:
            doubt(
                f"notional_steps: {odd[0]:g} is far from the notional, {self.notional:g}: "
                "check its unit"
            )

    @staticmethod
    def _check_listed_dates(legs: tuple[TradeLeg, ...], start: dt.date, end: dt.date) -> None:
        terms = [leg.own.dates if leg.own and leg.own.dates else (start, end) for leg in legs]
        first, last = min(term[0] for term in terms), max(term[-1] for term in terms)
        if max(abs(first - start), abs(last - end)).days > ROLLED_DAYS:
            raise ValueError(f"the legs' dates run from {first} to {last}, unlike start and end")

    def _question_stub(self, legs: tuple[TradeLeg, ...], start: dt.date, end: dt.date) -> None:
        if "stub" in self.model_fields_set:
            return
        for leg in legs:
            is_chosen = leg.own and (leg.own.stub or leg.own.dates)
            if not is_chosen and has_stub(start, end, leg.frequency):
                doubt(
                    f"stub: its term is not a whole number of {leg.frequency} periods, so a short "
                    "one comes last, where the market's comes first: set stub to short_front, or "
                    "to short_back to confirm"
                )
                return

    @property
    def term_years(self) -> float:
        return (as_number(self.end) - as_number(self.start)) / (DAYS_A_YEAR if self.dated else 1)

    @property
    def period_count(self) -> float:
        years = self.term_years
        return sum(
            len(leg.own.dates) if leg.own and leg.own.dates else years / leg.frequency.years
            for leg in self.legs
        )

    def _leg_rules(self, leg: TradeLeg) -> LegRules:
        usual_lag = max((index.payment_lag for index in self.indices), default=0)
        shared = self._rules._replace(
            stub=self.stub,
            end_of_month=self.end_of_month,
            payment_lag=usual_lag if self.payment_lag is None else self.payment_lag,
            payment_calendar=self.payment_calendar,
            payment_convention=self.payment_convention,
        )
        return shared.with_own(leg.own)

    def _leg_periods(
        self, context: Context, leg: TradeLeg, sign: int = 1, rules: LegRules | None = None
    ) -> Periods:
        """A `sign` of 1 is for the leg that a payer receives."""
        rules = rules or self._leg_rules(leg)
        steps: StepsByDate = self.notional_steps
        if self.amortisation:
            longest = max((one.frequency for one in self.legs), key=lambda tenor: tenor.years)
            steps = self.amortisation.steps((self.start, self.end), self.notional, longest, rules)
        periods = self._periods(context, leg.frequency, leg.day_count, rules, steps)
        return periods._replace(notional=sign * periods.notional)

    def _coupon_rules(self, leg: TradeLeg) -> CouponRules:
        if not (leg.floats and (leg.own or self._has_coupon_terms)):
            return PLAIN_COUPONS
        return PLAIN_COUPONS.with_given(self).with_given(leg.own).suiting(leg.index)

    def _floating_leg(
        self, context: Context, leg: TradeLeg, spread: float, sign: int = 1
    ) -> CashFlows:
        return self._coupons_of(context, leg, self._leg_periods(context, leg, sign), spread)

    def _coupons_of(
        self, context: Context, leg: TradeLeg, periods: Periods, spread: float
    ) -> CashFlows:
        """Of a floating leg."""
        lag, rules = self._leg_rules(leg).fixing_lag, self._coupon_rules(leg)
        steps, own_tenor = leg.own.gearing_steps if leg.own else (), has_own_tenor(leg)
        if rules.gearing == 1 and not steps:
            flows = index_leg(periods, leg.index, context, spread, lag, own_tenor, rules)
        else:  # the gearing multiplies the rate, and not the spread
            gearings = stepped(periods.start, rules.gearing, steps, self._leg_rules(leg))
            geared = periods._replace(notional=periods.notional * gearings)
            flows = index_leg(geared, leg.index, context, 0.0, lag, own_tenor, rules)
            flows = joined(
                [flows, payments(periods.pay, periods.notional * periods.accrual * spread)]
            )
        return self._with_rate_steps(flows, leg, periods, spread)

    def _fixed_coupons(self, leg: TradeLeg, periods: Periods, rate: float) -> CashFlows:
        """They are per unit of the claim's fixed rate, which must be `rate`."""
        return self._with_rate_steps(fixed_leg(periods), leg, periods, rate)

    def _quoted_coupons(
        self, context: Context, leg: TradeLeg, periods: Periods, rate: float
    ) -> tuple[CashFlows, FixedRate]:
        """A leg's coupons at its fixed rate or spread, and their claim's fixed rate.

        For a floating leg that would be a further spread. It is 0, but gives the annuity.
        """
        if not leg.floats:
            return self._fixed_coupons(leg, periods, rate), FixedRate(rate)
        flows = self._coupons_of(context, leg, periods, rate)
        return joined([flows, fixed_leg(periods)]), FixedRate()

    def _with_rate_steps(
        self, flows: CashFlows, leg: TradeLeg, periods: Periods, first: float
    ) -> CashFlows:
        """With what the leg's steps add to its `first` fixed rate or spread."""
        if not (leg.own and leg.own.rate_steps):
            return flows
        rates = stepped(periods.start, first, leg.own.rate_steps, self._leg_rules(leg))
        added = periods.notional * periods.accrual * (rates - first)
        return joined([flows, payments(periods.pay, added)])


def has_own_tenor(leg: TradeLeg) -> bool:
    """Whether a term rate is projected over its index's tenor, as its periods have another."""
    return bool(leg.index and leg.index.tenor != leg.frequency)


class AnyLegsTrade(WithDefaults, TwoLegTrade):
    """A product whose legs may each be fixed or floating, and so may have no index to follow."""

    needs_index = False

    def _leg_of(
        self,
        index: Index | None,
        frequency: Tenor | None,
        day_count: str | None,
        own: Leg | None,
        currency: str | None,
        is_fixed: bool,
    ) -> TradeLeg:
        """A fixed leg with dates takes what it leaves out from its currency's usual swap."""
        if not is_fixed:
            if self.dated and index is None:
                raise ValueError("a floating leg with dates needs an index, such as USD-SOFR")
            return floating_terms(index, frequency, day_count, own)
        if self.dated and currency and (usual := self._conventions.standard_index(currency)):
            frequency = frequency or usual.fixed_frequency
            day_count = day_count or usual.fixed_day_count
        if frequency is None or (self.dated and day_count is None):
            raise ValueError("a fixed leg needs its frequency and, with dates, its day count")
        return TradeLeg(frequency, day_count, own)
