"""A swap with any number of legs, each of its own kind and in its own currency."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from margincast.basics.fields import Amount, Currency, Date, Rate, Spread, TenorField, one_of
from margincast.basics.terms import NOT_GIVEN, Read, Settled
from margincast.errors import InputError
from margincast.market.conventions import CalendarName, Conventions, conventions_of
from margincast.market.day_counts import DayCount
from margincast.market.indices import Index
from margincast.market.inflation import price_index_name, usual_terms
from margincast.trades.base import MAX_NOTIONAL, Label, Trade
from margincast.trades.cashflows import CashFlows, Context, payments
from margincast.trades.claims import Claim, FixedRate
from margincast.trades.coupon_terms import Lag
from margincast.trades.delivery import Deliverable
from margincast.trades.directions import BasisDirection
from margincast.trades.inflation import FxInflationClaim, InflationClaim
from margincast.trades.principal import (
    CrossCurrency,
    Exchanges,
    FxReset,
    ResolvedLeg,
    agreed_rate,
    first_start,
    has_initial_exchange_ahead,
    leg_claims,
)
from margincast.trades.products.cross_currency import USUAL_RESET_LAG
from margincast.trades.products.inflation_swaps import (
    ONE_PERIOD,
    WithPriceIndex,
    as_array,
    compounding_years,
    zero_coupon,
)
from margincast.trades.schedules import (
    GearingSteps,
    Leg,
    ListedDates,
    NotionalShares,
    Periods,
    RateSteps,
)
from margincast.trades.two_legs import TradeLeg

MAX_LEGS = 100
_RESET_KEYS = ("linked_currency", "linked_notional", "reset_lag", "reset_calendar", "resets_first")
_INDEXED_KEYS = ("price_index", "observation_lag", "interpolated")
# For each kind of leg, the keys that it must have, and those of other kinds' that it may have.
_KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "fixed": (("fixed_rate",), ("frequency", "rate_steps", *_RESET_KEYS)),
    "floating": ((), ("frequency", "rate_steps", "gearing_steps", "index", "spread", *_RESET_KEYS)),
    "zero_coupon": (("fixed_rate",), ()),
    "indexed": (
        ("price_index", "fixed_rate"),
        ("frequency", "base_level", "base_date", "final_index_date", *_INDEXED_KEYS),
    ),
    "year_on_year": (("price_index",), ("frequency", "spread", *_INDEXED_KEYS)),
}
_KIND_KEYS = {key for groups in _KINDS.values() for keys in groups for key in keys}
# A swap gives these to each leg that does not have its own.
_SHARED_KEYS = ("notional", "start", "end")


class SwapLeg(WithPriceIndex):
    """One leg of a `MultiLegSwap`. A payer pays it. `leg_type` is fixed if it has a `fixed_rate`.

    An `indexed` leg pays `fixed_rate` on a notional that grows with its `price_index`. With a
    `linked_currency`, each later period's notional resets to `linked_notional` at its FX rate.
    """

    date_keys = (
        *WithPriceIndex.date_keys,
        "day_count",
        "dates",
        "reset_lag",
        "reset_calendar",
        "final_index_date",
    )

    id: Label = "leg"
    type: str = "leg"
    leg_type: Annotated[str, one_of("leg type", dict.fromkeys(_KINDS, ()))] | None = None
    direction: BasisDirection
    fixed_rate: Rate | None = None
    spread: Spread = 0.0
    rate_steps: RateSteps = ()
    gearing_steps: GearingSteps = ()
    frequency: Read[TenorField | None, str] = NOT_GIVEN
    day_count: DayCount | None = None
    dates: ListedDates = ()
    notional_shares: NotionalShares = ()
    initial_exchange: bool = False
    interim_exchanges: bool = False  # of each change in the notional
    final_exchange: bool = False
    # Whether an indexed leg's final exchange pays the notional's growth alone.
    growth_only: bool = False
    final_index_date: Date | None = None  # that this exchange reads the index for, if not the end
    linked_currency: Currency | None = None
    linked_notional: Annotated[Amount, Field(gt=0, le=MAX_NOTIONAL)] | None = None
    reset_lag: Lag | None = None
    reset_calendar: CalendarName | None = None
    resets_first: bool = False  # whether the first period resets too, rather than take `notional`

    @classmethod
    def _dating_index(cls, given: Mapping[str, Any], conventions: Conventions) -> Index | None:
        if given.get("index"):
            return conventions.index(given["index"])
        return super()._dating_index(given, conventions)

    @property
    def kind(self) -> str:
        return self.leg_type or ("floating" if self.fixed_rate is None else "fixed")

    @property
    def exchanges(self) -> Exchanges:
        return Exchanges(self.initial_exchange, self.interim_exchanges, self.final_exchange)

    @property
    def legs(self) -> tuple[TradeLeg]:
        listed = {
            key: getattr(self, key)
            for key in ("dates", "notional_shares", "gearing_steps")
            if getattr(self, key)
        }
        steps = [(moment, Settled(rate)) for moment, rate in self.rate_steps]
        own = listed | ({"rate_steps": steps} if steps else {})
        frequency = ONE_PERIOD if self.kind == "zero_coupon" else self.frequency
        terms = self.index, frequency, self.day_count, Leg.model_validate(own) if own else None
        return (self._leg_of(*terms, self._named_currency, is_fixed=self.kind != "floating"),)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed, allowed = _KINDS[self.kind]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"{missing[0]}: is missing, as the leg_type is {self.kind}")
        if idle := sorted(self.model_fields_set & _KIND_KEYS - {*needed, *allowed}):
            raise ValueError(f"{', '.join(idle)}: not used, as the leg_type is {self.kind}")
        if self.model_fields_set & set(_RESET_KEYS) and not (
            self.linked_currency and self.linked_notional
        ):
            raise ValueError("a notional that resets needs linked_currency and linked_notional")
        if self.growth_only and not (self.kind == "indexed" and self.final_exchange):
            raise ValueError("growth_only: is for the final_exchange of an indexed leg")
        if self.kind == "indexed" and self.interim_exchanges:
            raise ValueError("interim_exchanges: are not supported on an indexed leg")
        if self.kind == "zero_coupon" and len(self.dates) > 2:
            raise ValueError("dates: a zero-coupon leg has one period")
        if self.dated and not (self.calendar or self.dates or self._named_currency):
            raise ValueError("a leg with dates needs its currency or its calendar")
        if self.netting_set:
            raise ValueError("netting_set: belongs to the swap, and not to a leg")
        return self

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        return self.paid_in(default), *filter(None, [self.linked_currency])

    def resolved(self, context: Context) -> tuple[ResolvedLeg, list[InflationClaim]]:
        """In the context of its own currency. The claims are its payments that follow prices."""
        (leg,) = self.legs
        periods, rules, reset = self._leg_periods(context, leg, sign=-1), self._leg_rules(leg), None
        exchanges = self.exchanges
        if self.linked_currency and self.linked_notional:
            if self.linked_currency == context.currency:
                raise InputError(f"linked_currency: the leg is in {context.currency} itself")
            rate = self.notional / self.linked_notional
            periods = periods._replace(notional=periods.notional / rate)
            reset = FxReset(
                context.by_currency[self.linked_currency],
                USUAL_RESET_LAG if self.reset_lag is None else self.reset_lag,
                self.reset_calendar or rules.calendar,
                None if self.resets_first else agreed_rate(periods, self.start, rules, rate),
            )
        rate, fixed_rate = self.spread if self.fixed_rate is None else self.fixed_rate, FixedRate()
        indexed: list[InflationClaim] = []
        if self.kind == "zero_coupon":
            coupons = zero_coupon(compounding_years(periods, leg.day_count), rate)
        elif self.kind == "year_on_year":
            claim, coupons = self.year_on_year(context, periods, rate)
            indexed = [claim]
        elif self.kind == "indexed":
            claim, coupons = self._indexed(context, periods, first_start(self.start, rules), rate)
            indexed, exchanges = [claim], exchanges._replace(final=False)
        else:
            coupons, fixed_rate = self._quoted_coupons(context, leg, periods, rate)
        return ResolvedLeg(context, periods, rules, coupons, fixed_rate, exchanges, reset), indexed

    def _indexed(
        self, context: Context, periods: Periods, start: dt.date | float, rate: float
    ) -> tuple[InflationClaim, CashFlows]:
        """The coupons and final exchange that grow with the index, and what is taken off that.

        The final exchange is known no sooner than the last coupon, and so is paid with it.
        """
        final = periods.where(self.final_exchange & (periods.pay == periods.pay.max(initial=0.0)))
        read_for = (
            as_array(self.final_index_date, len(final.pay)) if self.final_index_date else final.end
        )
        pay, last = np.append(periods.pay, final.pay), np.append(periods.end, read_for)
        amounts = np.append(periods.notional * periods.accrual * rate, final.notional)
        claim = self.indexed_claim(context, pay, amounts, as_array(start, len(pay)), last)
        return claim, payments(final.pay, -final.notional * self.growth_only)


def _currency_of(terms: Any, conventions: Conventions) -> str | None:
    """The one that a leg's terms name, before they are checked."""
    terms = terms.given() if isinstance(terms, SwapLeg) else terms
    if not isinstance(terms, Mapping):
        return None
    index = terms.get("index")
    known = index if isinstance(index, Index) else conventions.known_index(str(index))
    usual = usual_terms(price_index_name(str(terms.get("price_index"))))
    named = terms.get("currency") or (known and known.currency) or usual.get("currency")
    return str(named).strip().upper() if named else None


