"""The Bermudan swaption, and the cancellable swap, which is a swap and one of those."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array, Int
from margincast.basics.fields import Count, Moment, Moments
from margincast.errors import InputError, warn
from margincast.market.calendars import advance
from margincast.market.dates import DAYS_A_YEAR, TIME_TOLERANCE, adjust
from margincast.trades.base import as_number
from margincast.trades.cashflows import CashFlows, Context, is_after, joined
from margincast.trades.claims import BermudanClaim, CashFlowClaim, Claim, without_annuity
from margincast.trades.legs import LATER_TODAY, fixed_leg
from margincast.trades.options import rights
from margincast.trades.products.swaptions import Swaption
from margincast.trades.schedules import ROLLED_DAYS
from margincast.trades.settlement import PAR_YIELD
from margincast.trades.two_legs import TradeLeg

MAX_EXPIRIES = 400

Day = dt.date | float


class BermudanSwaption(Swaption):
    """The right to enter a swap at any one `expiry`: its periods that start on or after that.

    The holder decides `notice_days` business days before each. If the option has been `exercised`
    and several expiries have passed, `exercised_at` says at which.
    """

    date_keys = (*Swaption.date_keys, "notice_days")

    type: str = "bermudan_swaption"
    expiry: Annotated[Moments, Field(min_length=1, max_length=MAX_EXPIRIES)]
    notice_days: Annotated[Count, Field(ge=0, le=260)] = 0
    exercised_at: Moment | None = None

    @model_validator(mode="after")
    def _check_expiries(self) -> Self:
        if any(isinstance(day, dt.date) != self.dated for day in self.expiry):
            raise ValueError("expiry and start must both be dates, or both be times in years")
        days = [as_number(day) for day in self.expiry]
        if any(later <= earlier + TIME_TOLERANCE for earlier, later in pairwise(days)):
            raise ValueError("expiry: must be in order, with none twice")
        if days[-1] >= as_number(self.end):
            raise ValueError(f"expiry ({self.expiry[-1]}) must be before end ({self.end})")
        if self.settlement == PAR_YIELD:
            raise ValueError("settlement: a Bermudan's is physical, cleared or cash")
        if self.exercised_at is not None and self.exercised_at not in self.expiry:
            raise ValueError(f"exercised_at ({self.exercised_at}) must be one of `expiry`")
        if self.exercised_at is not None and self.exercised is False:
            raise ValueError("exercised_at: is given, though exercised is false")
        return self

    @property
    def decision_days(self) -> list[Day]:
        if not self.notice_days:
            return [self._on_schedule(day, self.legs[0]) for day in self.expiry]
        listed = np.array(self.expiry, "datetime64[D]")
        return list(advance(listed, -self.notice_days, self._rules.calendar).tolist())

    def resolve(self, context: Context) -> Sequence[Claim]:
        return self._option(context) + self.unpaid_premium(context)

    def _option(self, context: Context) -> list[Claim]:
        if not is_after(context.years_to(self.end), 0.0):
            return []
        decisions = self.decision_days
        if self.exercised or self.exercised_at is not None:
            chosen = [self._expiry_exercised(decisions, context)]
            if not self.is_physical:
                return self._cash_due(chosen[0], context)
            return self._entered(self._underlying(chosen, context)[0], context)
        times = np.array([self._time_of(day, context) for day in decisions])
        times[abs(times) <= TIME_TOLERANCE] = LATER_TODAY
        has_passed = is_after(0.0, times)
        if (
            has_passed.any()
            and self.exercised is None
            and (self.is_physical or not has_passed.all())
        ):
            raise InputError(
                f"its expiry of {self.expiry[0]} has passed, and we cannot know if it was "
                "exercised: set exercised to true or false"
            )
        ahead = [day for day, passed in zip(self.expiry, has_passed, strict=True) if not passed]
        if not ahead:
            return [] if self.is_physical else self._cash_due(self.expiry[-1], context)
        flows, exercises = self._underlying(ahead, context)
        if not len(exercises):
            raise InputError(f"no period starts on or after its expiry of {ahead[0]}")
        # Chances after the last period's start would enter nothing. A weekend can give two
        # expiries one day of notice, on which the holder takes the earlier.
        times, merged = np.unique(times[~has_passed][: exercises.max() + 1], return_inverse=True)
        claim = BermudanClaim(
            currency=context.currency,
            rights=rights(times[-1:], self.direction == "payer", self.held, self.is_physical),
            underlying=self._set_after(times[merged[exercises]], flows, context),
            option_of_flow=0 * exercises,
            fixed_rate=self.strike,
            spread=self._spread_as_fixed_rate(context),
            exercises=times,
            last_exercises=merged[exercises],
        )
        return [self.with_quotes(claim, context, times)]

    def _expiry_exercised(self, decisions: Sequence[Day], context: Context) -> Day:
        passed = [
            day
            for day, decision in zip(self.expiry, decisions, strict=True)
            if context.years_to(decision) <= 0
        ]
        if self.exercised_at is not None and self.exercised_at in passed:
            return self.exercised_at
        if self.exercised_at is not None or not passed:
            raise InputError(
                f"exercised: its expiry ({self.exercised_at or self.expiry[0]}) is still ahead"
            )
        first, last = (self._periods_entered(day, context) for day in (passed[0], passed[-1]))
        if first != last and self.is_physical:
            raise InputError(
                "exercised_at: is missing, and what is still to be paid depends on which of its "
                "past expiries it was exercised at"
            )
        return passed[-1]

    def _periods_entered(self, expiry: Day, context: Context) -> int:
        """Of those that are still to be paid."""
        starts = [(leg, self._leg_periods(context, leg).start) for leg in self.legs]
        return sum(int(np.sum(self._last_chances([expiry], *pair) >= 0)) for pair in starts)

    def _underlying(self, expiries: Sequence[Day], context: Context) -> tuple[CashFlows, Array]:
        """The payer swap that the first of these enters, and the last one that enters each flow."""
        payer, parts, exercises, firsts = self._as_payer(), [], [], []
        for leg, sign in zip(self.legs, (-1, 1), strict=True):
            periods = payer._leg_periods(context, leg, sign)
            last = self._last_chances(expiries, leg, periods.start)
            periods, last = periods.where(last >= 0), last[last >= 0]
            flows = (
                fixed_leg(periods)
                if sign < 0
                else self._coupons_of(context, leg, periods, self.spread)
            )
            parts.append(flows)
            firsts.append(_first_starts(periods.start, last, len(expiries), context))
            exercises.append(last[np.searchsorted(periods.pay, flows.pay)])
        if (
            is_uneven := ~np.isclose(firsts[0], firsts[1], rtol=0, atol=ROLLED_DAYS / DAYS_A_YEAR)
        ).any():
            expiry = expiries[int(is_uneven.argmax())]
            warn(
                f"trade {self.id}: its expiry of {expiry} enters one leg sooner than the other, "
                "as only whole periods are entered: check its frequencies"
            )
        return joined(parts), np.concatenate(exercises)

    def _last_chances(
        self, expiries: Sequence[Day], leg: TradeLeg, starts: Array
    ) -> Int[Array, " period"]:
        """The last of the expiries that is on or before each period's start, or else -1."""
        days = [self._on_schedule(day, leg) for day in expiries]
        if self.dated:
            return np.searchsorted(np.array(days, "datetime64[D]"), starts, side="right") - 1
        return np.searchsorted(np.array(days), starts + TIME_TOLERANCE) - 1

    def _on_schedule(self, expiry: Day, leg: TradeLeg) -> Day:
        """An expiry on a holiday moves back with the start of its period, if that does."""
        if isinstance(expiry, dt.date):
            return min(expiry, adjust(expiry, self._leg_rules(leg).rolling))
        return expiry


