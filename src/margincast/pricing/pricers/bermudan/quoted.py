"""A Bermudan's own law of the state, at which its co-terminal swaptions have the market's prices.

It is Hull-White with the run's mean reversion, and with the run's σ times a factor between each two
expiries. A European's price depends on that only through the variance V of x at its expiry, so each
expiry's V is solved alone. The Bermudan is then worth at least each of those Europeans.

With y the state less its centre, a flow at an expiry is worth its forward × exp(-B y - B² V / 2).
"""

from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Bool, Float, Int, safe_ratio
from margincast.market.steps import Steps
from margincast.models.gaussian import GaussianDynamics
from margincast.models.options import (
    NO_DEVIATION,
    Underlying,
    break_even,
    forward_option,
    normal_pdf,
    time_value,
)
from margincast.pricing.pricers.options.quoted import scaling
from margincast.trades.claims import Quotes

_NEWTON_STEPS = 5
_FARTHEST = (
    6.0  # standard deviations from the money. A further strike is fitted as if it were here.
)
# Where quotes fall faster than `a` allows, σ stays at this share of the volatility until then.
_LEAST_SHARE = 0.05


class CoTerminals(NamedTuple):
    """The payer swap that each expiry would enter, in forward values at that expiry."""

    values: Float[Array, "expiry flow"]
    annuities: Float[Array, "expiry flow"]  # for each unit of the fixed rate
    decays: Float[Array, "expiry flow"]  # B

    def at_variance(self, variance: Float[Array, " expiry"]) -> Underlying:
        """As a function of y."""
        return Underlying(
            self.values * np.exp(-(self.decays**2) * variance[:, None] / 2), self.decays
        )


class OwnLaw(NamedTuple):
    """Of x, over the span of time that leads up to each expiry."""

    since: Float[Array, "*expiry"]  # the option's expiry before, or 0
    first_variance: Float[Array, "*expiry"]  # V then
    last_variance: Float[Array, "*expiry"]  # V at the expiry itself
    ratio: Float[Array, "*expiry"]  # of its σ² to the model's
    is_even: Bool[Array, "*expiry"]  # whether the model has no σ there, so that 1 stands for it

    def noise(self, dynamics: GaussianDynamics, start: Array, end: Array) -> Array:
        """The variance that x picks up between two times within the span."""
        even = dynamics._replace(sigma=Steps.constant(1.0))
        of_model, of_even = (
            one.moments(start, np.maximum(end, start)).state for one in (dynamics, even)
        )
        return self.ratio * np.where(self.is_even, of_even, of_model)

    def variance(self, dynamics: GaussianDynamics, time: Array) -> Array:
        """V at a time within the span."""
        kept = np.exp(-2 * dynamics.a * np.maximum(time - self.since, 0.0))
        return kept * self.first_variance + self.noise(dynamics, self.since, time)


def market_variances(swaps: CoTerminals, quotes: Quotes, strike: Array, fallback: Array) -> Array:
    """The V at which each swaption has its quoted price. One with no quote takes `fallback`."""
    annuity = swaps.annuities.sum(axis=1)
    is_quoted = (quotes.deviation > 0) & (annuity > 0)
    # The others take a harmless swap, of one year and at the money, so that no NaN is formed.
    first, second = (np.arange(swaps.values.shape[1]) == place for place in (0, 1))
    harmless = CoTerminals(1.0 * first - second, 1.0 * second, 1.0 * second)
    per_annuity = 1 / np.where(is_quoted, annuity, 1.0)[:, None]
    swaps = CoTerminals(swaps.values * per_annuity, swaps.annuities * per_annuity, swaps.decays)
    swaps = CoTerminals(
        *(np.where(is_quoted[:, None], *pair) for pair in zip(swaps, harmless, strict=True))
    )
    moneyness = swaps.values.sum(axis=1)
    market = np.where(is_quoted, scaling(quotes, strike, moneyness, 1.0).ratio, 0.01)
    near = np.clip(moneyness, -_FARTHEST * market, _FARTHEST * market)
    swaps = swaps._replace(values=swaps.values + (near - moneyness)[:, None] * swaps.annuities)
    # The option out of the money is all time value, so nothing cancels.
    sign = np.where(near > 0, -1.0, 1.0)
    wanted = time_value(-sign * near, market)

    # The swap rate's slope in x, halfway to the strike, is already close to the answer.
    slope = -((swaps.values - near[:, None] / 2 * swaps.annuities) * swaps.decays).sum(axis=1)
    deviation = market / slope
    for _ in range(_NEWTON_STEPS):
        swap = swaps.at_variance(deviation**2)
        root = break_even(swap)
        price = np.maximum(forward_option(swap, root, 0.0 * root, deviation, sign), 1e-100)
        vega = -(swap.decay * swap.at(root)).sum(axis=1) * normal_pdf(root / deviation)
        step = np.log(wanted / price) * price / np.maximum(deviation * vega, 1e-100)
        deviation = deviation * np.exp(np.clip(step, -0.5, 0.5))
    return np.where(is_quoted, deviation**2, fallback)


def own_law(
    dynamics: GaussianDynamics,
    expiries: Float[Array, "option exercise"],
    variances: Float[Array, "option exercise"],
    is_quoted: Bool[Array, " option"],
    places: tuple[Int[Array, " expiry"], Int[Array, " expiry"]],
) -> OwnLaw:
    """From the V wanted at each expiry. `places` are each listed expiry's row and column.

    No σ lets V fall faster than mean reversion takes it. A V that would is raised, which prices
    that swaption above the market, and leaves the earlier ones right.
    """
    since = np.pad(expiries[:, :-1], ((0, 0), (1, 0)))
    kept = np.exp(-2 * dynamics.a * (expiries - since))
    least_share = _LEAST_SHARE**2 * safe_ratio(expiries - since, expiries) * is_quoted[:, None]
    first, last, before = np.empty_like(variances), np.empty_like(variances), 0.0
    for n, wanted in enumerate(variances.T):
        first[:, n] = before
        last[:, n] = before = np.maximum(wanted, kept[:, n] * before + least_share[:, n] * wanted)
    is_even = dynamics.moments(since, expiries).state <= NO_DEVIATION**2
    unit = OwnLaw(since, first, last, np.ones_like(last), is_even)
    law = unit._replace(
        ratio=safe_ratio(last - kept * first, unit.noise(dynamics, since, expiries))
    )
    return OwnLaw(*(column[places] for column in law))


def state_gap(values: Array, decays: Array, extra_variance: Array) -> Array:
    """The run's x less the option's own, where a swap of these flows is worth the same in both.

    The flows run along the last axis. `extra_variance` is the option's V less the model's.
    """
    slope = -(values * decays).sum(axis=-1)
    return -extra_variance / 2 * safe_ratio((values * decays**2).sum(axis=-1), slope)
