"""FX forwards, NDFs and FX swaps, and the terms that they share with FX options."""

import datetime as dt
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationInfo, model_validator

from margincast.basics.fields import (
    Amount,
    Currency,
    FxLevel,
    Moment,
    Pair,
)
from margincast.basics.terms import doubt
from margincast.trades.base import MAX_NOTIONAL, Trade, as_number
from margincast.trades.cashflows import Context, is_after, payments
from margincast.trades.claims import Claim
from margincast.trades.delivery import Deliverable
from margincast.trades.directions import Position
from margincast.trades.fx_claims import fx_flows
from margincast.trades.fx_fixings import converted_flows, fx_fixings
from margincast.trades.legs import LATER_TODAY
from margincast.trades.typed_dates import with_plain_fx_dates

_PAIR = TypeAdapter[str](Pair)
_SOON = 0.1  # years: no spot date is further off


class FxTrade(Trade):
    """`notional` is in the pair's first currency, and `strike` is its price in the second."""

    moment_keys: ClassVar[tuple[str, ...]]  # in the order in which they must come

    pair: Pair
    strike: FxLevel

    @model_validator(mode="before")
    @classmethod
    def _read_tenors(cls, given: Any, info: ValidationInfo) -> Any:
        if not (isinstance(given, Mapping) and "pair" in given):
            return given
        try:
            pair = _PAIR.validate_python(given["pair"])
        except ValueError:
            return given  # its own field says why
        return with_plain_fx_dates(given, pair, info.context)

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.currency not in (None, self.pair[:3]):
            raise ValueError(
                f"currency: the notional is in the pair's first currency, {self.pair[:3]}, and not "
                f"in {self.currency}: turn the pair and the strike round, or leave this out"
            )
        moments = self._moments
        if len({isinstance(moment, dt.date) for moment in moments.values()}) > 1:
            raise ValueError(
                f"{' and '.join(moments)} must both be dates, or both be times in years"
            )
        for (first, early), (last, late) in pairwise(moments.items()):
            if as_number(early) > as_number(late):
                raise ValueError(f"{last} ({late}) must not be before {first} ({early})")
        return self

    @property
    def _moments(self) -> dict[str, dt.date | float]:
        return {
            key: getattr(self, key) for key in self.moment_keys if getattr(self, key) is not None
        }

    @property
    def dated(self) -> bool:
        return any(isinstance(moment, dt.date) for moment in self._moments.values())

    def paid_in(self, default: str) -> str:
        return self.pair[:3]

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        return self.pair[:3], self.pair[3:]


class _Exchange(Deliverable, FxTrade):
    """At `end`, `long` receives the notional and pays notional × strike."""

    position: Position
    end: Moment
    # With physical settlement the margin rules exempt it, unless this says otherwise.
    principal_in_simm: bool | None = None

    @property
    def is_delivered(self) -> bool:
        return self._delivers(self.pair[:3], self.pair[3:])

    @model_validator(mode="after")
    def _check_exemption(self) -> Self:
        if not self.is_delivered and self.principal_in_simm is False:
            raise ValueError("principal_in_simm: the margin rules exempt physical settlement alone")
        return self

    def has_exempt_principal(self, default: str) -> bool:
        return self.is_wholly_exempt

    @property
    def is_wholly_exempt(self) -> bool:
        return self.is_delivered and not self.principal_in_simm

    def _amounts(self, notional: float, strike: float) -> dict[str, float]:
        """By currency, as a buyer of that notional sees them if we are long."""
        bought = notional if self.position == "long" else -notional
        return {self.pair[:3]: bought, self.pair[3:]: -bought * strike}

    def _delivered(
        self, context: Context, moment: dt.date | float, amounts: Mapping[str, float]
    ) -> list[Claim]:
        time = np.array([context.years_to(moment)])
        in_simm = not self.has_exempt_principal(context.currency)
        return [
            fx_flows(context.by_currency[currency], payments(time, amount), in_simm=in_simm)
            for currency, amount in amounts.items()
            if is_after(time[0], 0.0)
        ]


class FxForward(_Exchange):
    """At `end`, `long` receives `notional` of the pair's first currency for `strike` each.

    With cash `settlement` the net value is paid instead, and SIMM counts it. That is an NDF if it
    has a `fixing_date`, on which the amount in `settlement_currency` is set.
    """

    moment_keys = ("fixing_date", "end")

    type: str = "fx_forward"
    fixing_date: Moment | None = None
    settlement_currency: Currency | None = None  # the default is the dollar, or else the second

    @model_validator(mode="before")
    @classmethod
    def _settle_fixing_in_cash(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and {"fixing_date", "settlement_currency"} & given.keys():
            return {"settlement": "cash", **given}
        return given

    @model_validator(mode="after")
    def _check_settlement(self) -> Self:
        if self.is_delivered and (self.fixing_date is not None or self.settlement_currency):
            raise ValueError('fixing_date and settlement_currency are for settlement = "cash"')
        if self.settlement_currency not in (None, self.pair[:3], self.pair[3:]):
            raise ValueError(f"settlement_currency: must be one of {self.pair}: we price no quanto")
        if self.is_delivered and not {"settlement", "principal_in_simm"} & self.model_fields_set:
            doubt(
                "settlement: is not given, so it is physical, which has no margin: write physical "
                "to confirm, or cash for an NDF"
            )
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        amounts = self._amounts(self.notional, self.strike)
        paid = np.array([context.years_to(self.end)])
        fixing_date = self._past_fixing(context) if self.fixing_date is None else self.fixing_date
        if fixing_date is None or not is_after(paid[0], 0.0):
            return self._delivered(context, self.end, amounts)
        settled = self.settlement_currency or ("USD" if "USD" in amounts else self.pair[3:])
        (other,) = amounts.keys() - {settled}
        linked, paying = context.by_currency[other], context.by_currency[settled]
        fixings = fx_fixings(np.array([fixing_date]), linked, paying)
        if self.dated:  # as today's does, any day's fixing comes after that day's margin
            fixings = fixings._replace(time=fixings.time + LATER_TODAY)
        flows = payments(paid, amounts[other])
        converted = converted_flows(flows, fixings, linked, paying, has_basis_risk=False)
        return [*converted, fx_flows(paying, payments(paid, amounts[settled]))]

    def _past_fixing(self, context: Context) -> dt.date | None:
        """One in cash with no `fixing_date` has fixed if the run has the rate for its `end`."""
        if (
            self.is_delivered
            or not isinstance(self.end, dt.date)
            or context.years_to(self.end) > _SOON
        ):
            return None
        day = context.conventions.pair(self.pair).fixing_day(self.end)
        return day if day <= context.today and context.fixings.fx_rate(self.pair, day) else None


class FxSwap(_Exchange):
    """A forward, and the opposite exchange at `start`, which is at `near_strike`."""

    moment_keys = ("start", "end")

    type: str = "fx_swap"
    start: Moment
    near_strike: FxLevel
    near_notional: Annotated[Amount, Field(gt=0, le=MAX_NOTIONAL)] | None = None

    def resolve(self, context: Context) -> Sequence[Claim]:
        near = self._amounts(-(self.near_notional or self.notional), self.near_strike)
        far = self._amounts(self.notional, self.strike)
        return self._delivered(context, self.start, near) + self._delivered(context, self.end, far)
