"""Claims: what a trade resolves to. Each is plain data in model time, and one pricer's to value."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int
from margincast.trades.cashflows import CashFlows


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A new kind of claim is a subclass, with a pricer registered for it."""

    currency: str
    in_simm: bool = True  # if false, it counts in value and attracts no margin
    # Whether its annuity is the trade's, on which a cost is quoted. A right within a swap has none.
    has_annuity: bool = True

    @property
    def currencies(self) -> tuple[str, ...]:
        """Every currency whose rates its pricer reads, its own first."""
        return (self.currency,)

    @property
    def exposure_obstacle(self) -> str | None:
        """Why paths cannot give its exposure, if they cannot. It follows the trade's id."""
        return None


def without_annuity(claims: Iterable[Claim]) -> list[Claim]:
    return [replace(claim, has_annuity=False) for claim in claims]


class FixedRate(NamedTuple):
    """The rate K in a claim's amounts, which are `amount + K × per_strike`."""

    offset: float = 0.0  # K itself, or what is added to the par rate
    from_par: bool = False  # whether K starts from the rate at which the flows are worth 0 today


NO_FIXED_RATE = FixedRate()


@dataclass(frozen=True, kw_only=True)
class CashFlowClaim(Claim):
    """Fixed and floating payments that nobody can decline."""

    flows: CashFlows
    fixed_rate: FixedRate = NO_FIXED_RATE


class Rights(NamedTuple):
    """Options, each the right to enter `sign` times a payer swap."""

    expiry: Float[
        Array, " option"
    ]  # years, of its last exercise date; 0 if it has been decided already
    sign: Float[Array, " option"]  # 1 for a payer swaption or a caplet, -1 for the opposite
    position: Float[Array, " option"]  # 1 if we hold the right, -1 if we wrote it
    is_physical: Bool[Array, " option"]  # else exercise leaves the netting set no swap


class Quotes(NamedTuple):
    """The market's volatility for each option, or for each swaption that a Bermudan could enter.

    One with a deviation of 0 takes the model's.
    """

    deviation: Float[Array, " option"]  # the volatility times the root of the years it runs for
    is_lognormal: Bool[Array, " option"]  # else it is normal
    shift: Float[Array, " option"]  # added to the forward rate and the strike, if it is lognormal
    years: Float[Array, " option"]  # that the volatility runs for


class ParYield(NamedTuple):
    """Cash settlement on the annuity Σ amount (1 + S / frequency)^(-frequency × years).

    S is the swap rate at expiry, and each entry is one coupon of the fixed leg.
    """

    amount: Float[Array, "*option coupon"]  # notional × accrual
    years: Float[Array, "*option coupon"]  # from the swap's start, in the leg's day count
    frequency: Float[Array, "*option"]  # coupons a year
    paid: Float[Array, "*option"]  # years from today


@dataclass(frozen=True, kw_only=True)
class OptionClaim(Claim):
    """What all options on payer swaps have. Each kind of them has a subclass, and a pricer."""

    rights: Rights
    underlying: CashFlows  # of all the payer swaps
    option_of_flow: Int[Array, " flow"]
    fixed_rate: FixedRate = NO_FIXED_RATE
    # The floating leg's spread, as a fixed rate. The market quotes the swap without it.
    spread: float = 0.0
    quotes: Quotes | None = None

    @property
    def expiries(self) -> Float[Array, "option exercise"]:
        """Each option's exercise dates, in years."""
        return self.rights.expiry[:, None]

    @property
    def exercise_of_flow(self) -> Int[Array, " flow"]:
        """The last expiry at which exercise still enters each flow."""
        return 0 * self.option_of_flow

    def by_swap(self, values: Float[Array, " flow"], combine: np.ufunc, empty: float) -> Array:
        """The flows' values combined over the swap that each of its `expiries` would enter."""
        found = np.full(self.expiries.size, empty)
        combine.at(found, self.option_of_flow + self.exercise_of_flow, values)
        return combine.accumulate(found.reshape(self.expiries.shape)[:, ::-1], axis=1)[
            :, ::-1
        ].ravel()


@dataclass(frozen=True, kw_only=True)
class EuropeanClaim(OptionClaim):
    """One or more European options: a swaption, or a cap's caplets on a term rate."""

    par_yield: ParYield | None = None  # of a swaption that is settled that way


@dataclass(frozen=True, kw_only=True)
class OvernightCapletClaim(OptionClaim):
    """Options on one compounded coupon each, which are decided at the end of its period."""


@dataclass(frozen=True, kw_only=True)
class BermudanClaim(OptionClaim):
    """One option with several expiries, at each of which exercise enters the rest of its swap."""

    exercises: Float[Array, " exercise"]  # years, in order
    last_exercises: Int[Array, " flow"]  # the number of the last expiry that enters each flow

    @property
    def expiries(self) -> Float[Array, "option exercise"]:
        return self.exercises[None]

    @property
    def exercise_of_flow(self) -> Int[Array, " flow"]:
        return self.last_exercises


@dataclass(frozen=True, kw_only=True)
class ConvexityClaim(Claim):
    """What coupons gain by being paid at another time than their rate's own end.

    Each gain is in proportion to the variance that its rate has left, and so runs off to 0.
    """

    pay: Float[Array, " row"]  # years
    fixing: Float[Array, " row"]  # years: the variance runs until then
    amount: Float[Array, " row"]  # today's gain
    volatility: Float[Array, " row"]  # the market's normal one that gave it; 0 for the model's
