"""The cross-currency swap: two legs in two currencies, with their principal."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Field, ValidationInfo, model_validator

from margincast.basics.fields import Amount, Currency, Rate, Spread, TenorField, one_of
from margincast.basics.terms import NOT_GIVEN, Read
from margincast.market.conventions import Conventions, IndexField, conventions_of
from margincast.market.day_counts import DayCount
from margincast.market.indices import Index
from margincast.trades.base import MAX_NOTIONAL
from margincast.trades.cashflows import Context
from margincast.trades.claims import Claim
from margincast.trades.coupon_terms import Lag
from margincast.trades.delivery import Deliverable
from margincast.trades.directions import BasisDirection
from margincast.trades.principal import (
    CrossCurrency,
    Exchanges,
    FxReset,
    ResolvedLeg,
    agreed_rate,
    leg_claims,
)
from margincast.trades.schedules import Leg, LegRules
from margincast.trades.two_legs import AnyLegsTrade, TradeLeg
from margincast.trades.typed_dates import is_relative, with_start_from_pair

_FIRST_KEYS = ("fixed_frequency", "fixed_day_count", "fixed_leg")
_FLOAT_KEYS = ("index", "spread", "float_frequency", "float_day_count", "float_leg")
_EXCHANGES = {
    "both": Exchanges(initial=True, interim=True, final=True),
    "final": Exchanges(initial=False, interim=True, final=True),
    "none": Exchanges(initial=False, interim=False, final=False),
}
USUAL_RESET_LAG = 2  # business days


class CrossCurrencySwap(Deliverable, AnyLegsTrade):
    """A payer pays the coupons of the first leg, in `currency`, and receives the other's.

    Each leg is fixed if it has a fixed rate, and floats otherwise. Whoever receives a leg's coupons
    pays its notional at `start` and receives it at `end`. `reset_currency` names the leg whose
    notional resets in each later period, to the other's at that period's FX rate.
    """

    date_keys = (
        *AnyLegsTrade.date_keys,
        *("fixed_day_count", "float_day_count", "other_day_count", "reset_lag"),
    )

    type: str = "cross_currency_swap"
    direction: BasisDirection
    fixed_rate: Rate | None = None
    fixed_frequency: Read[TenorField | None, str] = NOT_GIVEN
    fixed_day_count: DayCount | None = None
    fixed_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    spread: Spread = 0.0
    float_frequency: Read[TenorField | None, str] = NOT_GIVEN
    float_day_count: DayCount | None = None
    float_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    other_currency: Currency | None = None  # the default is its index's
    other_notional: Annotated[Amount, Field(gt=0, le=MAX_NOTIONAL)]
    other_fixed_rate: Rate | None = None
    other_index: Read[IndexField | None, str] = NOT_GIVEN
    other_spread: Spread = 0.0
    other_frequency: Read[TenorField | None, str] = NOT_GIVEN
    other_day_count: DayCount | None = None
    other_leg: Read[Leg | None, Mapping[str, Any]] = NOT_GIVEN
    exchanges: Annotated[str, one_of("exchanges", dict.fromkeys(_EXCHANGES, ()))] = "both"
    reset_currency: Currency | None = None
    reset_lag: Lag | None = None
    principal_in_simm: bool = False  # the margin rules exempt its fixed, physical exchanges

    @model_validator(mode="before")
    @classmethod
    def _start_from_pairs_spot(cls, given: Any, info: ValidationInfo) -> Any:
        """Its principal is an FX deal, so `spot` is its pair's and not its index's."""
        if not (isinstance(given, Mapping) and is_relative(given.get("start"))):
            return given
        conventions, currencies = conventions_of(info.context), []
        for prefix in ("", "other_"):
            index = given.get(f"{prefix}index")
            named = conventions.index(index).currency if index else given.get(f"{prefix}currency")
            currencies.append(str(named or "").strip().upper())
        return with_start_from_pair(given, "".join(currencies), info.context)

    @classmethod
    def _dating_index(cls, given: Mapping[str, Any], conventions: Conventions) -> Index | None:
        if named := given.get("index") or given.get("other_index"):
            return conventions.index(named)
        return conventions.standard_index(str(given.get("currency")).upper())

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(filter(None, (self.index, self.other_index)))

    @property
    def pair(self) -> str:
        first = self.currency or (self.index and self.index.currency)
        other = self.other_currency or (self.other_index and self.other_index.currency)
        if not (first and other):
            raise ValueError("give currency and other_currency, or an index to supply each")
        return f"{first}{other}"

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        return self.pair[:3], self.pair[3:]

    def has_exempt_principal(self, default: str) -> bool:
        return self.exchanges != "none" and self._is_delivered and not self.principal_in_simm

    @property
    def _is_delivered(self) -> bool:
        return self._delivers(self.pair[:3], self.pair[3:])

    @property
    def legs(self) -> tuple[TradeLeg, TradeLeg]:
        first = self.index, self.float_frequency, self.float_day_count, self.float_leg
        if self.fixed_rate is not None:
            first = None, self.fixed_frequency, self.fixed_day_count, self.fixed_leg
        other = self.other_index, self.other_frequency, self.other_day_count, self.other_leg
        return (
            self._leg_of(*first, self.pair[:3], is_fixed=self.fixed_rate is not None),
            self._leg_of(*other, self.pair[3:], is_fixed=self.other_fixed_rate is not None),
        )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.pair[:3] == self.pair[3:]:
            raise ValueError(
                f"other_currency: both legs are in {self.pair[:3]}: use swap or basis_swap"
            )
        idle = [*(_FIRST_KEYS if self.fixed_rate is None else _FLOAT_KEYS)]
        idle += [] if self.other_fixed_rate is None else ["other_index", "other_spread"]
        idle += [] if self.reset_currency else ["reset_lag"]
        if given := [key for key in idle if getattr(self, key)]:
            raise ValueError(
                f"{', '.join(given)}: not used: a leg is fixed if it has a fixed rate and floats "
                "otherwise, and it resets if reset_currency names it"
            )
        if self.reset_currency not in (None, self.pair[:3], self.pair[3:]):
            raise ValueError(f"reset_currency: must be {self.pair[:3]} or {self.pair[3:]}")
        return self

    @property
    def _rules(self) -> LegRules:
        calendar = self.calendar or self._conventions.swap_calendar(self.pair)
        return super()._rules._replace(calendar=calendar)

    def resolve(self, context: Context) -> Sequence[Claim]:
        contexts = [context.by_currency[name] for name in (self.pair[:3], self.pair[3:])]
        notionals = self.notional, self.other_notional
        rates = (
            self.spread if self.fixed_rate is None else self.fixed_rate,
            self.other_spread if self.other_fixed_rate is None else self.other_fixed_rate,
        )
        legs = []
        for own, (leg, sign) in enumerate(zip(self.legs, (-1, 1), strict=True)):
            resets = self.reset_currency == contexts[own].currency
            linked = 1 - own if resets else own  # the leg whose notional its amounts follow
            periods, rules = self._leg_periods(context, leg, sign), self._leg_rules(leg)
            periods = periods._replace(
                notional=periods.notional * notionals[linked] / self.notional
            )
            reset = None
            if resets:
                lag = USUAL_RESET_LAG if self.reset_lag is None else self.reset_lag
                first = agreed_rate(periods, self.start, rules, notionals[own] / notionals[linked])
                reset = FxReset(contexts[linked], lag, rules.calendar, first)
            coupons, fixed_rate = self._quoted_coupons(contexts[own], leg, periods, rates[own])
            exchanges = _EXCHANGES[self.exchanges]
            legs.append(
                ResolvedLeg(contexts[own], periods, rules, coupons, fixed_rate, exchanges, reset)
            )
        return leg_claims(
            legs, CrossCurrency(self._is_delivered, self.has_exempt_principal(context.currency))
        )