def _first_starts(starts: Array, last_exercises: Array, count: int, context: Context) -> Array:
    """When the first period that each expiry enters starts, in years. Infinite if there is none."""
    years = [context.years_to(start) for start in starts.tolist()]
    return np.append(years, np.inf)[np.searchsorted(last_exercises, np.arange(count))]


class CancellableSwap(BermudanSwaption):
    """A swap whose periods from any one `expiry` on can be cancelled: by us, if we are `long`.

    `direction` is that of our own swap, and `exercised` says whether it has been cancelled.
    """

    starts_on_exercise = False

    type: str = "cancellable_swap"

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.fixed_rate == "par":
            raise ValueError('fixed_rate: "par" would leave out the right to cancel: give a rate')
        if not self.is_physical:
            raise ValueError("settlement: a cancellation ends the swap, so it is physical")
        return self

    def resolve(self, context: Context) -> Sequence[Claim]:
        swap = CashFlowClaim(
            currency=context.currency, flows=self.cash_flows(context), fixed_rate=self.strike
        )
        # To cancel is to enter the opposite of one's own swap.
        holder_pays = (self.direction == "payer") != (self.position == "long")
        right = self.model_copy(update={"direction": "payer" if holder_pays else "receiver"})
        return [swap, *without_annuity(right._option(context)), *self.unpaid_premium(context)]