def _with_shared(leg: Any, shared: Mapping[str, Any], currency: str | None) -> Any:
    """`currency` is the one to give the leg, if it names none."""
    if not isinstance(leg, Mapping):
        return leg
    own = {"currency": currency} if currency else {}
    return {**shared, **own, **leg}


class MultiLegSwap(Deliverable, Trade):
    """Its `legs` take its `currency`, `notional`, `start` and `end`, unless they have their own.

    The margin rules exempt its principal if its legs are fixed or floating, in two currencies, and
    deliver one of those against the other.
    """

    type: str = "multi_leg_swap"
    legs: Read[
        Annotated[tuple[SwapLeg, ...], Field(min_length=1, max_length=MAX_LEGS)], Sequence[Any]
    ]
    principal_in_simm: bool = False

    @model_validator(mode="before")
    @classmethod
    def _share_keys(cls, given: Any, info: ValidationInfo) -> Any:
        """The swap's own notional is its first leg's, unless it gives one."""
        legs = given.get("legs") if isinstance(given, Mapping) else None
        if not (isinstance(legs, list | tuple) and legs):
            return given
        shared = {key: given[key] for key in _SHARED_KEYS if key in given}
        of_swap, *of_legs = (
            _currency_of(terms, conventions_of(info.context)) for terms in (given, *legs)
        )
        named = set(filter(None, [of_swap, *of_legs]))
        for number, of_leg in enumerate(of_legs, start=1):
            if len(named) > 1 and not (of_leg or given.get("currency")):
                raise ValueError(f"legs[{number}].currency: is missing, and the others' differ")
        currency = of_swap or next(iter(named), None)
        legs = [
            _with_shared(leg, shared, None if of_leg else currency)
            for leg, of_leg in zip(legs, of_legs, strict=True)
        ]
        first = legs[0].given() if isinstance(legs[0], SwapLeg) else legs[0]
        notional = (
            {"notional": first["notional"]}
            if isinstance(first, Mapping) and "notional" in first
            else {}
        )
        own = {key: value for key, value in given.items() if key not in ("start", "end")}
        return {**notional, **own, "legs": legs}

    @property
    def dated(self) -> bool:
        return self.legs[0].dated

    @property
    def period_count(self) -> float:
        return sum(leg.period_count for leg in self.legs)

    def paid_in(self, default: str) -> str:
        return self.currency or self.legs[0].paid_in(default)

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        own = self.paid_in(default)
        names = (name for leg in self.legs for name in leg.traded_currencies(own))
        return tuple(dict.fromkeys([own, *names]))

    def has_exempt_principal(self, default: str) -> bool:
        """Principal that is paid with nothing in return is a loan, and no FX exchange."""
        if self.principal_in_simm or not self._has_basis_risk(default):
            return False
        exchanging = [leg for leg in self.legs if any(leg.exchanges)]
        own = self.paid_in(default)
        return len({name for leg in exchanging for name in leg.traded_currencies(own)}) == 2

    def _has_basis_risk(self, default: str) -> bool:
        """Whether it delivers one currency's plain coupons against another's."""
        own = self.paid_in(default)
        sides = {(leg.paid_in(own), leg.direction) for leg in self.legs}
        currencies = sorted({currency for currency, _ in sides})
        return (
            len(sides) == len(currencies) == 2
            and all(leg.kind in ("fixed", "floating") for leg in self.legs)
            and self._delivers(*currencies)
        )

    def resolve(self, context: Context) -> Sequence[Claim]:
        legs, indexed = [], []
        for number, leg in enumerate(self.legs, start=1):
            try:
                resolved, own = leg.resolved(context.by_currency[leg.paid_in(context.currency)])
            except InputError as error:
                raise InputError(f"legs[{number}]: {error}") from None
            legs.append(resolved)
            indexed += own
        default = context.currency
        if len({name for leg in self.legs for name in leg.traded_currencies(default)}) == 1:
            return [*leg_claims(legs, None), *indexed]
        treatment = CrossCurrency(self._has_basis_risk(default), self.has_exempt_principal(default))
        if treatment.is_exempt:
            self._check_exchanged(legs)
        return [*leg_claims(legs, treatment), *(FxInflationClaim(**vars(one)) for one in indexed)]

    def _check_exchanged(self, legs: Sequence[ResolvedLeg]) -> None:
        """Refuses principal that would be exempt, though nothing is paid in return for it."""
        remedy = (
            "the margin rules do not exempt that, so correct it or set principal_in_simm = true"
        )
        if len({leg.direction for leg in self.legs}) == 1:
            raise InputError(f"all its legs are on one side: {remedy}")
        # An initial exchange that is past says nothing, but ORE exempts no reset beside it.
        checks_initial = any(leg.reset or has_initial_exchange_ahead(leg) for leg in legs)
        for kind in ("final", *["initial"] * checks_initial):
            paying = {leg.context.currency for leg in legs if getattr(leg.exchanges, kind)}
            if len(paying) == 1:
                raise InputError(f"only its {paying.pop()} leg has the {kind} exchange: {remedy}")
