"""Terms that all options share: who holds the right, and what they pay for it."""

import datetime as dt
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Amount, Currency, Moment
from margincast.basics.terms import doubt
from margincast.trades.base import MAX_NOTIONAL, Trade
from margincast.trades.cashflows import CashFlows, Context, is_after, payments
from margincast.trades.claims import CashFlowClaim, Claim, Rights
from margincast.trades.directions import Position

# A premium below this share of the notional was more likely meant as a share of it.
_LEAST_PREMIUM = 1e-6


class Option(Trade):
    """`position` is `long` where we hold the right."""

    position: Position
    # What the holder pays the writer. A collar's can be negative.
    premium: Annotated[Amount, Field(ge=-MAX_NOTIONAL, le=MAX_NOTIONAL)] = 0.0
    premium_date: Moment | None = None
    premium_currency: Currency | None = None  # the default is the trade's

    @model_validator(mode="after")
    def _check_premium(self) -> Self:
        if self.premium_date is None:
            if self.premium:
                raise ValueError("premium_date: is missing: a premium counts only until it is paid")
        elif "premium" not in self.model_fields_set:
            raise ValueError("premium: is missing, though there is a premium_date")
        elif isinstance(self.premium_date, dt.date) != self.dated:
            raise ValueError("premium_date must be like the trade's other dates, or times in years")
        if self.premium < 0 and self.type != "collar":
            raise ValueError("premium: must be positive, as `position` says who pays it")
        if 0 < abs(self.premium) < _LEAST_PREMIUM * self.notional:
            doubt(f"premium: {self.premium:g} is read as an amount, not as a share of the notional")
        return self

    def traded_currencies(self, default: str) -> tuple[str, ...]:
        own = super().traded_currencies(default)
        return tuple(dict.fromkeys([*own, self.premium_currency or own[0]]))

    @property
    def held(self) -> float:
        """1 if we hold the right, and -1 if we wrote it."""
        return 1.0 if self.position == "long" else -1.0

    def unpaid_premium(self, context: Context) -> list[Claim]:
        if self.premium_date is None or not is_after(
            due := context.years_to(self.premium_date), 0.0
        ):
            return []
        flows = payments(np.array([due]), -self.held * self.premium)
        return [
            self._payment(context.by_currency[self.premium_currency or context.currency], flows)
        ]

    def _payment(self, context: Context, flows: CashFlows) -> Claim:
        return CashFlowClaim(currency=context.currency, flows=flows)


def rights(
    expiry: Float[Array, " option"], is_payer: bool, held: float, is_physical: bool
) -> Rights:
    """One for each expiry, all on the same terms."""
    terms = 1.0 if is_payer else -1.0, held, is_physical
    return Rights(expiry, *(np.full(len(expiry), one) for one in terms))
