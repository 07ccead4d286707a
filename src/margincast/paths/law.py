"""The random part of a market's paths: a Gaussian vector z that has a mean of 0 and no memory.

Over a span of time, z(end) = carry × z(start) + noise. z holds each short rate's x and each
inflation factor, then the noise N = ∫v dW of each FX rate, and then the integral of each x and
factor. The drifts are added afterwards, so the mirror image of a path is -z.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from margincast.basics.arrays import Array, Float
from margincast.market.steps import Steps
from margincast.models.cross_currency import Fx
from margincast.models.gaussian import GaussianDynamics, decay_integral

# Gauss-Legendre's rule is exact to rounding on a piece of time no longer than `_LONGEST` / a.
(_NODES, _WEIGHTS), _LONGEST = np.polynomial.legendre.leggauss(8), 1.5


class Law(Protocol):
    @property
    def size(self) -> int:
        """Of z."""

    def carry(self, length: Float[Array, " span"]) -> Float[Array, "span later earlier"]: ...

    def covariance(self, start: Array, end: Array) -> Float[Array, "span one other"]:
        """Of the noise. Times are in years, and every span has some length."""


class TwoBrownianMotions:
    """They drive a model that is not Gaussian."""

    size = 2

    def carry(self, length: Array) -> Array:
        return np.broadcast_to(np.eye(2), (len(length), 2, 2))

    def covariance(self, start: Array, end: Array) -> Array:
        return (end - start)[:, None, None] * np.eye(2)


@dataclass(frozen=True)
class GaussianLaw:
    """A place counts the currencies, the run's own first, and then the inflation factors."""

    dynamics: Sequence[GaussianDynamics]  # by place
    fx: Fx | None = None  # with the correlations of z's drivers. None for one place.
    factor_currencies: tuple[int, ...] = ()  # the place of each inflation factor's currency

    @property
    def drivers(self) -> int:
        """Its Brownian motions, which move the first so many of z."""
        return len(self.fx.correlation) if self.fx else 1

    @property
    def size(self) -> int:
        return self.drivers + len(self.dynamics)

    @property
    def currency_count(self) -> int:
        return len(self.dynamics) - len(self.factor_currencies)

    def currency_of(self, place: int) -> int:
        return (*range(self.currency_count), *self.factor_currencies)[place]

    def variables(self, places: Sequence[int]) -> list[int]:
        """Those of z that belong to these places, in the order of their own z."""
        fx = [len(self.dynamics) - 1 + place for place in places if 0 < place < self.currency_count]
        return [*places, *fx, *(self.drivers + place for place in places)]

    def among(self, places: Sequence[int]) -> "GaussianLaw":
        """Of some of its places, in order, of which the run's own currency must be the first."""
        dynamics = [self.dynamics[place] for place in places]
        if self.fx is None or len(places) == 1:
            return GaussianLaw(dynamics)
        drivers, count = self.variables(places)[: -len(places)], self.currency_count
        pairs = [place - 1 for place in places if 0 < place < count]
        correlation = self.fx.correlation[np.ix_(drivers, drivers)]
        own = self.fx.spots[pairs], self.fx.volatilities[pairs], correlation, self.fx.start
        homes = (places.index(self.currency_of(place)) for place in places if place >= count)
        return GaussianLaw(dynamics, Fx(*own), tuple(homes))

    def own_noise(self, place: int, path: Array) -> Float[Array, "time 2 pair"]:
        """From z [time, variable, pair]: that of one place's x and its integral."""
        return path[:, place :: self.drivers]

    def fx_noise(self, place: int, path: Array) -> Float[Array, "time pair"]:
        """Likewise that of the log of a foreign currency's FX rate: its own, and the two ∫x."""
        own = path[:, len(self.dynamics) - 1 + place]
        return own + path[:, self.drivers] - path[:, self.drivers + place]

    def carry(self, length: Array) -> Array:
        a, rates = np.array([one.a for one in self.dynamics]), np.arange(len(self.dynamics))
        carry = np.tile(np.eye(self.size), (len(length), 1, 1))
        carry[:, rates, rates] = np.exp(-a * length[:, None])
        carry[:, rates - len(rates), rates] = decay_integral(a, length[:, None])
        return carry

    def covariance(self, start: Array, end: Array) -> Array:
        if self.fx is None:
            state, cross, integral = self.dynamics[0].moments(start, end)
            return np.stack([state, cross, cross, integral], axis=-1).reshape(-1, 2, 2)
        lower, upper = Steps(self._breaks(end.max()), None).pieces(start, end)
        span, piece = np.nonzero(upper > lower)
        lower, upper = lower[span, piece, None], upper[span, piece, None]
        to_go = end[span, None] - (lower + upper) / 2 - (upper - lower) / 2 * _NODES
        sigmas = [one.sigma.at((lower + upper) / 2) for one in self.dynamics]
        pairs = list(zip(self.dynamics, sigmas, strict=True))
        # What a unit of each driver's noise, at each node, leaves of each variable at the end.
        kernels = np.stack(
            [sigma * np.exp(-one.a * to_go) for one, sigma in pairs]
            + [one * (lower >= self.fx.start) + 0.0 * to_go for one in self.fx.volatilities]
            + [sigma * decay_integral(one.a, to_go) for one, sigma in pairs],
            axis=1,
        )
        overlaps = kernels * ((upper - lower) / 2 * _WEIGHTS)[:, None] @ kernels.swapaxes(1, 2)
        by_span = np.add.reduceat(overlaps, np.searchsorted(span, np.arange(len(start))))
        drivers = np.arange(self.size) % len(self.fx.correlation)
        return by_span * self.fx.correlation[np.ix_(drivers, drivers)]

    def means(self, place: int, times: Array) -> tuple[Array, Array]:
        """Of one place's x and ∫x. In a foreign currency, x has the drift -ρ(x, X) σ v."""
        if self.fx is None or not (home := self.currency_of(place)):
            return 0.0 * times, 0.0 * times
        (a, sigma), fx = self.dynamics[place], self.fx
        drift = -fx.correlation[place, len(self.dynamics) - 1 + home] * fx.volatilities[home - 1]
        # With √σ for σ, the moments integrate σ times exp(-2 a u), B exp(-a u) and B², and
        # exp(-a u) + a B = 1.
        root = GaussianDynamics(a, sigma._replace(values=np.sqrt(sigma.values)))
        state, cross, integral = root.moments(np.minimum(fx.start, times), times)
        return drift * (state + a * cross), drift * (cross + a * integral)

    def _breaks(self, horizon: float) -> Float[Array, " time"]:
        """Between which every volatility is constant."""
        assert self.fx
        fastest = max(abs(float(one.a)) for one in self.dynamics)
        regular = np.linspace(0.0, horizon, int(horizon * fastest / _LONGEST) + 2)
        changes = (one.sigma.breaks for one in self.dynamics)
        return np.unique(np.concatenate([regular, [self.fx.start], *changes]))


@dataclass(frozen=True)
class StateAlone:
    """One currency's x, which has no memory of ∫x."""

    law: GaussianLaw
    size = 1

    def carry(self, length: Array) -> Array:
        return self.law.carry(length)[:, :1, :1]

    def covariance(self, start: Array, end: Array) -> Array:
        return self.law.covariance(start, end)[:, :1, :1]
