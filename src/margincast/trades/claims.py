"""Claims: what a trade resolves to. Each is plain data in model time, and one pricer's to value."""

from dataclasses import dataclass
from typing import NamedTuple

from margincast.arrays import Array, Bool, Float, Int
from margincast.trades.cashflows import CashFlows


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A new kind of claim is a subclass, with a pricer registered for it."""

    currency: str
    in_simm: bool = True  # if false, it counts in value and attracts no margin

    @property
    def currencies(self) -> tuple[str, ...]:
        """Every currency whose rates its pricer reads, its own first."""
        return (self.currency,)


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
    """European options, each the right to enter `sign` times a payer swap at its expiry."""

    expiry: Float[Array, " option"]  # years; 0 if it has been decided already
    sign: Float[Array, " option"]  # 1 for a payer swaption or a caplet, -1 for the opposite
    position: Float[Array, " option"]  # 1 if we hold the right, -1 if we wrote it
    is_physical: Bool[Array, " option"]  # else the swap's value is paid at expiry


@dataclass(frozen=True, kw_only=True)
class EuropeanClaim(Claim):
    """One or more European options on payer swaps: a swaption, or a cap's caplets."""

    rights: Rights
    underlying: CashFlows  # of all the payer swaps
    option_of_flow: Int[Array, " flow"]
    fixed_rate: FixedRate = NO_FIXED_RATE
