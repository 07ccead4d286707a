"""The volatility that the market puts on a trade's options on rates."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import PlainValidator, model_validator

from margincast.basics.arrays import Array, Float
from margincast.basics.fields import Rate, RateCell, one_of, rate_reader
from margincast.basics.terms import Terms
from margincast.errors import InputError, warn
from margincast.market.surface import VolatilitySurface
from margincast.trades.cashflows import Context
from margincast.trades.claims import OptionClaim, Quotes

# As decimals. No normal volatility has reached 500 bp, and no lognormal one is below 5%.
NORMAL_BELOW = 0.05
HIGHEST_BARE_LOGNORMAL = 3.0
VOLATILITY_RANGES = {"normal": (1e-4, 0.2), "lognormal": (0.005, 20.0)}

Quoted = TypeVar("Quoted", bound=OptionClaim)
VolatilityType = Annotated[
    str,
    one_of(
        "volatility type",
        {"normal": ("bachelier",), "lognormal": ("black", "shifted lognormal")},
    ),
]
_read_rate = rate_reader(HIGHEST_BARE_LOGNORMAL, is_often_bp=True)


def _read_volatility(value: Any) -> float | Literal["model"]:
    return "model" if str(value).strip().casefold() == "model" else _read_rate(value)


Volatility = Annotated[
    float | Literal["model"],
    PlainValidator(_read_volatility, json_schema_input_type=float | str),
    RateCell(words=("model",), is_volatility=True),
]


class QuotedVolatility(Terms):
    """With no `volatility`, an option takes its currency's surface, or else the model's."""

    volatility: Volatility | None = None
    volatility_type: VolatilityType | None = None  # the default is normal
    volatility_shift: Rate = 0.0  # added to the forward rate and the strike, if it is lognormal

    @model_validator(mode="after")
    def _check_volatility(self) -> Self:
        kind = self.volatility_type or "normal"
        if self.volatility_shift and kind == "normal":
            raise ValueError('volatility_shift: needs volatility_type = "lognormal"')
        if not isinstance(self.volatility, float):
            if self.volatility_type:
                raise ValueError("volatility_type: says what `volatility` is, and none is given")
            return self
        if self.volatility >= NORMAL_BELOW and not self.volatility_type:
            raise ValueError(
                f"volatility: {self.volatility:.1%} looks lognormal, and a normal one is expected: "
                'write it as in "85bp", or set volatility_type = "lognormal" or "normal"'
            )
        low, high = VOLATILITY_RANGES[kind]
        if not low <= self.volatility <= high:
            raise ValueError(
                f"volatility: a {kind} one is from {low:.2%} to {high:.0%}, not "
                f"{self.volatility:.4%}: check its unit and volatility_type"
            )
        return self

    def with_quotes(
        self, claim: Quoted, context: Context, years: Float[Array, " option"]
    ) -> Quoted:
        """`years` is how long the volatility of each of its `expiries` runs for."""
        surface = context.volatilities if self.volatility is None else None
        if not surface and not isinstance(self.volatility, float):
            return claim
        is_lognormal = surface.is_lognormal if surface else self.volatility_type == "lognormal"
        shift, is_open = surface.shift if surface else self.volatility_shift, years > 0
        volatilities: Array = self.volatility
        if surface or is_lognormal:
            forwards, strike = _forwards_and_strike(claim, context)
            lowest = min(strike, forwards[is_open].min(initial=np.inf))
            if is_lognormal and is_open.any() and lowest + shift <= 0:
                raise InputError(
                    f"its strike or forward rate of {lowest:.3%} has no lognormal volatility with "
                    f"a shift of {shift:.2%}: give a larger shift, or a normal volatility"
                )
            if surface:
                volatilities = _from_surface(surface, claim, forwards, strike, is_open)
        kinds, shifts = np.full(len(years), is_lognormal), np.full(len(years), shift)
        return replace(claim, quotes=Quotes(volatilities * np.sqrt(years), kinds, shifts, years))


def _forwards_and_strike(claim: OptionClaim, context: Context) -> tuple[Array, float]:
    """Of the market's own swaps, which have no spread."""
    flows, values = claim.underlying, context.unit_values(claim.underlying)
    floating, annuity = (
        claim.by_swap(amounts * values, np.add, 0.0)
        for amounts in (flows.amount, -flows.per_strike)
    )
    strike = claim.fixed_rate.offset
    if claim.fixed_rate.from_par and annuity.any():
        strike -= values @ flows.amount / (values @ flows.per_strike)
    # A period with no notional has no forward rate, and no risk.
    forwards = np.where(annuity > 0, floating / np.where(annuity > 0, annuity, 1.0), strike)
    return forwards - claim.spread, float(strike - claim.spread)


def _from_surface(
    surface: VolatilitySurface, claim: OptionClaim, forwards: Array, strike: float, is_open: Array
) -> Float[Array, " option"]:
    """An option's tenor is the length of the floating periods that it is on."""
    flows, expiries = claim.underlying, claim.expiries.ravel()
    floats = flows.end > flows.start
    first = claim.by_swap(np.where(floats, flows.start, np.inf), np.minimum, np.inf)
    last = claim.by_swap(floats * flows.end, np.maximum, 0.0)
    tenors = np.maximum(last - first, 0.0)
    volatilities = np.zeros(len(expiries))
    for at in np.flatnonzero(is_open):
        volatilities[at] = surface.at(expiries[at], tenors[at], strike, forwards[at])
    if is_open.any() and not surface.covers(expiries.max(), tenors.max()):
        warn(
            f"{surface.name}: some options' expiries or tenors are far outside its quotes, so they "
            "take the nearest one: add quotes, or give those trades a `volatility`"
        )
    return volatilities
