"""The European swaption, and the terms that it shares with a Bermudan."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array
from margincast.basics.fields import Amount, Moment
from margincast.errors import InputError, warn
from margincast.market.calendars import business_day
from margincast.trades.base import MAX_NOTIONAL, Label, Trade
from margincast.trades.cashflows import CashFlows, Context, FlowKind, is_after, joined, payments
from margincast.trades.claims import CashFlowClaim, Claim, EuropeanClaim, ParYield
from margincast.trades.coupon_terms import OBSERVATION_KEYS
from margincast.trades.legs import LATER_TODAY
from margincast.trades.options import Option, rights
from margincast.trades.products.swap import FixedForFloating
from margincast.trades.settlement import (
    CLEARED,
    PAR_YIELD,
    PHYSICAL,
    Settlement,
    standard_settlement,
)
from margincast.trades.volatility import QuotedVolatility


class Swaption(QuotedVolatility, Option, FixedForFloating):
    """`direction` is that of the swap which the holder may enter.

    With `cleared` settlement that swap goes to a clearing house, and so leaves the netting set.
    """

    settlement: Settlement = PHYSICAL
    clearing_house: Label | None = None  # to name one is to say that it is cleared
    exercised: bool | None = None  # which must be said once an expiry has passed
    # What an exercise in cash has left the writer to pay the holder, and when.
    exercise_amount: Annotated[Amount, Field(ge=-MAX_NOTIONAL, le=MAX_NOTIONAL)] | None = None
    exercise_payment_date: Moment | None = None

    @model_validator(mode="after")
    def _check_settlement(self) -> Self:
        if "settlement" not in self.model_fields_set:
            # Terms are frozen, and this default must not count as a key that was given.
            self.__dict__["settlement"] = CLEARED if self.clearing_house else self._usual_settlement
        if self.clearing_house and self.settlement != CLEARED:
            raise ValueError(f"clearing_house: has no use with {self.settlement} settlement")
        if (self.exercise_amount is None) != (self.exercise_payment_date is None):
            raise ValueError("give both exercise_amount and exercise_payment_date, or neither")
        if self.exercise_amount is not None and not (self._pays_cash and self.exercised):
            raise ValueError("exercise_amount: is for one that is exercised, and settles in cash")
        return self

    @property
    def coupon_keys(self) -> tuple[str, ...]:
        return OBSERVATION_KEYS

    @property
    def is_physical(self) -> bool:
        """Whether exercise leaves a swap in the netting set."""
        return self.settlement == PHYSICAL

    @property
    def _pays_cash(self) -> bool:
        return self.settlement not in (PHYSICAL, CLEARED)

    @property
    def _usual_settlement(self) -> str:
        return PHYSICAL

    @property
    def takes_standard_settlement(self) -> bool:
        """Whether its settlement is that of its market, as it states none."""
        return False

    def _time_of(self, expiry: dt.date | float, context: Context) -> float:
        """An option that expires today is still open, if the trade has dates."""
        time = context.years_to(expiry)
        return LATER_TODAY if self.dated and time == 0 else time

    def _as_payer(self) -> Self:
        return self.model_copy(update={"direction": "payer"})

    def _set_after(self, expiry: Array, flows: CashFlows, context: Context) -> CashFlows:
        """No rate is set before exercise, so the first coupon's is set then at the earliest."""
        flows = flows._replace(reset=np.maximum(flows.reset, expiry))
        has_ceased = self.index and self.index.ceased_by(context.valuation_date)
        if has_ceased or self._coupon_rules(self.legs[1]).lookback:
            # Nor is a rate that looks back, as a fallback's does, observed before then.
            delay = np.maximum(expiry - flows.start, 0.0) * (flows.kind == FlowKind.COMPOUNDED)
            flows = flows._replace(start=flows.start + delay, end=flows.end + delay)
        return flows

    def _spread_as_fixed_rate(self, context: Context) -> float:
        """The fixed rate that is worth as much as the floating leg's spread."""
        if not self.spread:
            return 0.0
        fixed, floating = (
            np.exp(context.log_discount(0, periods.pay)) @ (periods.notional * periods.accrual)
            for periods in (self._leg_periods(context, leg) for leg in self.legs)
        )
        return float(self.spread * floating / fixed) if fixed else 0.0

    def _cash_due(self, expiry: dt.date | float, context: Context) -> list[Claim]:
        """What that past expiry has left to pay, if exercise leaves no swap in the netting set."""
        if self.exercised and (self.settlement == CLEARED or self.takes_standard_settlement):
            warn(
                f"trade {self.id}: was exercised with {self.settlement} settlement, so its swap is "
                'not in the netting set: if it is, set settlement = "physical"'
            )
        if self.settlement == CLEARED:
            return []
        if self.exercise_amount is not None and self.exercise_payment_date is not None:
            due = np.array([context.years_to(self.exercise_payment_date)])
            flows = payments(due, self.held * self.exercise_amount).where(is_after(due, 0.0))
            return [CashFlowClaim(currency=context.currency, flows=flows)]
        if self.exercised is False or not (isinstance(expiry, dt.date) and self.index):
            return []
        if business_day(expiry, self.index.spot_lag, self.index.swap_calendar) > context.today:
            raise InputError(
                f"it expired on {expiry}, and any cash for that is still to be paid: set exercised "
                "to false, or to true with exercise_amount and exercise_payment_date"
            )
        return []

    def _entered(self, payer_flows: CashFlows, context: Context) -> list[Claim]:
        """What an exercise in the past has left us."""
        if self.fixed_rate == "par":
            raise InputError(
                'fixed_rate: "par" is today\'s rate: give the one that it was exercised at'
            )
        flows = payer_flows.scaled(self.held * np.sign(self.floating_notional))
        return [CashFlowClaim(currency=context.currency, flows=flows, fixed_rate=self.strike)]


