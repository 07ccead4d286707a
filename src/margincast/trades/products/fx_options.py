"""The European FX option."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from margincast.basics.fields import Moment, RateCell, one_of, read_fx_volatility
from margincast.market.fx_volatilities import Expiry
from margincast.market.pairs import market_pair
from margincast.trades.cashflows import CashFlows, Context, is_after, payments
from margincast.trades.claims import Claim
from margincast.trades.delivery import Settlement
from margincast.trades.fx_claims import FxOptionClaim, fx_flows
from margincast.trades.fx_fixings import fx_fixings
from margincast.trades.legs import LATER_TODAY
from margincast.trades.options import Option
from margincast.trades.products.fx import FxTrade

_VOLATILITIES = (1e-3, 2.0)


def _read_volatility(value: Any) -> float | Literal["model"]:
    if str(value).strip().casefold() == "model":
        return "model"
    (low, high), volatility = _VOLATILITIES, read_fx_volatility(value)
    if not low <= volatility <= high:
        raise ValueError(f"an FX volatility is from {low:.1%} to {high:.0%}, not {volatility:.4%}")
    return volatility


Volatility = Annotated[
    float | Literal["model"],
    PlainValidator(_read_volatility, json_schema_input_type=float | str),
    RateCell(words=("model",), is_volatility=True),
]


class FxOption(Option, FxTrade):
    """The right to buy (`call`) or sell (`put`) `notional` of the first currency at `expiry`.

    At `end` it pays its worth at the expiry's fixing, in the second currency or, with physical
    `settlement`, it delivers both currencies. With no `volatility` it takes that of its strike from
    the pair's `volatilities`, or else the model's.
    """

    moment_keys = ("expiry", "end")

    type: str = "fx_option"
    option: Annotated[str, one_of("option", {"call": ("c",), "put": ("p",)})]
    expiry: Moment
    end: Moment | None = None  # of payment or delivery; the default is its expiry
    settlement: Settlement = "cash"
    volatility: Volatility | None = None

    @model_validator(mode="after")
    def _check_premium_currency(self) -> Self:
        if self.premium and not self.premium_currency:
            raise ValueError("premium_currency: is missing: an FX option has two currencies")
        return self

    @property
    def _sign(self) -> float:
        return 1.0 if self.option == "call" else -1.0

    def resolve(self, context: Context) -> Sequence[Claim]:
        expiry = context.years_to(self.expiry)
        expiry = LATER_TODAY if self.dated and expiry == 0 else expiry
        paid = expiry if self.end is None else max(context.years_to(self.end), expiry)
        if is_after(expiry, 0.0):
            return [self._open(context, expiry, paid), *self.unpaid_premium(context)]
        unsettled = self._expired(context, paid) if is_after(paid, 0.0) else []
        return unsettled + self.unpaid_premium(context)

    def _payment(self, context: Context, flows: CashFlows) -> Claim:
        return fx_flows(context, flows)

    def _open(self, context: Context, expiry: float, paid: float) -> Claim:
        notional, strike, sign, delivery = self.notional, self.strike, self._sign, paid
        if self.settlement == "cash":
            # The payoff is set at expiry, and then only waits for its payment.
            delivery = self._fixed_for(context, expiry)
            discounts = context.by_currency[self.pair[3:]].fx_discount(np.array([delivery, paid]))
            notional = notional * float(discounts[1] / discounts[0])
        pair = market_pair(self.pair[:3], self.pair[3:])
        if pair != self.pair:  # a call on one currency is a put on the other
            notional, strike, sign = notional * strike, 1 / strike, -sign
        return FxOptionClaim(
            currency=pair[:3],
            other_currency=pair[3:],
            notional=self.held * notional,
            strike=strike,
            sign=sign,
            expiry=expiry,
            delivery=delivery,
            paid=paid,
            volatility=self._quoted_volatility(context, pair),
        )

    def _fixed_for(self, context: Context, expiry: float) -> float:
        """A fixing is the rate for its spot date.

        With no `end`, and with spot rates that are for today, nothing in the run has a spot lag.
        """
        if not isinstance(self.expiry, dt.date) or not (self.end or context.has_spot_lag):
            return expiry
        spot_day = context.conventions.pair(self.pair).spot_day(self.expiry)
        return max(context.years_to(spot_day), expiry)

    def _quoted_volatility(self, context: Context, pair: str) -> float:
        """0 if it takes the model's."""
        if self.volatility is not None or pair not in context.fx_volatilities:
            return self.volatility if isinstance(self.volatility, float) else 0.0
        quoted = context.fx_volatilities[pair]
        spot, delivery = 0.0, context.years_to(self.expiry)
        if isinstance(self.expiry, dt.date):
            rules = context.conventions.pair(pair)
            spot, delivery = (
                context.years_to(rules.spot_day(day)) for day in (context.today, self.expiry)
            )
        first, second = (context.by_currency[one] for one in (quoted.pair[:3], quoted.pair[3:]))
        at_spot, at_delivery = first.fx_discount(np.array([spot, delivery])).tolist()
        forward = float(first.fx_forward(second, delivery))
        expiry = Expiry(
            max(context.years_to(self.expiry), LATER_TODAY), forward, at_delivery / at_spot
        )
        return quoted.at(expiry, self.strike if quoted.pair == self.pair else 1 / self.strike)

    def _expired(self, context: Context, paid: float) -> list[Claim]:
        """What its fixing has left to settle. The margin rules exempt a delivery."""
        first, second = (context.by_currency[one] for one in (self.pair[:3], self.pair[3:]))
        (rate,) = fx_fixings(np.array([self.expiry]), first, second).rate
        if self._sign * (rate - self.strike) <= 0:
            return []
        bought, when = self.held * self._sign * self.notional, np.array([paid])
        if self.settlement == "cash":
            return [fx_flows(second, payments(when, bought * (rate - self.strike)))]
        amounts = (first, bought), (second, -bought * self.strike)
        return [fx_flows(own, payments(when, amount), in_simm=False) for own, amount in amounts]
