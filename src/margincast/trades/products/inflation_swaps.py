"""Zero-coupon and year-on-year inflation swaps. A payer pays the fixed rate."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import MAX_YEARS, Rate, Spread, Tenor, TenorField
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.errors import InputError
from margincast.market.conventions import Conventions
from margincast.market.dates import add_tenor, add_tenors
from margincast.market.day_counts import DayCount
from margincast.market.indices import Index
from margincast.market.inflation import PriceIndexName, price_index_name, usual_terms
from margincast.trades.cashflows import CashFlows, Context, joined, payments
from margincast.trades.claims import CashFlowClaim, Claim, FixedRate
from margincast.trades.inflation import IndexedTerms, InflationClaim
from margincast.trades.schedules import ROLLED_DAYS, LegRules, Periods
from margincast.trades.two_legs import AnyLegsTrade, TradeLeg

ONE_PERIOD, _YEAR = Tenor(12 * MAX_YEARS), Tenor(12)


class WithPriceIndex(IndexedTerms, AnyLegsTrade):
    """What a trade on a price index takes from it: its currency, and that currency's calendar."""

    date_keys = (*AnyLegsTrade.date_keys, "observation_lag", "interpolated", "base_date")

    @classmethod
    def _dating_index(cls, given: Mapping[str, Any], conventions: Conventions) -> Index | None:
        name = price_index_name(str(given.get("price_index") or given.get("index")))
        currency = usual_terms(name).get("currency") or given.get("currency")
        return conventions.standard_index(str(currency).upper())

    @property
    def _named_currency(self) -> str | None:
        """None if only the run's can tell."""
        own = self.currency or (self.index and self.index.currency)
        return str(own) if own else usual_terms(self.price_index or "").get("currency")

    def paid_in(self, default: str) -> str:
        return self._named_currency or default

    @property
    def _rules(self) -> LegRules:
        usual = (
            self.dated
            and not (self.calendar or self.index)
            and self._conventions.standard_index(self._named_currency or "")
        )
        return super()._rules._replace(calendar=usual.swap_calendar) if usual else super()._rules

    def year_on_year(
        self, context: Context, periods: Periods, spread: float
    ) -> tuple[InflationClaim, CashFlows]:
        """Each coupon is notional × accrual × (I(end) / I(a year before) - 1 + spread)."""
        ends, amounts = periods.end, periods.notional * periods.accrual
        before = add_tenors(ends, _YEAR, np.array([-1]), "none") if periods.dated else ends - 1
        claim = self.indexed_claim(context, periods.pay, amounts, before, ends)
        return claim, payments(periods.pay, amounts * (spread - 1))


def compounding_years(periods: Periods, day_count: str | None) -> Periods:
    """A leg of one period compounds yearly, and the day count 1/1 counts 1 for each year."""
    if day_count != "1/1":
        return periods
    days = (periods.end - periods.start).astype(float)
    years = np.round(days / 365.25)
    if np.any(abs(days - 365.25 * years) > ROLLED_DAYS):
        raise InputError(
            "its day count of 1/1 counts whole years, and its term is no whole number of them: "
            "give the day count of its odd period, such as ACT/ACT"
        )
    return periods._replace(accrual=years)


def zero_coupon(periods: Periods, rate: float) -> CashFlows:
    """notional × ((1 + rate)^accrual - 1), for a leg of one period."""
    return payments(periods.pay, periods.notional * ((1 + rate) ** periods.accrual - 1))


def as_array(moment: dt.date | float, count: int) -> Array:
    return np.full(count, np.datetime64(moment) if isinstance(moment, dt.date) else moment)


class _InflationSwap(WithPriceIndex):
    date_keys = (*WithPriceIndex.date_keys, "fixed_day_count")

    price_index: PriceIndexName
    fixed_rate: Rate
    fixed_day_count: DayCount = "30/360"

    @model_validator(mode="before")
    @classmethod
    def _allow_index(cls, given: Any) -> Any:
        """A table of many products has one column for every kind of index."""
        if not (isinstance(given, Mapping) and "index" in given):
            return given
        if "price_index" in given:
            raise ValueError("give price_index or index, not both")
        return {"price_index" if key == "index" else key: value for key, value in given.items()}

    def _unadjusted_periods(self, context: Context) -> Periods:
        """Interest accrues, and the index is read, on the dates as agreed. Only payments move."""
        (leg,) = self.legs
        rules = self._leg_rules(leg)
        if "business_day_convention" not in self.model_fields_set:
            rules = rules._replace(business_day_convention="unadjusted")
        if "payment_convention" not in self.model_fields_set:
            rules = rules._replace(payment_convention="modified_following")
        return self._leg_periods(context, leg, rules=rules)


class ZeroCouponInflationSwap(_InflationSwap):
    """At `end` a payer pays N (1 + fixed_rate)^years, and receives N I(end) / I(start)."""

    type: str = "zero_coupon_inflation_swap"

    @property
    def legs(self) -> tuple[TradeLeg]:
        return (TradeLeg(ONE_PERIOD, self._day_count, None),)

    @property
    def _day_count(self) -> str:
        """The market counts whole years, which 30/360 fails to do from 29 February."""
        start, end = self.start, self.end
        if isinstance(start, dt.date) and isinstance(end, dt.date):
            is_whole = end == add_tenor(start, _YEAR, times=end.year - start.year)
            if is_whole and self.model_fields_set.isdisjoint(
                {"fixed_day_count", "business_day_convention"}
            ):
                return "1/1"
        return self.fixed_day_count

    @model_validator(mode="after")
    def _check_one_period(self) -> Self:
        if self.notional_steps or self.amortisation:
            raise ValueError("a zero-coupon swap has one period, so its notional cannot step")
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        periods = compounding_years(self._unadjusted_periods(context), self._day_count)
        indexed = self.indexed_claim(
            context, periods.pay, periods.notional, periods.start, periods.end
        )
        # A further fixed rate of 0 gives the annuity: the fixed payment's derivative by its rate.
        slope = periods.notional * periods.accrual * (1 + self.fixed_rate) ** (periods.accrual - 1)
        paid = [
            zero_coupon(periods, self.fixed_rate),
            payments(periods.pay, periods.notional, slope),
        ]
        return [CashFlowClaim(currency=context.currency, flows=joined(paid).scaled(-1.0)), indexed]


class YearOnYearInflationSwap(_InflationSwap):
    """Each period a payer pays `fixed_rate`, and receives the year's inflation plus `spread`."""

    type: str = "year_on_year_inflation_swap"
    fixed_frequency: Read[TenorField | None, str] = NOT_GIVEN  # of both legs; the default is 1Y
    spread: Spread = 0.0

    @property
    def legs(self) -> tuple[TradeLeg]:
        return (TradeLeg(self.fixed_frequency or _YEAR, self.fixed_day_count, None),)

    @model_validator(mode="after")
    def _check_no_base(self) -> Self:
        if idle := sorted(self.model_fields_set & {"base_level", "base_date"}):
            raise ValueError(f"{idle[0]}: is not used, as each period has a base of its own")
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        periods = self._unadjusted_periods(context)
        indexed, rest = self.year_on_year(context, periods, self.spread)
        flows = rest._replace(per_strike=-periods.notional * periods.accrual)
        fixed_rate = FixedRate(self.fixed_rate)
        return [
            CashFlowClaim(currency=context.currency, flows=flows, fixed_rate=fixed_rate),
            indexed,
        ]
