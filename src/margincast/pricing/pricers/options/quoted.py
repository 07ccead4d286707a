"""Takes an option from the model's volatility to the market's, and gives Bachelier's price.

s is the normal volatility times the root of the time that it runs for. In every state it is the
model's, times today's ratio of the market's to the model's. So today's value is the market's.

A lognormal quote is turned into the s that gives its price. But its delta is taken at a constant
lognormal volatility, along which s moves with the forward rate, and its vega is by that volatility.
Two more constants, fixed today, make both of those Black's.
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.models.options import implied_deviation, normal_cdf, normal_pdf
from margincast.trades.claims import Quotes

_LEAST_RATE = 1e-8  # a moved market can take a lognormal rate to 0
_NO_TIME_VALUE = 20.0  # standard deviations from the money


class Scaling(NamedTuple):
    ratio: Float[Array, "*option"]  # of the market's s to the model's
    backbone: Float[Array, "*option"]  # ∂ ln s / ∂ forward rate, at a constant quoted volatility
    elasticity: Float[Array, "*option"]  # ∂ ln s / ∂ ln quoted volatility


def no_scaling(signs: Array) -> Scaling:
    return Scaling(1.0 + 0.0 * signs, 0.0 * signs, 1.0 + 0.0 * signs)


def scaling(quotes: Quotes, strike: Array, moneyness: Array, model_deviation: Array) -> Scaling:
    """`moneyness` is today's forward rate less the strike, and `model_deviation` today's s."""
    is_quoted = quotes.deviation > 0
    is_black = is_quoted & quotes.is_lognormal
    # The others take harmless figures, so that no step below forms a NaN.
    forward, shifted_strike = (
        np.where(is_black, np.maximum(rate + quotes.shift, _LEAST_RATE), 1.0)
        for rate in (strike + moneyness, strike)
    )
    black = _as_normal(forward, shifted_strike, np.where(is_black, quotes.deviation, 1.0))
    market = np.where(is_black, black.ratio, quotes.deviation)
    return Scaling(
        np.where(is_quoted, market / np.where(is_quoted, model_deviation, 1.0), 1.0),
        np.where(is_black, black.backbone, 0.0),
        np.where(is_black, black.elasticity, 1.0),
    )


def _as_normal(forward: Array, strike: Array, deviation: Array) -> Scaling:
    """Against a model whose s is 1. `deviation` is the lognormal volatility times √time."""
    log_ratio = np.log(forward / strike)
    # Hagan's expansion, which stands where there is no time value to invert.
    guess = deviation * np.sqrt(forward * strike) * (24 + log_ratio**2) / (24 + deviation**2)
    matters = np.abs(log_ratio) < _NO_TIME_VALUE * deviation
    strike, log_ratio = np.where(matters, strike, forward), matters * log_ratio
    # The option out of the money is all time value, so nothing cancels.
    sign, d1 = np.where(log_ratio > 0, -1.0, 1.0), log_ratio / deviation + deviation / 2
    price = sign * (forward * normal_cdf(sign * d1) - strike * normal_cdf(sign * (d1 - deviation)))
    distance = sign * (strike - forward)
    s = implied_deviation(price, distance, np.where(matters, guess, forward * deviation))
    vega = s * normal_pdf(distance / s)
    backbone = sign * (normal_cdf(sign * d1) - normal_cdf(-distance / s)) / vega
    elasticity = deviation * forward * normal_pdf(d1) / vega
    return Scaling(
        np.where(matters, s, guess), matters * backbone, np.where(matters, elasticity, 1.0)
    )


class Bachelier(NamedTuple):
    """For each unit of annuity."""

    price: Float[Array, "*slot state"]
    delta: Float[Array, "*slot state"]  # by the forward rate, at a constant quoted volatility
    vega: Float[Array, "*slot state"]  # times the quoted volatility


def bachelier(
    moneyness: Float[Array, "*slot state"],
    model_deviation: Float[Array, "*slot state"],
    sign: Float[Array, "*slot"],
    scaled: Scaling,
) -> Bachelier:
    """With m the forward rate less the strike, the price is ω m N(ω m / s) + s φ(m / s)."""
    s, sign = model_deviation * scaled.ratio[..., None], sign[..., None]
    score = sign * moneyness / s
    in_the_money, time_value = sign * normal_cdf(score), s * normal_pdf(score)
    return Bachelier(
        price=in_the_money * moneyness + time_value,
        delta=in_the_money + time_value * scaled.backbone[..., None],
        vega=time_value * scaled.elasticity[..., None],
    )
