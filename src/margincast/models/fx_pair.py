"""The law of the FX rate between any two currencies of a market, for pricing options on it.

With X_1 and X_2 their prices in the run's currency, the forward rate for delivery at T is
X_1 P_1(t, T) / (X_2 P_2(t, T)). It is lognormal, and the noise in its log is

    v_1 dW_X1 - v_2 dW_X2 - σ_1(t) B_1(T - t) dW_1 + σ_2(t) B_2(T - t) dW_2.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.steps import Steps
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics, decay_integral, gauss_legendre
from margincast.models.market import Market, RatesModel


class FxPair(NamedTuple):
    volatilities: Float[Array, "2"]  # v_1 and v_2. That of the run's own currency is 0.
    correlation: Float[Array, "4 4"]  # between W_X1, W_X2, W_1 and W_2
    start: Array  # as `Fx.start`


def pair_of(fx: Fx, places: Sequence[int]) -> FxPair:
    """`places` are the two currencies' among the market's, where the run's own is 0."""
    rates = np.array(places)
    foreign = np.maximum(rates - 1, 0)
    drivers = np.append(len(fx.spots) + 1 + foreign, rates)
    volatilities = fx.volatilities[foreign] * (rates > 0)
    return FxPair(volatilities, fx.correlation[drivers][:, drivers], fx.start)


def rates_and_fx(market: Market, places: Sequence[int]) -> tuple[list[RatesModel], FxPair | None]:
    """What claims in the currencies at these places read of the market."""
    fx = pair_of(market.fx, places) if market.fx and len(places) == 2 else None
    return [market.rates[place] for place in places], fx


def forward_variance(
    pair: FxPair,
    dynamics: Sequence[GaussianDynamics],
    start: Array,
    expiry: Float[Array, "*option"],
    delivery: Float[Array, "*option"],
) -> Float[Array, "*option"]:
    """Of the log of the forward rate for `delivery`, from `start` to `expiry`. Times are years."""
    noise = _forward_noise(pair, dynamics, start, expiry, delivery)
    return ((noise.loadings * noise.correlated).sum(axis=0) * noise.weights).sum(axis=(-2, -1))


def linked_convexity(
    pair: FxPair,
    dynamics: Sequence[GaussianDynamics],
    start: Array,
    fixing: Float[Array, "*row"],
    delivery: Float[Array, "*row"],
    bonds: tuple[Array, Array, Array],
) -> Float[Array, "*row"]:
    """The log of the factor on a flow of the second currency that is multiplied by an FX fixing.

    Without the fixing it is worth V = P_2(pay) P_2(start) / P_2(end), for the times in `bonds`. The
    forward rate for `delivery` is a martingale when values are counted in P_2(delivery). So the log
    is the covariance of that rate with V / P_2(delivery), from `start` to the `fixing`.
    """
    noise, a = _forward_noise(pair, dynamics, start, fixing, delivery), dynamics[1].a
    paid, first, last, own = (
        decay_integral(a, np.maximum(time - fixing, 0.0)) for time in (*bonds, delivery)
    )
    to_fixing = noise.to_go - (delivery - fixing)[..., None, None]
    with_state = noise.correlated[3] * noise.sigmas[1] * np.exp(-a * to_fixing)
    return (own + last - first - paid) * (with_state * noise.weights).sum(axis=(-2, -1))


class _ForwardNoise(NamedTuple):
    """At the nodes [row, piece, node] that integrate over time."""

    weights: Array
    to_go: Array  # years to the delivery
    sigmas: list[Array]  # of the two short rates
    loadings: Array  # [4, ...]: of the log of the forward rate, on each of the pair's drivers
    correlated: Array  # [4, ...]: its covariance with each of those, for a year


def _forward_noise(
    pair: FxPair, dynamics: Sequence[GaussianDynamics], start: Array, end: Array, delivery: Array
) -> _ForwardNoise:
    first, second = dynamics
    start = np.maximum(start, pair.start)
    breaks = np.sort(np.concatenate([first.sigma.breaks, second.sigma.breaks]))
    # Both σ are constant on each piece, where the integrand is smooth.
    lower, upper = Steps(breaks, None).pieces(start, np.maximum(end, start))
    elapsed, weights = gauss_legendre(upper - lower, first.a, second.a)
    to_go = (delivery[..., None] - lower)[..., None] - elapsed
    sigmas = [one.sigma.at(upper)[..., None] for one in dynamics]
    bonds = [
        sigma * decay_integral(one.a, to_go) for one, sigma in zip(dynamics, sigmas, strict=True)
    ]
    spots = [volatility + 0.0 * to_go for volatility in pair.volatilities]
    loadings = np.stack([spots[0], -spots[1], -bonds[0], bonds[1]])
    return _ForwardNoise(
        weights, to_go, sigmas, loadings, np.tensordot(pair.correlation, loadings, axes=1)
    )