class EuropeanSwaption(Swaption):
    """The right to enter a swap at `expiry`. `direction` is that of the holder's swap.

    One with dates and no `settlement` takes its market's standard, which for the dollar is cleared.
    """

    type: str = "european_swaption"
    expiry: Moment

    @model_validator(mode="after")
    def _check_expiry(self) -> Self:
        if isinstance(self.expiry, dt.date) != self.dated:
            raise ValueError("expiry and start must both be dates, or both be times in years")
        if self.expiry > self.start:  # type: ignore[operator]
            raise ValueError(f"expiry ({self.expiry}) must not be after start ({self.start})")
        return self

    @property
    def _usual_settlement(self) -> str:
        return standard_settlement(self.index) if self.dated and self.index else PHYSICAL

    @property
    def takes_standard_settlement(self) -> bool:
        return self.dated and not (self.clearing_house or "settlement" in self.model_fields_set)

    def resolve(self, context: Context) -> Sequence[Claim]:
        expiry, payer = self._time_of(self.expiry, context), self._as_payer()
        if self.exercised and context.years_to(self.expiry) > 0:
            raise InputError(f"exercised: its expiry ({self.expiry}) is still ahead")
        if self.exercised or is_after(0.0, expiry):
            return self._once_expired(context) + self.unpaid_premium(context)
        flows, par_yield = self._set_after(expiry, payer.cash_flows(context), context), None
        if self.settlement == PAR_YIELD:
            par_yield = payer._par_yield(expiry, context)
            flows = joined([payments(np.array([par_yield.paid])), flows])
        claim = EuropeanClaim(
            currency=context.currency,
            rights=rights(
                np.array([expiry]), self.direction == "payer", self.held, self.is_physical
            ),
            underlying=flows,
            option_of_flow=np.zeros(len(flows.pay), int),
            fixed_rate=self.strike,
            spread=self._spread_as_fixed_rate(context),
            par_yield=par_yield,
        )
        years = np.array([max(expiry, 0.0)])
        return [self.with_quotes(claim, context, years), *self.unpaid_premium(context)]

    def _once_expired(self, context: Context) -> list[Claim]:
        if not self.is_physical:
            return self._cash_due(self.expiry, context)
        if self.exercised is False:
            return []
        if self.exercised:
            return self._entered(self._as_payer().cash_flows(context), context)
        if is_after(context.years_to(self.end), 0.0):
            raise InputError(
                f"it expired on {self.expiry}, and we cannot know if it was exercised: "
                "set exercised to true or false"
            )
        return []

    def _par_yield(self, expiry: float, context: Context) -> ParYield:
        """It is paid on the day that the swap would start."""
        fixed = self.legs[0]
        periods = self._leg_periods(context, fixed)
        return ParYield(
            amount=periods.notional * periods.accrual,
            years=np.cumsum(periods.accrual),
            frequency=np.float64(max(1 / fixed.frequency.years, 1.0)),
            paid=np.float64(max(context.years_to(periods.start[0].item()), expiry)),
        )


def standard_settlements(trades: Iterable[Trade]) -> dict[str, str]:
    """By id, the settlement that each swaption takes from its market, as it states none."""
    swaptions = (trade for trade in trades if isinstance(trade, Swaption))
    return {one.id: one.settlement for one in swaptions if one.takes_standard_settlement}
